// What the calls that listen share: their options, their reports of failures, and a handler that runs until it is closed.
import { BridgeError, Permanent, reason } from "../common/errors.ts";
import { MiB } from "../common/limits.ts";
import { abortable, pause } from "../common/wait.ts";
import type { Endpoints } from "../core/endpoints.ts";
import type { AnswerStyle } from "../core/relay.ts";
import type { Broker } from "../nats/broker.ts";
import { checkSubject } from "../nats/subject.ts";
import type { SubscribeOptions as Subscribing } from "../nats/subscribe.ts";
import type { Payload } from "../payload/source.ts";
import { warn } from "./console.ts";
import { forCaller } from "./errors.ts";
import { type PayloadInput, toHeaders, toPayloads } from "./payloads.ts";
import type { ReceiveOptions } from "./smartreceive.ts";
import type { SendOptions } from "./smartsend.ts";

/** Options of {@link smartsubscribe}. */
export interface SubscribeOptions extends ReceiveOptions {
  /** A queue group, of which one member gets each message. Default: none, and `natsbridge` for `smartreply`. */
  queue?: string;
  /** Bytes of messages that may wait for the program. Further ones are lost, and reported. Default: 256 MiB. */
  max_pending?: number;
  /** Hears of each message that was lost or failed, after which listening goes on. Default: `console.warn`. */
  on_error?: (error: BridgeError) => void;
}

/** Any failure as one of ours. */
export function asBridgeError(cause: unknown): BridgeError {
  return cause instanceof BridgeError ? cause : new BridgeError("other", reason(cause), { cause });
}

/** Tells the caller of a failure that does not end the listening. */
export function report(failure: unknown, { on_error }: SubscribeOptions): BridgeError {
  const error = forCaller(asBridgeError(failure)) as BridgeError;
  if (!on_error) warn(error.hint ? `${error.message}. ${error.hint}` : error.message);
  else (async () => await on_error(error))().catch((cause) => warn(`on_error failed: ${reason(cause)}`));
  return error;
}

/** True if the caller ended the listening, by its signal or by closing its own connection. */
export async function endedByCaller(broker: Broker, options: SubscribeOptions): Promise<boolean> {
  if (options.signal?.aborted) return true;
  return !!options.nats_connection && broker.connection.isClosed() && !await broker.connection.closed();
}

/** A call's options for a subscription. Its backlog stays in memory, since a library may have no disk. */
export function subscribing(options: SubscribeOptions): Subscribing {
  const { queue, max_pending = 256 * MiB } = options;
  if (queue) checkSubject(queue, "publish", "queue");
  return {
    queue: queue || undefined,
    maxPending: max_pending,
    inMemory: Infinity,
    onLoss: (error) => report(error, options),
    onOutage({ subjects }): void {
      const problem = `the connection was lost for a while, and with it any messages on ${
        subjects.join(", ")
      }`;
      report(new BridgeError("data", problem), options);
    },
  };
}

/** A responder or a worker that is running. */
export interface Service {
  /** Takes no more messages, and waits up to `timeout` for those in hand. They go on after that, until `closed`. */
  close(): Promise<void>;
  /** Resolves when it has ended: with the error, if one ended it. */
  closed: Promise<BridgeError | undefined>;
}

/** What a call's options say of every answer or result. */
export function styleOf(options: SendOptions & { allow_cleartext?: boolean }): AnswerStyle {
  const { dialect, headers, allow_cleartext } = options;
  return { dialect, fields: options, headers: toHeaders(headers), allowsCleartext: allow_cleartext };
}

/** Starts `run`, which is to end soon after its signal, and then closes the endpoints. */
export function serving(
  run: (stop: AbortSignal) => Promise<void>,
  endpoints: Endpoints,
  broker: Broker,
  options: SubscribeOptions,
): Service {
  const stopping = new AbortController();
  const ended = new AbortController();
  const serve = async (): Promise<BridgeError | undefined> => {
    try {
      await run(stopping.signal);
    } catch (error) {
      if (!await endedByCaller(broker, options)) return report(error, options);
    } finally {
      await endpoints.close();
      ended.abort();
    }
  };
  const close = (): Promise<void> => {
    stopping.abort();
    // The wait is bounded, since a handler may be the one that waits.
    return pause(broker.timeout, ended.signal);
  };
  return { closed: serve(), close };
}

/** Runs a caller's handler, and gives the payloads of its result. Whatever it throws is the kind `handler`. */
export function payloadsFrom(
  handler: () => readonly PayloadInput[] | void | Promise<readonly PayloadInput[] | void>,
  signal: AbortSignal | undefined,
): Promise<Payload[]> {
  const result = (async () => await toPayloads(await handler() ?? []))().catch((cause) => {
    const message = cause instanceof Error ? cause.message : "";
    const Failure = cause?.retry === false ? Permanent : BridgeError;
    throw new Failure("handler", message || String(cause), { cause });
  });
  return abortable(result, signal);
}

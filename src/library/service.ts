// A caller's handler that runs until it is closed: what smartreply and smartwork share.
import { BridgeError, Permanent } from "../common/errors.ts";
import { abortable, pause } from "../common/wait.ts";
import type { Endpoints } from "../core/endpoints.ts";
import type { Broker } from "../nats/broker.ts";
import type { Payload } from "../payload/source.ts";
import { endedByCaller, report, type SubscribeOptions } from "./listener.ts";
import { type PayloadInput, toPayloads } from "./payloads.ts";
import type { AnswerStyle } from "../core/responder.ts";
import { toHeaders } from "./headers.ts";
import type { SendOptions } from "./smartsend.ts";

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

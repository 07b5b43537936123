// A subscription for a library call: what smartsubscribe, smartreply and smartrequest share.
import type { Broker } from "../nats/broker.ts";
import type { SubscribeOptions as Subscribing } from "../nats/subscribe.ts";
import { checkSubject } from "../nats/subject.ts";
import { BridgeError, reason } from "../common/errors.ts";
import { MiB } from "../common/limits.ts";
import { warn } from "./console.ts";
import type { ReceiveOptions } from "./smartreceive.ts";
import { forCaller } from "./errors.ts";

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

// A subscription for a library call: what smartsubscribe, smartreply and smartrequest share.
import type { Broker } from "../nats/broker.ts";
import type { Message } from "../nats/message.ts";
import { checkSubject } from "../nats/subject.ts";
import { BridgeError, reason } from "../common/errors.ts";
import { MiB } from "../common/limits.ts";
import { formatLimit, plural } from "../common/units.ts";
import { Condition, deadline } from "../common/wait.ts";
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

/** A subscription that the server has confirmed. */
export interface Listener {
  /** The messages. Once it is closed, they end with those that had arrived. */
  batches: AsyncIterable<Message[]>;
  /** Closes it when what the server has already sent is here. */
  stop(): void;
  /** Unsubscribes at once. */
  close(): void;
}

/** What a waiting message costs besides its bytes. */
const MESSAGE_OVERHEAD = 200;

/** Tells the caller of a failure that does not end the listening. */
export function report(failure: unknown, { on_error }: SubscribeOptions): BridgeError {
  const error = forCaller(
    failure instanceof BridgeError ? failure : new BridgeError("other", reason(failure), { cause: failure }),
  ) as BridgeError;
  if (!on_error) warn(error.hint ? `${error.message}. ${error.hint}` : error.message);
  else (async () => await on_error(error))().catch((cause) => warn(`on_error failed: ${reason(cause)}`));
  return error;
}

/** True if the caller ended the listening, by its signal or by closing its own connection. */
export async function endedByCaller(broker: Broker, options: SubscribeOptions): Promise<boolean> {
  if (options.signal?.aborted) return true;
  return !!options.nats_connection && broker.connection.isClosed() && !await broker.connection.closed();
}

/** Subscribes. Unlike a command's, the backlog stays in memory, since a library may have no disk. */
export async function listen(broker: Broker, subject: string, options: SubscribeOptions): Promise<Listener> {
  const { queue, max_pending = 256 * MiB, signal } = options;
  if (queue) checkSubject(queue, "publish", "queue");
  const arrived = new Condition();
  let [backlog, bytes, dropped, ended] = [[] as Message[], 0, 0, false];
  let failure: BridgeError | undefined;
  const lost = (problem: string): void => void report(new BridgeError("data", problem), options);
  const subscription = broker.listen(subject, (message) => {
    const size = message.data.length + message.header.length + MESSAGE_OVERHEAD;
    if (bytes > 0 && bytes + size > max_pending) return void dropped++;
    backlog.push(message);
    bytes += size;
    arrived.notify();
  }, { queue: queue || undefined });
  const stopWatching = broker.on((event) => {
    const refused = event.type === "refused" && !event.error.undelivered &&
      (event.subject ?? subject) === subject;
    if (refused || event.type === "closed") failure ??= event.error;
    if (event.type === "up" && !broker.moving) {
      lost(`the connection was lost for a while, and with it any messages on ${subject}`);
    }
    arrived.notify();
  });
  const close = (): void => {
    ended = true;
    stopWatching();
    subscription.unsubscribe();
    arrived.notify();
  };
  try {
    await broker.flush();
    if (failure) throw failure;
  } catch (error) {
    close();
    throw error;
  }

  async function* batches(): AsyncGenerator<Message[]> {
    while (!signal?.aborted) {
      const [batch, missing] = [backlog, dropped];
      [backlog, bytes, dropped] = [[], 0, 0];
      if (missing > 0) {
        lost(
          `lost ${plural(missing, "message")}: the backlog reached max_pending ${formatLimit(max_pending)}`,
        );
      }
      if (batch.length > 0) yield batch;
      else if (failure) throw failure;
      else if (ended) return;
      else await arrived.wait(Infinity, signal);
    }
  }
  const drain = async (): Promise<void> => {
    if (broker.up) await deadline(subscription.drain(), broker.timeout, () => broker.silence("the broker"));
  };
  return { batches: batches(), close, stop: () => void drain().then(close, close) };
}

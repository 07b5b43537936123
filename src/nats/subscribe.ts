import { BridgeError } from "../common/errors.ts";
import { plural } from "../common/units.ts";
import { Condition, onAbort } from "../common/wait.ts";
import { Backlog } from "./backlog.ts";
import type { Broker } from "./broker.ts";
import type { Message, MessageSource } from "./message.ts";
import { overlaps } from "./subject.ts";

/** Options of a core subscription. */
export interface SubscribeOptions {
  /** The queue group to join. */
  queue?: string;
  /** Bytes of backlog to keep. */
  maxPending: number;
  /** How many are wanted. In a queue group, the server then leaves the rest to the other members. */
  max?: number;
  /** True for a subject whose messages are not wanted, although it matches. */
  ignores?(subject: string): boolean;
  /** Hears of messages that were lost. */
  onLoss(error: BridgeError): void;
}

/** Subscribes, and resolves once the server has confirmed it. When stopped, the source still yields its backlog. */
export async function subscribe(
  broker: Broker,
  subjects: string[],
  options: SubscribeOptions,
): Promise<MessageSource> {
  const { queue, max, onLoss } = options;
  const backlog = new Backlog(options.maxPending);
  const arrived = new Condition();
  let failure: BridgeError | undefined;
  let [seen, reported] = [0, 0];
  const reportDrops = (): void => {
    if (backlog.dropped === reported) return;
    onLoss(
      new BridgeError("data", `lost ${plural(backlog.dropped - reported, "message")}: ${backlog.whyDropped}`),
    );
    reported = backlog.dropped;
  };

  const stopWatching = broker.on((event) => {
    const refused = event.type === "refused" && !event.error.undelivered &&
      (event.subject === undefined || subjects.includes(event.subject));
    if (refused || event.type === "closed") failure ??= event.error;
    if (event.type === "up" && event.sameServer) {
      const problem =
        "the broker ran on while this subscriber was cut off, as a slow consumer is; messages may be lost";
      onLoss(new BridgeError("data", problem));
    }
    arrived.notify();
  });
  const subscriptions = subjects.map((subject, index) => {
    // The server sends a message once for each subscription that matches it, except within a queue group.
    const earlier = queue ? [] : subjects.slice(0, index).filter((other) => overlaps(other, subject));
    const take = (message: Message): void => {
      if (earlier.some((other) => overlaps(other, message.subject))) return;
      if (options.ignores?.(message.subject)) return;
      // Beyond what is wanted, nothing is lost by not keeping it.
      if (++seen > (max ?? Infinity) && !queue) return;
      backlog.push(message);
      arrived.notify();
    };
    return broker.listen(subject, take, { queue, max: queue ? max : undefined, copies: true });
  });
  await broker.flush();
  if (failure) throw failure;

  return async function* (stop: AbortSignal): AsyncGenerator<Message[]> {
    let drained = false;
    // What the server sent before it saw the unsubscription is still taken.
    const cancel = onAbort(stop, async () => {
      const draining = broker.up
        ? subscriptions.map((subscription) => subscription.drain().catch(() => {}))
        : [];
      await Promise.race([Promise.all(draining), new Condition().wait(Math.min(broker.timeout, 1000))]);
      for (const subscription of subscriptions) subscription.unsubscribe();
      drained = true;
      arrived.notify();
    });
    try {
      while (true) {
        const batch = backlog.take();
        reportDrops();
        if (batch.length > 0) yield batch;
        else if (failure) throw failure;
        // With some of them dropped, the number wanted would never be reached.
        else if (drained || (reported > 0 && seen >= (max ?? Infinity))) return;
        else await arrived.wait(Infinity);
      }
    } finally {
      cancel();
      stopWatching();
      for (const subscription of subscriptions) subscription.unsubscribe();
      backlog.close();
      reportDrops();
    }
  };
}

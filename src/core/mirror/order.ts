// A mirror's messages in the stream's order, although a durable promises none.
import type { ConsumerInfo } from "@nats-io/jetstream";
import { Condition } from "../../common/wait.ts";
import type { Delivered } from "../../jetstream/consumers.ts";
import type { StoredMessage } from "../../jetstream/streams.ts";
import type { Demand, Lease, Message, MessageSource } from "../../nats/message.ts";
import type { Opener } from "../open_message.ts";
import { Abandoned } from "../outages.ts";

/** Reads the mirror's subjects from one sequence number to another, both included. It ends quietly at `stop`. */
export type ReadStretch = (from: number, to: number, stop?: AbortSignal) => AsyncIterable<StoredMessage[]>;

/** The sequence number up to which a durable has nothing left to do. */
function doneUpTo({ config, delivered, ack_floor, num_ack_pending }: ConsumerInfo): number {
  const floor = num_ack_pending === 0 ? delivered.stream_seq : ack_floor.stream_seq;
  return Math.max(floor, (config.opt_start_seq ?? 1) - 1);
}

/** Hides `flushing` from the worker, which would count those messages as its deliveries. Some were read from the stream. */
function withNoneFlushing(demand: Demand): Demand {
  return {
    get wanted(): number {
      return demand.wanted;
    },
    flushing: 0,
    watch: (listener) => demand.watch(listener),
  };
}

/**
 * A durable's messages, none of which overtakes an earlier one. What went to a killed process, or was lost with a
 * connection, comes again only after the ack wait, so it is read from the stream instead. When the durable does deliver
 * it again, it is passed on as a repeat, which {@link Turns} passes over.
 */
export function withoutGaps(source: MessageSource, durable: ConsumerInfo, read: ReadStretch): MessageSource {
  return async function* (stop, demand): AsyncGenerator<Message[]> {
    let { stream_seq: place, consumer_seq: lastDelivery } = durable.delivered;
    let mayHaveGap = false;
    yield* read(doneUpTo(durable) + 1, place, stop);
    if (stop.aborted) return;
    for await (const batch of source(stop, demand && withNoneFlushing(demand))) {
      let ready: Message[] = [];
      for (const message of batch as Delivered[]) {
        const { stored: { seq }, consumerSeq, deliveries } = message;
        // Deliveries are numbered, so a jump shows that some did not come here.
        if (consumerSeq !== lastDelivery + 1) mayHaveGap = true;
        lastDelivery = consumerSeq;
        if (seq > place) {
          if (mayHaveGap || deliveries > 1) {
            yield ready;
            ready = [];
            yield* read(place + 1, seq - 1, stop);
            if (stop.aborted) return;
          }
          mayHaveGap = false;
          place = seq;
        }
        ready.push(message);
      }
      yield ready;
    }
  };
}

/** Lets messages be fetched side by side, while they take effect in order. None takes effect after one that failed. */
export class Turns {
  /** The messages that have been passed on, in order, except those that are done and settled. */
  #line = new Map<Message, "waiting" | "done" | "failed">();
  #hasFailed = false;
  #changed = new Condition();
  #newest = 0;
  #stopAt: (message: Message, error: unknown) => unknown;

  /** `stopAt` gives the error that ends the consuming when a message has failed. */
  constructor(stopAt: (message: Message, error: unknown) => unknown) {
    this.#stopAt = stopAt;
  }

  /** The source's messages, each with a lease that allows no retry and no dead letter. */
  wrap(source: MessageSource): MessageSource {
    return (stop, demand) => this.#read(source(stop, demand));
  }

  async *#read(batches: AsyncIterable<Message[]>): AsyncGenerator<Message[]> {
    for await (const batch of batches) {
      const fresh: Message[] = [];
      const repeats: Message[] = [];
      for (const message of batch) {
        message.lease = this.#leaseOn(message, message.lease);
        const seq = message.stored?.seq;
        if (seq !== undefined && seq <= this.#newest) {
          repeats.push(message);
          continue;
        }
        this.#newest = seq ?? 0;
        this.#line.set(message, "waiting");
        fresh.push(message);
      }
      if (fresh.length > 0) yield fresh;
      if (repeats.length === 0) continue;
      // A repeat may be acknowledged only once its first copy is done.
      await this.#changed.until(() => this.#line.size === 0 || this.#hasFailed);
      if (this.#hasFailed) return;
      yield repeats;
    }
  }

  /** Makes `open` pass over the repeats, which have no place in the line. */
  skippingRepeats(open: Opener): Opener {
    return (message) => this.#line.has(message) ? open(message) : undefined;
  }

  #leaseOn(message: Message, durables: Lease | undefined): Lease {
    const ack = (): void => {
      this.done(message);
      durables?.ack();
    };
    return { ack, detach: () => ack, fail: (error) => Promise.reject(this.#stopAt(message, error)) };
  }

  /** Waits until every earlier message has taken effect. If one has failed, it throws `Abandoned`. */
  async wait(message: Message): Promise<void> {
    const firstUndone = (): [Message, string] => this.#line.entries().find(([, state]) => state !== "done")!;
    while (true) {
      const [first, state] = firstUndone();
      if (first === message) return;
      if (state === "failed") throw new Abandoned();
      await this.#changed.wait(Infinity);
    }
  }

  /** Notes that a message has taken effect, or needs none. */
  done(message: Message): void {
    if (this.#line.has(message)) this.#line.set(message, "done");
    this.#changed.notify();
  }

  /** Notes that the work on a message has ended. Unless it is {@link done}, it has failed. */
  settled(message: Message): void {
    const state = this.#line.get(message);
    if (state === "done") this.#line.delete(message);
    if (state === "waiting") {
      this.#line.set(message, "failed");
      this.#hasFailed = true;
    }
    this.#changed.notify();
  }
}

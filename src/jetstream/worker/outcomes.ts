// What becomes of a worker's message: it is done, tried again, given up, or handed back when the worker stops.
import { BridgeError, isCausedBy, messageOf, Permanent } from "../../common/errors.ts";
import { Broker } from "../../nats/broker.ts";
import type { Lease } from "../../nats/message.ts";
import { type Delivered, HANDED_BACK, setMetadata } from "../consumers.ts";
import { JetStream } from "../jetstream.ts";
import type { Renew } from "../letters.ts";
import { durableInfo } from "../manage/durables.ts";
import { NANOS } from "../streams.ts";
import type { RetryDelays } from "./checks.ts";
import { DeadLetters, type LetterAddress } from "./dead_letter.ts";
import type { DurableState } from "./durable_state.ts";
import type { Leases } from "./leases.ts";
import type { ConsumerInfo } from "@nats-io/jetstream";

/** Milliseconds that a worker which is stopping may spend on what it hands back. */
const CLOSING_TIMEOUT = 2000;

export interface RetryOptions {
  /** Tries after which a failing message becomes a dead letter. */
  maxDeliver: number;
  /** The waits between the deliveries of a failing message. */
  delays: RetryDelays;
  /** Where dead letters are published. Default: the durable's own place. */
  deadLetter?: string;
  /** Makes the links of a dead letter last. */
  renew: Renew;
}

/** The most spans to remember. */
const MOST_SPANS = 100;

/**
 * The messages from `first` to `last` were handed back so many times. The server counts every delivery, but one that a
 * worker hands back is no try of the job. So spans are kept in the durable's metadata, for whoever gets the job next.
 * A message inside a span that was not handed back gains a try.
 */
interface Span {
  first: number;
  last: number;
  times: number;
}

function spansOf({ config }: ConsumerInfo): Span[] {
  const found = (config.metadata?.[HANDED_BACK] ?? "").matchAll(/(\d+)-(\d+)x(\d+)/g);
  return [...found].map(([, first, last, times]) => ({ first: +first, last: +last, times: +times }));
}

/** How many deliveries of a message were handed back. */
function timesHandedBack(durable: ConsumerInfo, seq: number): number {
  const spans = spansOf(durable).filter(({ first, last }) => first <= seq && seq <= last);
  return spans.reduce((sum, { times }) => sum + times, 0);
}

/** A durable's metadata, once these messages have been handed back too. */
function withHandedBack(durable: ConsumerInfo, seqs: readonly number[]): Record<string, string> {
  const first = seqs.reduce((least, seq) => Math.min(least, seq));
  const last = seqs.reduce((most, seq) => Math.max(most, seq));
  const spans = spansOf(durable).filter((span) => span.last > durable.ack_floor.stream_seq);
  const same = spans.find((span) => span.first === first && span.last === last);
  if (same) same.times++;
  else spans.push({ first, last, times: 1 });
  const text = spans.slice(-MOST_SPANS).map((span) => `${span.first}-${span.last}x${span.times}`).join(" ");
  return { ...durable.config.metadata, [HANDED_BACK]: text };
}

/** Decides how each lease ends. */
export class Outcomes {
  #js: JetStream;
  #durable: DurableState;
  #leases: Leases;
  #options: RetryOptions;
  #address: LetterAddress;
  /** Messages in hand that the server will not deliver again. */
  #onLastDelivery = new Set<Delivered>();

  constructor(
    js: JetStream,
    durable: DurableState,
    leases: Leases,
    options: RetryOptions,
    address: LetterAddress,
  ) {
    this.#js = js;
    this.#durable = durable;
    this.#leases = leases;
    this.#options = options;
    this.#address = address;
  }

  /** Notes a message that has been taken in hand. */
  note(message: Delivered): void {
    if (message.deliveries === this.#durable.info.config.max_deliver) this.#onLastDelivery.add(message);
  }

  /** Which try of its job a delivery is, from 1. */
  #tryOf({ deliveries, stored }: Delivered): number {
    return deliveries === 1 ? 1 : Math.max(1, deliveries - timesHandedBack(this.#durable.info, stored.seq));
  }

  /** True if, by what was last heard of the durable, the job's last try began before this delivery. */
  isSpent(message: Delivered): boolean {
    return this.#tryOf(message) > this.#options.maxDeliver;
  }

  leaseOn(message: Delivered): Lease {
    const { maxDeliver } = this.#options;
    const lease: Lease = {
      ack: () => this.#settle(message, "+ACK"),
      fail: (error) => this.#fail(message, error),
      detach: () => this.#onLastDelivery.has(message) ? lease.ack : this.#acknowledger(message.stored.seq),
    };
    if (this.isSpent(message)) {
      const problem = `it was not run again: its ${maxDeliver} tries are used up, and the last never ended`;
      lease.spent = new BridgeError("handler", problem);
    }
    return lease;
  }

  #acknowledger(seq: number): () => void {
    return () => this.#leases.settle(seq, "+ACK");
  }

  #settle(message: Delivered, ack: string): void {
    this.#onLastDelivery.delete(message);
    this.#leases.settle(message.stored.seq, ack);
  }

  async #fail(message: Delivered, error: BridgeError): ReturnType<Lease["fail"]> {
    // The durable's max_deliver can be edited. If the server cannot be asked, its last answer serves.
    await this.#durable.refresh().catch(() => {});
    const { max_deliver: limit = -1 } = this.#durable.info.config;
    const { maxDeliver, delays } = this.#options;
    const tries = this.#tryOf(message);
    const comesAgain = limit <= 0 || message.deliveries < limit;
    if (tries < maxDeliver && comesAgain && !isCausedBy(error, Permanent)) {
      const delay = Math.round(
        Math.min(delays.maxDelay, delays.baseDelay * 2 ** Math.min(tries - 1, 40)) * NANOS,
      );
      this.#settle(message, `-NAK {"delay":${delay}}`);
      return { final: false };
    }
    const note = await new DeadLetters(this.#js, this.#address).publish(message, error, this.#options.renew);
    this.#settle(message, "+TERM");
    return { final: true, note };
  }

  /** Hands back unfinished messages, and waits for the server to confirm the finished ones. */
  async close(): Promise<void> {
    const { broker } = this.#js;
    const { name, config } = this.#durable.info;
    const dropped = [...this.#onLastDelivery];
    const cause =
      `the worker stopped during the last delivery that max_deliver ${config.max_deliver} of ${name} allows`;
    if (this.#leases.working > 0) await this.#prepareToHandBack(dropped, new BridgeError("handler", cause));
    const confirmed = await this.#leases.close(broker.signal?.aborted ? 1000 : broker.timeout);
    if (dropped.length > 0) {
      const seqs = dropped.slice(0, 20).map(({ stored }) => stored.seq).join(", ");
      throw new BridgeError("data", `${cause}, so these messages will not come again: ${seqs}`);
    }
    if (confirmed) return;
    throw new BridgeError(
      "broker",
      "the broker did not confirm the last acknowledgements, so those messages will come again",
    );
  }

  /** Notes that the messages in hand have used no try, and makes letters of those that will not come again. */
  async #prepareToHandBack(dropped: Delivered[], cause: BridgeError): Promise<void> {
    const { broker, reporter } = this.#js;
    // The broker's own waits may be cancelled by now, and there is no later chance for these messages.
    const closing = new Broker(broker.connection, broker.settings, AbortSignal.timeout(CLOSING_TIMEOUT));
    const js = new JetStream(closing);
    const letters = new DeadLetters(js, this.#address);
    // There is no time to upload anything, so these letters keep their links.
    const publishing = dropped.map((message) =>
      letters.publish(message, cause).then(
        (note) => reporter.notice(note),
        (error) => reporter.warn(messageOf(error)),
      )
    );
    // Without the note, a job only has one try less before it becomes a letter.
    await Promise.allSettled([this.#noteHandedBack(js), ...publishing]);
    closing.release();
  }

  async #noteHandedBack(js: JetStream): Promise<void> {
    if (!js.broker.up) return;
    const durable = await durableInfo(js, this.#address.source.name, this.#address.durable);
    if (durable) await setMetadata(js, durable, withHandedBack(durable, this.#leases.unsettled));
  }
}

// What becomes of a worker's message: it is done, tried again, given up, or handed back when the worker stops.
import { type Backoff, backoffDelay } from "../../common/backoff.ts";
import { BridgeError, messageOf } from "../../common/errors.ts";
import { Broker } from "../../nats/broker.ts";
import type { Lease } from "../../nats/message.ts";
import type { Delivered } from "../consumers.ts";
import { JetStream } from "../jetstream.ts";
import { NANOS } from "../streams.ts";
import { DeadLetters } from "./dead_letter.ts";
import type { DurableState } from "./durable_state.ts";
import type { Leases } from "./leases.ts";

/** Milliseconds for which the durable's `max_deliver` is taken to be unchanged. */
const SETTINGS_MAX_AGE = 2000;
/** Milliseconds that a worker which is stopping may spend on dead letters. */
const CLOSING_TIMEOUT = 2000;

export interface RetryOptions {
  /** Deliveries after which a failing message is given up. */
  maxDeliver: number;
  /** The waits between the deliveries of a failing message. */
  backoff: Backoff;
  /** Where a message that was given up is published. Default: nowhere. */
  deadLetter?: string;
}

/** Decides how each lease ends. */
export class Outcomes {
  #js: JetStream;
  #durable: DurableState;
  #leases: Leases;
  #options: RetryOptions;
  #deadLetters: DeadLetters | undefined;
  /** Messages in hand that the server will not deliver again. */
  #onLastDelivery = new Set<Delivered>();

  constructor(
    js: JetStream,
    durable: DurableState,
    leases: Leases,
    options: RetryOptions,
    deadLetters: DeadLetters | undefined,
  ) {
    this.#js = js;
    this.#durable = durable;
    this.#leases = leases;
    this.#options = options;
    this.#deadLetters = deadLetters;
  }

  /** Notes a message that has been taken in hand. */
  note(message: Delivered): void {
    if (message.deliveries === this.#durable.info.config.max_deliver) this.#onLastDelivery.add(message);
  }

  leaseOn(message: Delivered): Lease {
    const { maxDeliver } = this.#options;
    const lease: Lease = {
      ack: () => this.#settle(message, "+ACK"),
      fail: (error) => this.#fail(message, error),
      detach: () => this.#onLastDelivery.has(message) ? lease.ack : this.#acknowledger(message.stored.seq),
    };
    if (this.#deadLetters && message.deliveries > maxDeliver) {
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
    if (this.#durable.age > SETTINGS_MAX_AGE) await this.#durable.refresh().catch(() => {});
    const { max_deliver: limit = -1 } = this.#durable.info.config;
    if (message.deliveries < Math.min(this.#options.maxDeliver, limit > 0 ? limit : Infinity)) {
      const delay = Math.round(backoffDelay(this.#options.backoff, message.deliveries - 1) * NANOS);
      this.#settle(message, `-NAK {"delay":${delay}}`);
      return { final: false };
    }
    const note = await this.#deadLetters?.publish(message, error);
    this.#settle(message, "+TERM");
    return { final: true, note };
  }

  /** Hands back unfinished messages, and waits for the server to confirm the finished ones. */
  async close(): Promise<void> {
    const { broker } = this.#js;
    const { name, config } = this.#durable.info;
    const { deadLetter } = this.#options;
    const dropped = [...this.#onLastDelivery];
    const cause =
      `the worker stopped during the last delivery that max_deliver ${config.max_deliver} of ${name} allows`;
    if (deadLetter && dropped.length > 0) {
      await this.#publishDropped(dropped, deadLetter, new BridgeError("handler", cause));
    }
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

  async #publishDropped(dropped: Delivered[], subject: string, cause: BridgeError): Promise<void> {
    const { broker, reporter } = this.#js;
    // The broker's own waits may be cancelled by now, and there is no later chance for these messages.
    const closing = new Broker(broker.connection, broker.settings, AbortSignal.timeout(CLOSING_TIMEOUT));
    const letters = new DeadLetters(new JetStream(closing), subject, this.#durable.info.name);
    await Promise.all(dropped.map(async (message) => {
      try {
        reporter.notice(await letters.publish(message, cause));
      } catch (error) {
        reporter.warn(messageOf(error));
      }
    }));
    closing.release();
  }
}

// A worker's requests for messages.
import type { ConsumerInfo } from "@nats-io/jetstream";
import { MiB } from "../../common/limits.ts";
import { Condition, markHandled, onAbort } from "../../common/wait.ts";
import type { Delivered } from "../consumers.ts";
import type { JetStream } from "../jetstream.ts";
import { Pull, type PullRequest } from "../reading/pull.ts";
import { NANOS } from "../streams.ts";
import { SHORTEST_PULL } from "./durable.ts";

/** The bytes that one fetch aims at, going by the sizes so far. */
export const USUAL_BYTES = 4 * MiB;
/** The most bytes that one fetch can bring, should every message be as large as can be. */
const MOST_BYTES = 64 * MiB;
/** The most milliseconds for which one request waits. */
const LONGEST_PULL = 60_000;
/** Milliseconds between the yields of a fetch that is waiting. */
const IDLE_TICK = 250;

/** What to fetch. */
interface Order {
  /** The most messages. */
  wanted: number;
  /** How many are known to be there. */
  waiting: number;
  /** Yield as soon as the request is sent. */
  yieldAtOnce: boolean;
}

/** Fetches from one durable. */
export class Fetcher {
  #lastPull: Pull | undefined;
  #js: JetStream;
  #admit: (message: Delivered) => void;
  #expectedSize: number;

  /** `admit` is given each message as it arrives. */
  constructor(js: JetStream, admit: (message: Delivered) => void) {
    this.#js = js;
    this.#admit = admit;
    this.#expectedSize = js.broker.maxPayload;
  }

  /** True unless the last request waited for messages until a moment ago. */
  get hasLapsed(): boolean {
    return !this.#lastPull?.justExpired;
  }

  /**
   * Makes one request. It yields when some messages have come, and now and then. There is no yield for the last to
   * come, so that the next request can travel while they are handled.
   */
  async *fetch(durable: ConsumerInfo, order: Order, stop: AbortSignal): AsyncGenerator<void> {
    if (!this.#js.broker.up) throw this.#js.disconnected();
    const pull = new Pull(this.#js, this.#requestFor(durable, order));
    this.#lastPull = pull;
    const unlink = onAbort(stop, () => pull.close());
    const changed = new Condition();
    let yieldIsDue = order.yieldAtOnce;
    let ended = false;
    const onArrival = (): void => {
      yieldIsDue = true;
      changed.notify();
    };
    const admitting = markHandled(
      this.#admitAll(pull, onArrival).finally(() => {
        ended = true;
        changed.notify();
      }),
    );
    try {
      while (true) {
        await changed.until(() => yieldIsDue || ended, IDLE_TICK, stop);
        if (stop.aborted || ended) break;
        yieldIsDue = false;
        yield;
      }
      if (pull.failure) throw pull.failure;
    } finally {
      unlink();
      pull.close();
      await admitting;
    }
  }

  /** Runs beside the caller of {@link fetch}, so that each message is kept reserved while the output is stalled. */
  async #admitAll(pull: Pull, onArrival: () => void): Promise<void> {
    let largest = 0;
    while (!pull.drained) {
      const messages = await pull.take(undefined);
      for (const message of messages) {
        largest = Math.max(largest, message.data.length + message.header.length);
        this.#admit(message);
      }
      if (messages.length > 0 && !pull.ended) onArrival();
    }
    // The next request is then for one message, of any size.
    if (pull.tooSmall) this.#expectedSize = USUAL_BYTES;
    else if (largest > 0) this.#expectedSize = Math.max(largest, this.#expectedSize / 4);
  }

  /**
   * A request with a limit in bytes can be too small for the next message, so as a rule the count alone bounds memory.
   * But on a cluster each request costs a vote, so a backlog of small messages is fetched in larger counts, with a
   * limit in bytes.
   */
  #requestFor({ stream_name: stream, name, config }: ConsumerInfo, { wanted, waiting }: Order): PullRequest {
    const { timeout, maxPayload } = this.#js.broker;
    const allowedTime = (config.max_expires || Infinity) / NANOS;
    const longest = Math.min(Math.max(SHORTEST_PULL, timeout), LONGEST_PULL, allowedTime);
    const heartbeat = Math.floor(longest / 2);
    const request = { stream, consumer: name, expires: 2 * heartbeat, heartbeat, silence: 2 * heartbeat };

    const usualCount = Math.max(1, Math.floor(USUAL_BYTES / this.#expectedSize));
    const safeCount = Math.max(1, Math.floor(MOST_BYTES / maxPayload));
    const count = Math.min(wanted, usualCount, config.max_batch || Infinity);
    if (count <= safeCount || waiting < count) return { ...request, batch: Math.min(count, safeCount) };
    return { ...request, batch: count, maxBytes: Math.min(USUAL_BYTES, config.max_bytes || Infinity) };
  }
}

// Noticing that a stream's start has passed a durable's place. The server then skips the jobs between without a word.
import type { ConsumerInfo, StreamInfo } from "@nats-io/jetstream";
import { type Delivered, filtersOf, LOOKED_TO, runOf, setMetadata } from "../consumers.ts";
import type { JetStream } from "../jetstream.ts";
import { gapOf, type Missed } from "../reading/losses.ts";

/** The first sequence number that no worker has recorded as passed over. */
function recordedPlace({ config }: ConsumerInfo): number {
  return (Number(config.metadata?.[LOOKED_TO]) || 0) + 1;
}

/** The durable's next sequence number. A purge moves the server's position too, so purged jobs are not noticed. */
function placeOf(durable: ConsumerInfo): number {
  return Math.max(durable.delivered.stream_seq + 1, recordedPlace(durable));
}

/** A durable's place, as far as one worker knows it. */
export class Place {
  #js: JetStream;
  #stream: StreamInfo;
  #durable: ConsumerInfo;
  #missed: Missed;
  /** The next sequence number, or `Infinity` if another worker may have had later messages. */
  #next: number;
  /** True if the place has moved on without a delivery. The server counts only deliveries. */
  #isAheadOfServer = false;
  /** The number of the last delivery. A jump shows that another worker came between. A server's crash can lower it. */
  #consumerSeq: number;
  /** True if the worker has been without a pull since the last comparison. */
  #lapsed = false;
  #comparing: Promise<void> = Promise.resolve();

  /** Compares the place with the stream's start. `stream` must have been asked for before `durable`. */
  constructor(js: JetStream, stream: StreamInfo, durable: ConsumerInfo, missed: Missed) {
    this.#js = js;
    this.#stream = stream;
    this.#durable = durable;
    this.#missed = missed;
    this.#next = placeOf(durable);
    this.#consumerSeq = durable.delivered.consumer_seq;
    this.#report(this.#next, stream.state.first_seq);
    this.#advance(stream, durable);
  }

  /** Notes that the worker has been without a pull. */
  lapse(): void {
    this.#lapsed = true;
  }

  /** Notes a delivery. If it skips sequence numbers after a time without a pull, the stream is asked why, beside the job. */
  note({ stored, consumerSeq, deliveries }: Delivered): void {
    if (consumerSeq > this.#consumerSeq + 1) this.#next = Infinity;
    this.#consumerSeq = consumerSeq;
    if (deliveries > 1) return;
    const from = this.#next;
    if (this.#lapsed && stored.seq > from) {
      this.#inBackground(async () => {
        const { state } = await this.#askStream();
        this.#report(from, Math.min(state.first_seq, stored.seq));
      });
    }
    this.#next = stored.seq + 1;
    this.#isAheadOfServer = false;
    this.#lapsed = false;
  }

  /** Notes that a pull is waiting, and that the durable has no message for it. */
  idle(): void {
    if (this.#lapsed) this.update();
  }

  /** Asks the server for the place, and compares it with the stream's start if the worker has been without a pull. */
  update(): void {
    const lapsed = this.#lapsed;
    const from = this.#next;
    const consumerSeq = this.#consumerSeq;
    this.#lapsed = false;
    this.#inBackground(async () => {
      const stream = await this.#askStream();
      const durable = await this.#askDurable();
      // What has been delivered meanwhile, to any worker, may be what has left the stream.
      const isUnmoved = durable.delivered.consumer_seq <= consumerSeq;
      if (lapsed && isUnmoved) this.#report(Math.max(from, recordedPlace(durable)), stream.state.first_seq);
      if (this.#consumerSeq === consumerSeq) this.#advance(stream, durable);
    });
  }

  /** Waits for the comparisons, and leaves the place in the durable's metadata for the next worker. */
  async close(): Promise<void> {
    await this.#comparing;
    if (!this.#isAheadOfServer || this.#next === Infinity) return;
    // If this fails, the worst result is that the next worker says, needlessly, that it may have missed messages.
    await this.#record().catch(() => {});
  }

  /** Moves past what has left the stream, and to the stream's end if the durable has nothing to deliver. */
  #advance({ state }: StreamInfo, durable: ConsumerInfo): void {
    const passed = durable.num_pending === 0 ? state.last_seq + 1 : state.first_seq;
    this.#next = Math.max(placeOf(durable), passed);
    this.#isAheadOfServer = passed > placeOf(durable);
    this.#consumerSeq = durable.delivered.consumer_seq;
  }

  async #record(): Promise<void> {
    const durable = await this.#askDurable();
    const wasReset = runOf(durable) !== runOf(this.#durable);
    if (wasReset || placeOf(durable) >= this.#next) return;
    await setMetadata(this.#js, durable, { ...durable.config.metadata, [LOOKED_TO]: String(this.#next - 1) });
  }

  #inBackground(comparison: () => Promise<void>): void {
    // A fault here is one that the worker's pulls meet and report too.
    const running = comparison().catch(() => {});
    this.#comparing = this.#comparing.then(() => running);
  }

  #askStream(): Promise<StreamInfo> {
    return this.#js.callOnce(`STREAM.INFO.${this.#durable.stream_name}`);
  }

  #askDurable(): Promise<ConsumerInfo> {
    return this.#js.callOnce(`CONSUMER.INFO.${this.#durable.stream_name}.${this.#durable.name}`);
  }

  #report(place: number, start: number): void {
    if (start > place) this.#missed(gapOf(this.#stream, filtersOf(this.#durable.config), place, start - 1));
  }
}

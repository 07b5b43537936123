// One request to a consumer, limited by count and by bytes. Asking only for what there is room for bounds memory.
import type { Subscription } from "../../nats/client.ts";
import { toBytes } from "../../common/bytes.ts";
import { Condition } from "../../common/wait.ts";
import { type Delivered, delivered, pullFailure, watchConsumer } from "../consumers.ts";
import type { JetStream } from "../jetstream.ts";
import { headersOf, headerValue, statusOf } from "../../nats/message.ts";
import { NANOS } from "../streams.ts";

const LARGE_MESSAGE = 64 * 1024;
/** Milliseconds for which a large message waits for the rest of its pull. */
const GATHER_TIME = 20;

/** What to pull. */
export interface PullRequest {
  stream: string;
  consumer: string;
  /** The most messages. */
  batch: number;
  /** The most bytes. */
  maxBytes: number;
  /** Milliseconds after which the server ends the request, full or not. */
  expires: number;
}

/** A pull request in progress. */
export class Pull {
  /** True once nothing more will arrive. */
  ended = false;
  /** Set if it ended badly. */
  failure: unknown;
  /** True if the next message is larger than the request's bytes. */
  tooSmall = false;
  #js: JetStream;
  #patience: number;
  #arrived: Delivered[] = [];
  #changed = new Condition();
  #subscription: Subscription;
  #stopWatching: () => void;

  /** Sends the request. */
  constructor(js: JetStream, { stream, consumer, batch, maxBytes, expires }: PullRequest) {
    const { broker } = this.#js = js;
    const [subject, inbox] = [`${js.prefix}.CONSUMER.MSG.NEXT.${stream}.${consumer}`, broker.inbox()];
    let [count, bytes, due] = [0, 0, batch];
    this.#patience = expires + broker.timeout;
    this.#subscription = broker.listen(inbox, (message) => {
      if (!message.reply) {
        const status = statusOf(message) ?? "";
        const failure = pullFailure(status);
        // A replicated consumer holds its messages back until the replicas agree, so its last word overtakes them.
        due = batch - Number(headerValue(headersOf(message), "Nats-Pending-Messages") ?? batch);
        this.tooSmall = due === 0 && count === 0 && status.includes("Exceeds MaxBytes");
        if (failure || !(count < due)) this.close(failure);
        return;
      }
      this.#arrived.push(delivered(message, stream));
      bytes += message.subject.length + message.reply.length + message.header.length + message.data.length;
      // The server says nothing when either limit is met exactly.
      if (++count === due || bytes === maxBytes) this.close();
      else this.#changed.notify();
    });
    this.#stopWatching = watchConsumer(
      js,
      (refused) => refused === subject || refused === inbox,
      (error) => this.close(error),
    );
    const data = toBytes(JSON.stringify({ batch, max_bytes: maxBytes, expires: expires * NANOS }));
    if (broker.up) broker.send({ subject, reply: inbox, data });
    else this.close(js.disconnected());
  }

  /** True if messages have arrived and not been taken. */
  get hasMore(): boolean {
    return this.#arrived.length > 0;
  }

  /** What has arrived since the last call, waiting if nothing has. Empty once the pull has ended or `stop` aborts. */
  async take(stop: AbortSignal | undefined): Promise<Delivered[]> {
    const end = performance.now() + this.#patience;
    while (this.#arrived.length === 0 && !this.ended && !stop?.aborted) {
      if (performance.now() >= end) this.close(this.#js.broker.silence("the stream"));
      else await this.#changed.wait(end - performance.now(), stop);
    }
    await this.#gather(stop);
    return this.#arrived.splice(0);
  }

  /** Lets a run of large messages finish arriving, so that the server works on the next pull while they are handled. */
  async #gather(stop: AbortSignal | undefined): Promise<void> {
    for (const end = performance.now() + GATHER_TIME; !this.ended && !stop?.aborted;) {
      const [last, left] = [this.#arrived.at(-1), end - performance.now()];
      if (!last?.pending || last.data.length < LARGE_MESSAGE || left <= 0) return;
      await this.#changed.wait(left, stop);
    }
  }

  /** Ends the pull. */
  close(failure?: unknown): void {
    if (this.ended) return;
    [this.ended, this.failure] = [true, failure];
    this.#subscription.unsubscribe();
    this.#stopWatching();
    this.#changed.notify();
  }
}

// One request to a consumer. Asking only for what there is room for bounds memory. The JetStream client limits a
// fetch by count or by bytes, but not by both.
import { toBytes } from "../../common/bytes.ts";
import { Channel } from "../../common/channel.ts";
import type { BridgeError } from "../../common/errors.ts";
import { headersOf, headerValue, type Message, statusOf } from "../../nats/message.ts";
import { type Delivered, delivered, pullFailure, watchConsumer } from "../consumers.ts";
import { type JetStream, Unavailable } from "../jetstream.ts";
import { NANOS } from "../streams.ts";

const LARGE_MESSAGE = 64 * 1024;
/** Milliseconds for which a large message waits for the rest of its pull. */
const GATHER_TIME = 20;
/** Milliseconds within which a server has sent all of a pull that it has the messages for. */
const SENDING_TIME = 100;
/** Milliseconds by which the news of a pull's expiry may be late on a long line. */
const TRAVEL_TIME = 500;

/** What to pull. */
export interface PullRequest {
  stream: string;
  consumer: string;
  /** The most messages. */
  batch: number;
  /** The most bytes. Default: messages of any size. */
  maxBytes?: number;
  /** Milliseconds after which the server ends the request, full or not. */
  expires: number;
  /**
   * Milliseconds between the server's signs of life, and at most half of `expires`. The pull fails when two are
   * missed. Default: there are none, and it fails one timeout after it should have expired.
   */
  heartbeat?: number;
}

/** A pull request in progress. */
export class Pull {
  /** Set if it ended badly. */
  failure: BridgeError | undefined;
  /** True if the next message is larger than the request's bytes. */
  tooSmall = false;
  #js: JetStream;
  #request: PullRequest;
  #arrived: Channel<Delivered>;
  #count = 0;
  #bytes = 0;
  /** How many messages the server sends in all, as far as is known. */
  #expected: number;
  #sentAt = Date.now();
  #expired = false;
  #lastHeartbeat = 0;
  #firstAt = Infinity;
  #hasMore = false;
  #subscription: { unsubscribe(): void };
  #stopWatching: () => void;

  /** Sends the request. */
  constructor(js: JetStream, request: PullRequest) {
    const { broker } = js;
    const { stream, consumer, batch, maxBytes, expires, heartbeat } = request;
    const subject = `${js.prefix}.CONSUMER.MSG.NEXT.${stream}.${consumer}`;
    const inbox = broker.inbox();
    this.#js = js;
    this.#request = { ...request };
    this.#arrived = new Channel(batch);
    this.#expected = batch;
    this.#subscription = broker.listen(inbox, (message) => {
      if (message.reply) this.#onMessage(message);
      else this.#onStatus(message);
    });
    this.#stopWatching = watchConsumer(
      js,
      (refused) => refused === subject || refused === inbox,
      (error) => this.close(error),
    );
    const body = {
      batch,
      max_bytes: maxBytes,
      expires: expires * NANOS,
      idle_heartbeat: heartbeat && heartbeat * NANOS,
    };
    if (broker.up) broker.send({ subject, reply: inbox, data: toBytes(JSON.stringify(body)) });
    else this.close(js.disconnected());
  }

  /** True once nothing more will arrive. */
  get ended(): boolean {
    return this.#arrived.closed;
  }

  /** True if the rest is only held up by the line: the server sent it long ago, and has more. */
  get isTrickling(): boolean {
    const { maxBytes = Infinity } = this.#request;
    return this.#hasMore && this.#bytes > maxBytes / 2 && performance.now() - this.#firstAt > SENDING_TIME;
  }

  /** True once it has ended, and every message has been taken. */
  get drained(): boolean {
    return this.ended && this.#arrived.length === 0;
  }

  /** True if it ended because its time was up, a moment ago. Otherwise messages may be waiting for the next. */
  get justExpired(): boolean {
    // The wall clock also counts the time for which the machine slept.
    return this.#expired && Date.now() - this.#sentAt < this.#request.expires + TRAVEL_TIME;
  }

  #onMessage(message: Message): void {
    const arrived = delivered(message, this.#request.stream);
    this.#arrived.trySend(arrived);
    this.#hasMore = arrived.pending > 0;
    if (this.#count === 0) this.#firstAt = performance.now();
    this.#count++;
    this.#bytes += message.subject.length + message.reply.length + message.header.length +
      message.data.length;
    // The server says nothing when either limit is met exactly.
    if (this.#count === this.#expected || this.#bytes === this.#request.maxBytes) this.close();
  }

  #onStatus(message: Message): void {
    const status = statusOf(message) ?? "";
    if (status.startsWith("100")) {
      this.#lastHeartbeat = performance.now();
      return;
    }
    this.#expired = status.startsWith("408");
    const { batch } = this.#request;
    const failure = pullFailure(status);
    // A replicated consumer holds its messages back until the replicas agree, so its last status overtakes them.
    const unsent = Number(headerValue(headersOf(message), "Nats-Pending-Messages") ?? batch);
    this.#expected = batch - unsent;
    this.tooSmall = this.#expected === 0 && this.#count === 0 && status.includes("Exceeds MaxBytes");
    const moreToCome = this.#count < this.#expected;
    if (failure || !moreToCome) this.close(failure);
  }

  /** What has arrived since the last call, waiting if nothing has. Empty once the pull has ended or `stop` aborts. */
  async take(stop: AbortSignal | undefined): Promise<Delivered[]> {
    const messages = await this.#receive(stop);
    // A run of large messages may finish arriving, so that the server works on the next pull while they are handled.
    const end = performance.now() + GATHER_TIME;
    while (!this.drained && !stop?.aborted) {
      const last = messages.at(-1);
      const ms = end - performance.now();
      if (!last?.pending || last.data.length < LARGE_MESSAGE || ms <= 0) break;
      const more = await this.#arrived.receive({ ms, signal: stop });
      messages.push(...more ?? []);
    }
    return messages;
  }

  /** Waits for messages, and fails the pull if the consumer is silent for too long. */
  async #receive(stop: AbortSignal | undefined): Promise<Delivered[]> {
    const { expires, heartbeat } = this.#request;
    const longestSilence = heartbeat ? 2 * heartbeat : expires + this.#js.broker.timeout;
    const start = performance.now();
    const timeLeft = (): number => Math.max(start, this.#lastHeartbeat) + longestSilence - performance.now();
    while (true) {
      const messages = await this.#arrived.receive({ ms: timeLeft(), signal: stop });
      if (!messages) return [];
      if (messages.length > 0 || stop?.aborted) return messages;
      if (timeLeft() <= 0) this.close(this.#silence());
    }
  }

  #silence(): BridgeError {
    return this.#request.heartbeat
      ? new Unavailable("the stream's consumer does not answer (heartbeats missed)")
      : this.#js.broker.silence("the stream");
  }

  /** Ends the pull. What has arrived can still be taken. */
  close(failure?: BridgeError): void {
    if (this.ended) return;
    this.failure = failure;
    this.#arrived.close();
    this.#subscription.unsubscribe();
    this.#stopWatching();
  }
}

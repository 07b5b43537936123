// One request to a consumer. Asking only for what there is room for bounds memory. The JetStream client limits a
// fetch by count or by bytes, but not by both, and it stalls on a message that is larger than its bytes.
import { toBytes } from "../../common/bytes.ts";
import { Channel } from "../../common/channel.ts";
import type { BridgeError } from "../../common/errors.ts";
import { headersOf, headerValue, type Message, statusOf } from "../../nats/message.ts";
import { type Delivered, delivered, pullFailure, watchConsumer } from "../consumers.ts";
import { type JetStream, Unavailable } from "../jetstream.ts";
import { NANOS } from "../streams.ts";

/** Milliseconds between looks at a pull that brings nothing. */
const TICK = 250;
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
  /** Milliseconds between the server's signs of life, and at most half of `expires`. */
  heartbeat: number;
  /** Milliseconds without a message or a sign of life after which the pull fails. */
  silence: number;
}

/** A pull request in progress. */
export class Pull {
  /** Set if it ended badly. */
  failure: BridgeError | undefined;
  /** True if the next message is larger than the request's bytes. */
  tooSmall = false;
  /** Set by a heartbeat that ends a wait: the consumer has delivered all that it has up to this sequence number. */
  idleAt: number | undefined;
  #js: JetStream;
  #request: PullRequest;
  #arrived: Channel<Delivered>;
  #count = 0;
  #bytes = 0;
  /** How many messages the server sends in all, as far as is known. */
  #expected: number;
  #sentAt = Date.now();
  #expired = false;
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
      idle_heartbeat: heartbeat * NANOS,
    };
    if (broker.up) broker.send({ subject, reply: inbox, data: toBytes(JSON.stringify(body)) });
    else this.close(js.disconnected());
  }

  /** True once nothing more will arrive. */
  get ended(): boolean {
    return this.#arrived.closed;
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
    this.#arrived.trySend(delivered(message, this.#request.stream));
    this.#count++;
    this.#bytes += message.subject.length + message.reply.length + message.header.length +
      message.data.length;
    // The server says nothing when either limit is met exactly.
    if (this.#count === this.#expected || this.#bytes === this.#request.maxBytes) this.close();
  }

  #onStatus(message: Message): void {
    const status = statusOf(message) ?? "";
    if (status.startsWith("100")) {
      this.idleAt = Number(headerValue(headersOf(message), "Nats-Last-Stream") ?? 0);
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

  /** What has arrived since the last call, waiting if nothing has. Empty after a heartbeat, the end or `stop`. */
  async take(stop: AbortSignal | undefined): Promise<Delivered[]> {
    this.idleAt = undefined;
    // Ticks are counted in place of time, so that a process which was suspended does not blame the server.
    for (let ticks = 1;; ticks++) {
      const messages = await this.#arrived.receive({ ms: TICK, signal: stop });
      if (!messages) return [];
      if (messages.length > 0 || this.idleAt !== undefined || stop?.aborted) return messages;
      if (ticks * TICK < this.#request.silence) continue;
      this.close(new Unavailable("the stream's consumer does not answer (heartbeats missed)"));
    }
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

// One request to a pull consumer. Asking only for what there is room for is what bounds a reader's memory.
import type { Subscription } from "./client.ts";
import { toBytes } from "../common/bytes.ts";
import { MiB } from "../common/limits.ts";
import { Wakeup } from "../common/wait.ts";
import { type JetStream, Unavailable } from "./jetstream.ts";
import { type Message, statusOf } from "./message.ts";
import { NANOS, type StoredMessage } from "./streams.ts";
import { overlaps } from "./subject.ts";

/** Bytes in one pull, unless a single message may be larger. */
const PULL_BYTES = 4 * MiB;

/** A message that a consumer delivered. */
export interface Pulled extends StoredMessage {
  /** Where to acknowledge it. */
  ackSubject: string;
  /** How often it has been delivered, this time included. */
  deliveries: number;
  /** Its number among this consumer's deliveries. */
  consumerSeq: number;
  /** Matching messages after it. */
  pending: number;
}

/** What to pull. */
export interface PullRequest {
  /** The stream. */
  stream: string;
  /** The consumer. */
  consumer: string;
  /** The most messages. */
  batch: number;
  /** Milliseconds after which the server ends the request, full or not. */
  expires: number;
  /** Sees each message as it arrives, and gives false to drop it. Default: all are kept. */
  admit?(message: Pulled): boolean;
}

/** The reply subject is `$JS.ACK.[domain.account.]stream.consumer.deliveries.seq.consumerSeq.time.pending`. */
function pulled({ subject, reply, data, header }: Message, stream: string): Pulled {
  const tokens = reply.split(".");
  const at = tokens.length > 9 ? 6 : 4;
  return {
    subject,
    reply: "",
    data,
    header,
    stored: { stream, seq: +tokens[at + 1], time: +tokens[at + 3].slice(0, -6) },
    ackSubject: reply,
    deliveries: +tokens[at],
    consumerSeq: +tokens[at + 2],
    pending: +tokens[at + 4],
  };
}

/** A pull request in progress. */
export class Pull {
  /** True once nothing more will arrive. */
  ended = false;
  /** Set if it ended badly. */
  failure: unknown;
  #js: JetStream;
  #patience: number;
  #arrived: Pulled[] = [];
  #changed = new Wakeup();
  #subscription: Subscription;
  #stopWatching: () => void;

  /** Sends the request. */
  constructor(js: JetStream, { stream, consumer, batch, expires, admit }: PullRequest) {
    const { broker } = this.#js = js;
    const [subject, inbox] = [`${js.prefix}.CONSUMER.MSG.NEXT.${stream}.${consumer}`, broker.inbox()];
    const maxBytes = Math.max(PULL_BYTES, broker.maxPayload + 16_384);
    let [count, bytes] = [0, 0];
    this.#patience = expires + broker.timeout;
    this.#subscription = broker.listen(inbox, (message) => {
      if (!message.reply) return this.#hearStatus(statusOf(message) ?? "");
      const item = pulled(message, stream);
      if (admit?.(item) ?? true) this.#arrived.push(item);
      bytes += message.subject.length + message.reply.length + message.header.length + message.data.length;
      // The server says nothing when either limit is met exactly.
      if (++count === batch || bytes === maxBytes) this.close();
      else this.#changed.notify();
    });
    this.#stopWatching = broker.on((event) => {
      if (event.type === "down") this.close(js.disconnected());
      else if (
        event.type === "closed" ||
        (event.type === "refused" && [subject, inbox].includes(event.subject ?? inbox))
      ) {
        this.close(event.error);
      }
    });
    const data = toBytes(JSON.stringify({ batch, max_bytes: maxBytes, expires: expires * NANOS }));
    if (broker.up) broker.send({ subject, reply: inbox, data });
    else this.close(js.disconnected());
  }

  #hearStatus(status: string): void {
    const ordinary = /^40[48]|^409 (?:Batch Completed|Message Size Exceeds)/.test(status);
    this.close(ordinary ? undefined : new Unavailable(`the stream's consumer is not available (${status})`));
  }

  /** True if messages have arrived and not been taken. */
  get hasMore(): boolean {
    return this.#arrived.length > 0;
  }

  /** What has arrived since the last call, waiting if nothing has. Empty once the pull has ended or `stop` aborts. */
  async take(stop: AbortSignal | undefined): Promise<Pulled[]> {
    const end = performance.now() + this.#patience;
    while (this.#arrived.length === 0 && !this.ended && !stop?.aborted) {
      if (performance.now() >= end) this.close(this.#js.broker.silence("the stream"));
      else await this.#changed.wait(end - performance.now(), stop);
    }
    return this.#arrived.splice(0);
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

/** A consumer's filter for these subjects, or undefined if this server cannot have one for them. */
export function filterFor(js: JetStream, subjects: readonly string[]): object | undefined {
  if (subjects.length === 1) return subjects[0] === ">" ? {} : { filter_subject: subjects[0] };
  const overlapping = subjects.some((a, index) => subjects.slice(0, index).some((b) => overlaps(a, b)));
  return js.isAtLeast(10) && !overlapping ? { filter_subjects: subjects } : undefined;
}

// A consumer of a reader's own, which takes no acknowledgements and goes when the reading is over.
import type { ConsumerConfig, ConsumerInfo } from "@nats-io/jetstream";
import { isKind, messageOf } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import { uuid } from "../../common/shims.ts";
import { abortable } from "../../common/wait.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import { createConsumer, type Delivered, filterFor, type Step } from "../consumers.ts";
import { CODES, ConsumerNotPlaced, hasCode, type JetStream, Unavailable } from "../jetstream.ts";
import { Pull } from "./pull.ts";
import { NANOS } from "../streams.ts";

/** Where a reader starts. */
export interface Start {
  subjects: readonly string[];
  /** The first sequence number. Default: that of the last message. */
  from?: number;
  /** The bodies are not needed. Default: false. */
  headersOnly?: boolean;
}

const PULL_MESSAGES = 2048;
/** Messages in one batch. Output starts on its way between batches, so small ones are written while the next is read. */
const BATCH_MESSAGES = 256;
/** Bytes in one pull, unless a single message is larger. */
const PULL_BYTES = 4 * MiB;
/** Milliseconds in one pull. It is long, since a follower misses nothing while its pull is waiting. */
const PULL_EXPIRES = 3_600_000;
/** Milliseconds between the server's signs of life. A consumer that died in silence is missed one timeout later. */
const HEARTBEAT = 1000;
/** Milliseconds after which the server deletes a reader's consumer that is not being read. */
const INACTIVE = 60_000;

/** Users who have turned out not to be allowed to pull. As for `nats object get`, the server then pushes. */
const pushedTo = new WeakSet<JetStream>();

export class ReadingConsumer {
  #js: JetStream;
  #info: ConsumerInfo;

  private constructor(js: JetStream, info: ConsumerInfo) {
    this.#js = js;
    this.#info = info;
  }

  static async open(
    js: JetStream,
    stream: string,
    { subjects, from, headersOnly }: Start,
  ): Promise<ReadingConsumer> {
    const config = {
      ...from === undefined
        ? { deliver_policy: "last" }
        : { deliver_policy: "by_start_sequence", opt_start_seq: from },
      ack_policy: "none",
      inactive_threshold: INACTIVE * NANOS,
      mem_storage: true,
      num_replicas: 1,
      headers_only: headersOnly,
      ...pushedTo.has(js) &&
        { deliver_subject: js.broker.inbox(), flow_control: true, idle_heartbeat: HEARTBEAT * NANOS },
    } as Partial<ConsumerConfig>;
    const info = await createConsumer(js, stream, `natsbridge-${uuid()}`, {
      ...config,
      ...filterFor(subjects),
    }).catch((error) => {
      throw isKind(error, "timeout") ? new ConsumerNotPlaced(error) : error;
    });
    return new ReadingConsumer(js, info);
  }

  /** False if the server sends every subject, and the reader must choose. */
  get filtered(): boolean {
    const { filter_subject, filter_subjects } = this.#info.config;
    return Boolean(filter_subject || filter_subjects);
  }

  /** How many messages there were to read when it was made. */
  get pending(): number {
    return this.#info.num_pending;
  }

  /** True if all that the server has for it has been delivered, and that is `count` messages. */
  async isDrained(count: number): Promise<boolean> {
    const { stream_name: stream, name } = this.#info;
    try {
      const info = await this.#js.callOnce<ConsumerInfo>(`CONSUMER.INFO.${stream}.${name}`);
      return info.num_pending === 0 && info.delivered.consumer_seq === count;
    } catch (error) {
      throw hasCode(error, CODES.consumerNotFound) ? new Unavailable(messageOf(error)) : error;
    }
  }

  /** Its first message, if it has one. */
  async first(): Promise<Delivered | undefined> {
    if (this.pending === 0) return undefined;
    for await (const { messages: [message], lapsed } of this.read(this.#js.broker.signal, 1)) {
      if (message || (!lapsed && await this.isDrained(0))) return message;
    }
    this.#js.broker.check();
  }

  /** Yields its messages in order, and an empty step now and then while there are none. */
  async *read(stop: AbortSignal | undefined, most = PULL_MESSAGES): AsyncGenerator<Step<Delivered>> {
    const pushed = this.#info.config.deliver_subject !== undefined;
    const steps = pushed
      ? (await import("./push.ts")).pushes(this.#js, this.#info, stop)
      : this.#pulls(stop, most);
    let count = 0;
    try {
      for await (const step of steps) {
        for (const { consumerSeq } of step.messages) {
          count++;
          if (consumerSeq !== count) {
            throw new Unavailable("a message was dropped on its way from the stream");
          }
        }
        yield step;
      }
    } catch (error) {
      if (!(error instanceof PermissionRefused && error.subject?.includes(".MSG.NEXT."))) throw error;
      pushedTo.add(this.#js);
      throw new Unavailable(messageOf(error));
    }
  }

  async *#pulls(stop: AbortSignal | undefined, most: number): AsyncGenerator<Step<Delivered>> {
    const { stream_name: stream, name: consumer, config } = this.#info;
    const request = {
      stream,
      consumer,
      batch: Math.min(most, config.max_batch || most),
      maxBytes: PULL_BYTES,
      expires: PULL_EXPIRES,
      heartbeat: HEARTBEAT,
      silence: HEARTBEAT + this.#js.broker.timeout,
    };
    let pull = new Pull(this.#js, request);
    try {
      yield { messages: [], lapsed: true };
      while (!stop?.aborted) {
        const messages = await pull.take(stop);
        const { drained, failure, tooSmall, idleAt } = pull;
        if (messages.length === 0 && failure) throw failure;
        if (messages.length === 0 && !drained) yield { messages, idleAt };
        if (tooSmall) request.maxBytes *= 2;
        // The next pull travels while these messages are being handled.
        const pullsAgain = drained && !failure;
        if (pullsAgain) pull = new Pull(this.#js, request);
        while (messages.length > 0 && !stop?.aborted) yield { messages: messages.splice(0, BATCH_MESSAGES) };
        if (pullsAgain) yield { messages: [], lapsed: true };
      }
    } finally {
      pull.close();
    }
  }

  async close(): Promise<void> {
    const { stream_name: stream, name } = this.#info;
    const deleting = this.#js.callOnce(`CONSUMER.DELETE.${stream}.${name}`).catch(() => {});
    // If it does not answer at once, it expires by itself.
    await abortable(deleting, AbortSignal.timeout(200)).catch(() => {});
  }
}

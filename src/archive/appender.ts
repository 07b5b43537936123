// Publishing an archive's messages with no header added. Each has one sequence number that it must get, so the
// stream's last one says how far any run came.
import { PermissionRefused } from "../nats/client_errors.ts";
import type { Outgoing } from "../nats/message.ts";
import { BridgeError, isKind } from "../common/errors.ts";
import { pause } from "../common/wait.ts";
import { ApiError, type JetStream } from "../jetstream/jetstream.ts";
import { readStream } from "../jetstream/reading/stream_reader.ts";
import { StreamPublisher } from "../jetstream/stream_publisher.ts";
import type { StoredMessage } from "../jetstream/streams.ts";
import { SHORT_WINDOW, type Target } from "./target.ts";

/** Milliseconds for which an id is remembered at least: far longer than the stream does. */
const ID_MEMORY = 10 * SHORT_WINDOW;
/** Tries in a row that store nothing: after a fault, and while waiting for the stream to forget an id. */
const FAULT_TRIES = 4;
const ID_TRIES = 20;

const DUPLICATE = Symbol("duplicate");

/** True if the stream holds this message. */
export function isSame({ subject, data }: Outgoing, stored: StoredMessage): boolean {
  return subject === stored.subject && data.length === stored.data.length &&
    data.every((byte, at) => byte === stored.data[at]);
}

/** True for a failure after which nobody knows what was stored. */
function isFault(error: unknown): boolean {
  if (!isKind(error, "broker", "timeout") || error instanceof PermissionRefused) return false;
  return !(error.cause instanceof ApiError);
}

/** Adds messages to the end of a stream. */
export class Appender {
  /** The sequence number of the last message that is known to be stored. */
  seq: number;
  /** True while it is unknown whether the messages after that are stored. */
  unconfirmed = false;
  #js: JetStream;
  #target: Target;
  #publisher: StreamPublisher | undefined;
  #queue: Outgoing[] = [];
  #ids = new Set<string>();
  #olderIds = new Set<string>();
  #rotatedAt = Date.now();

  /** Starts after what the stream has. */
  constructor(js: JetStream, target: Target) {
    this.#js = js;
    this.#target = target;
    this.seq = target.info.state.last_seq;
  }

  /** Queues a message. One whose `id` came lately goes alone, as soon as the stream has forgotten that. */
  add(message: Outgoing, id: string | undefined): void | Promise<void> {
    if (id && (this.#ids.has(id) || this.#olderIds.has(id))) return this.#repeat(message, id);
    if (id) this.#ids.add(id);
    this.#queue.push(message);
  }

  async #repeat(message: Outgoing, id: string): Promise<void> {
    await this.flush();
    for (let tries = 1; !await this.#store([message], tries < ID_TRIES); tries++) {
      await pause(SHORT_WINDOW / 2, this.#js.broker.signal);
    }
    this.#ids.add(id);
  }

  /** Stores what is queued. */
  async flush(): Promise<void> {
    if (this.#queue.length === 0) return;
    const isTimeToRotate = Date.now() - this.#rotatedAt >= ID_MEMORY;
    await this.#store(this.#queue.splice(0), false);
    if (!isTimeToRotate) return;
    this.#olderIds = this.#ids;
    this.#ids = new Set();
    this.#rotatedAt = Date.now();
  }

  /** False if `mayRepeat`, and the stream took the message for a duplicate. */
  async #store(messages: Outgoing[], mayRepeat: boolean): Promise<boolean> {
    await this.#target.open(messages.map(({ subject }) => subject));
    for (let tries = 1; messages.length > 0; tries++) {
      const fault = await this.#send(messages);
      if (!fault) break;
      if (fault === DUPLICATE && mayRepeat) {
        this.unconfirmed = false;
        return false;
      }
      if (tries === FAULT_TRIES) {
        throw fault === DUPLICATE ? this.#mismatch("takes a message for a duplicate") : fault;
      }
      const stored = await this.#countStored(messages);
      messages = messages.slice(stored);
      if (stored > 0) tries = 0;
      // There may be a new leader, which has kept them.
      await this.#target.forgetIds();
    }
    this.unconfirmed = false;
    return true;
  }

  /** Publishes once. Gives what went wrong, if another try may do better. */
  async #send(messages: readonly Outgoing[]): Promise<unknown> {
    const { name } = this.#target;
    // With no window, it never sends again what may have been stored.
    this.#publisher ??= new StreamPublisher(this.#js, -1, {
      stream: name,
      duplicateWindow: 0,
    });
    const publisher = this.#publisher;
    const before = publisher.duplicates;
    try {
      this.unconfirmed = true;
      await publisher.publish(messages);
      await publisher.confirm();
    } catch (error) {
      this.close();
      this.unconfirmed = !(error as BridgeError).undelivered;
      // The publisher's own count of messages is not the archive's.
      const cause = isKind(error, "broker", "timeout") ? error.cause ?? error : error;
      if (isFault(cause)) return cause;
      throw cause;
    }
    const { stream, seq, duplicate } = publisher.last!;
    if (stream !== name) throw this.#mismatch(`did not get a message, which went to ${stream}`);
    if (duplicate || publisher.duplicates > before) return DUPLICATE;
    if (seq !== this.seq + messages.length) throw this.#mismatch("got other messages during the import");
    this.seq = seq;
  }

  /** How many of the messages that were on their way at a fault are stored. */
  async #countStored(messages: readonly Outgoing[]): Promise<number> {
    const from = this.seq + 1;
    const to = await this.#target.settle();
    if (to < this.seq) throw this.#mismatch("lost messages that it had acknowledged");
    if (to - this.seq > messages.length) throw this.#mismatch("got other messages during the import");
    const stretch = { subjects: [">"], from, to };
    for await (const batch of readStream(this.#js, this.#target.info, stretch, this.#js.broker.signal)) {
      if (!batch.every((stored) => isSame(messages[stored.stored.seq - from], stored))) {
        throw this.#mismatch("missed a message, or got another in its place");
      }
    }
    this.#js.broker.check();
    this.seq = to;
    return to - from + 1;
  }

  #mismatch(problem: string): BridgeError {
    return new BridgeError("data", `the stream ${this.#target.name} ${problem}, after sequence ${this.seq}`, {
      hint: "Stop whatever else publishes to it, remove or purge it, and import again.",
    });
  }

  /** Lets go of the connection. */
  close(): void {
    this.#publisher?.close();
    this.#publisher = undefined;
  }
}

// Publishing an archive's messages. Each names the sequence number that it must follow, so the server stores none twice,
// and the stream's last sequence number says how far any run came.
import { PermissionRefused } from "../nats/client_errors.ts";
import type { Outgoing } from "../nats/message.ts";
import { BridgeError, isKind } from "../common/errors.ts";
import { ApiError, type JetStream } from "../jetstream/jetstream.ts";
import { readStream } from "../jetstream/reading/stream_reader.ts";
import { StreamPublisher } from "../jetstream/stream_publisher.ts";
import type { StoredMessage } from "../jetstream/streams.ts";
import type { ImportStream } from "./import_stream.ts";

/** Tries in a row that may store nothing. */
const MOST_TRIES = 4;

/** The server's two error codes for "wrong last sequence". */
const WRONG_SEQUENCE = [10071, 10164];

/** True if the stream holds this message. */
export function isSame({ subject, data }: Outgoing, stored: StoredMessage): boolean {
  return subject === stored.subject && data.length === stored.data.length &&
    data.every((byte, at) => byte === stored.data[at]);
}

/** True for a failure after which only the stream can tell what was stored. */
function leavesDoubt(error: unknown): boolean {
  if (!isKind(error, "broker", "timeout") || error instanceof PermissionRefused) return false;
  return !(error.cause instanceof ApiError) || WRONG_SEQUENCE.includes(error.cause.code);
}

/** Adds messages to the end of a stream. */
export class Appender {
  /** The sequence number of the last message that is known to be stored. */
  seq: number;
  /** True while it is unknown whether the messages after that are stored. */
  unconfirmed = false;
  #js: JetStream;
  #target: ImportStream;
  #publisher: StreamPublisher | undefined;
  /** The messages that follow `seq`. */
  #queue: Outgoing[] = [];

  /** Starts after what the stream has. */
  constructor(js: JetStream, target: ImportStream) {
    this.#js = js;
    this.#target = target;
    this.seq = target.info.state.last_seq;
  }

  /** Queues a message for {@link flush}. */
  add(message: Outgoing): void {
    this.#queue.push(message);
  }

  /** Stores what is queued. After a fault it goes on from the stream's last sequence number. */
  async flush(): Promise<void> {
    if (this.#queue.length === 0) return;
    await this.#target.open(this.#queue.map(({ subject }) => subject));
    await this.#target.makeRoom(this.#queue);
    this.unconfirmed = true;
    let fruitless = 0;
    for (let tries = 1; this.#queue.length > 0; tries++) {
      const from = this.seq;
      const failure = await this.#send();
      if (!failure) break;
      if (!leavesDoubt(failure)) {
        this.unconfirmed = tries > 1 || !(failure as BridgeError).undelivered;
        throw failure;
      }
      await this.#catchUp();
      fruitless = this.seq > from ? 0 : fruitless + 1;
      if (fruitless === MOST_TRIES) throw failure;
    }
    this.unconfirmed = false;
  }

  /** Publishes the queue once, and takes off it what is acknowledged. Gives the failure, if there was one. */
  async #send(): Promise<unknown> {
    const { name } = this.#target;
    // With no duplicate window, the publisher never sends again what may have been stored.
    this.#publisher ??= new StreamPublisher(this.#js, -1, { stream: name, duplicateWindow: 0 });
    const publisher = this.#publisher;
    const before = publisher.acknowledged;
    let failure: unknown;
    try {
      await publisher.publish(this.#queue);
      await publisher.confirm();
    } catch (error) {
      this.close();
      // The publisher's own error counts messages from its start, and not from the archive's.
      failure = isKind(error, "broker", "timeout") ? error.cause ?? error : error;
    }
    const count = publisher.acknowledged - before;
    if (count === 0) return failure;
    const { stream, seq } = publisher.last!;
    if (stream !== name) throw this.#mismatch(`did not get a message, which went to ${stream}`);
    if (publisher.duplicates > 0) throw this.#mismatch("took a message for a duplicate");
    if (seq !== this.seq + count) throw this.#mismatch("got other messages during the import");
    this.#advanceTo(seq);
    return failure;
  }

  /** Takes off the queue what the stream stored without an acknowledgement arriving. */
  async #catchUp(): Promise<void> {
    const info = await this.#target.refresh();
    const to = info.state.last_seq;
    if (to < this.seq) throw this.#mismatch("lost messages that it had acknowledged");
    if (to - this.seq > this.#queue.length) throw this.#mismatch("got other messages during the import");
    const stretch = { subjects: [">"], from: this.seq + 1, to };
    let alike = 0;
    for await (const batch of readStream(this.#js, info, stretch, this.#js.broker.signal)) {
      alike += batch.filter((found) => isSame(this.#queue[found.stored.seq - stretch.from], found)).length;
    }
    this.#js.broker.check();
    if (alike < to - this.seq) throw this.#mismatch("lacks a message, or got another in its place");
    this.#advanceTo(to);
  }

  #advanceTo(seq: number): void {
    this.#queue.splice(0, seq - this.seq);
    this.seq = seq;
  }

  #mismatch(problem: string): BridgeError {
    return new BridgeError("data", `the stream ${this.#target.name} ${problem}, after sequence ${this.seq}`, {
      hint: "Stop whatever else publishes to it, remove it, and import again.",
    });
  }

  /** Lets go of the connection. */
  close(): void {
    this.#publisher?.close();
    this.#publisher = undefined;
  }
}

// The responder's end of streamed answers. A stream opens when its request arrives, so that a request which waits for
// its turn has signs of life, and is dropped if its requester goes meanwhile.
import { BridgeError, messageOf } from "../../common/errors.ts";
import { phrase, type Text } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { markHandled } from "../../common/wait.ts";
import type { Connection } from "../../connection/connection.ts";
import { hex, randomId } from "../../connection/frames.ts";
import type { Multiplexer } from "../../connection/multiplexer.ts";
import type { Broker } from "../../nats/broker.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import type { Message } from "../../nats/message.ts";
import { ASKS_FOR_STREAM, framesSubject, multiplexerFor, senderOf } from "./protocol.ts";

/** The most streams that are open at once, those of waiting requests included. */
const MOST_STREAMS = 4096;

/** The stream of one answer. */
export class AnswerStream {
  readonly id: string;
  #connection: Connection;
  /** Settles when all that was given to {@link write} has been sent. */
  #written: Promise<void> = Promise.resolve();
  #ended = false;

  constructor(id: string, connection: Connection) {
    this.id = id;
    this.#connection = connection;
  }

  /** Aborts, with the reason, when the requester can no longer get the answer. */
  get cancelled(): AbortSignal {
    return this.#connection.failed;
  }

  /** Makes sure that the requester is still there, and throws if it is not. */
  async confirm(broker: Broker): Promise<void> {
    const connection = this.#connection;
    if (connection.peer === undefined) {
      await connection.greeted();
    } else {
      // The server reports a frame that nobody took before it answers the flush.
      connection.heartbeat();
      await broker.flush().catch((error) => connection.fail(error));
    }
    connection.check();
  }

  /** Sends bytes after those of earlier calls, at the requester's pace. */
  write(bytes: Uint8Array): Promise<void> {
    if (this.#ended) return markHandled(Promise.reject(new BridgeError("usage", "the answer has been sent")));
    this.#written = markHandled(this.#written.then(() => this.#connection.write(bytes)));
    return this.#written;
  }

  /** Takes no more bytes, and waits until the earlier ones have been sent. */
  async drain(): Promise<void> {
    this.#ended = true;
    await this.#written;
    this.#connection.check();
  }

  /** Tells the requester that it has had everything. */
  end(): void {
    this.#connection.end();
  }

  /** Tells the requester that no answer will come. */
  abandon(): void {
    this.#connection.fail(new BridgeError("other", "the responder gave no answer"));
  }
}

/** The streams of one responder. */
export class AnswerStreams {
  #broker: Broker;
  #reporter: Reporter;
  #multiplexer: Multiplexer;
  /** The streams of the requests that wait, by reply subject: a backlog keeps only a message's bytes. */
  #waiting = new Map<string, AnswerStream>();
  #started = new Map<Message, AnswerStream>();
  /** Set if the broker does not let this responder take frames. */
  #refusal: BridgeError | undefined;

  /** Subscribes. The broker's next flush confirms that. */
  constructor(broker: Broker, reporter: Reporter) {
    this.#broker = broker;
    this.#reporter = reporter;
    const inbox = broker.inbox();
    broker.on((event) => {
      if (event.type === "refused" && event.subject === `${inbox}.*`) this.#refusal = event.error;
    });
    this.#multiplexer = multiplexerFor(broker, "requester", {
      inbox,
      onStray: (_, id, message) => {
        const requester = senderOf(message);
        const isStream = requester?.endsWith(`${framesSubject(ASKS_FOR_STREAM)}.${id}`);
        if (isStream) this.#multiplexer.reject(requester!, id, "reset", "it no longer has this request");
      },
    });
  }

  /** Opens the stream that a request asks for, if `mayPublish` allows the subject of its frames. */
  open({ reply }: Message, mayPublish: (subject: string) => boolean): void {
    const id = hex(randomId());
    const subject = `${framesSubject(reply)}.${id}`;
    if (this.#waiting.has(reply) || !mayPublish(subject)) return;
    if (this.#refusal) return this.#warnOfOnePiece(messageOf(this.#refusal));
    if (this.#multiplexer.size >= MOST_STREAMS) {
      return this.#warnOfOnePiece(`${MOST_STREAMS} streams are open`);
    }
    const connection = this.#multiplexer.add(id, () => subject);
    this.#waiting.set(reply, new AnswerStream(id, connection));
    connection.greet("open");
  }

  /** The stream of a request whose turn has come, if it has one. */
  of(request: Message): AnswerStream | undefined {
    const waiting = this.#waiting.get(request.reply);
    if (waiting && !this.#started.has(request)) {
      this.#waiting.delete(request.reply);
      this.#started.set(request, waiting);
    }
    return this.#started.get(request);
  }

  /** The same, once the requester is known to be there. It throws if the requester has gone. */
  async confirmed(request: Message): Promise<AnswerStream | undefined> {
    const stream = this.of(request);
    try {
      await stream?.confirm(this.#broker);
      return stream;
    } catch (error) {
      if (!(error instanceof PermissionRefused)) throw error;
      this.#warnOfOnePiece("this user may not publish below a reply subject, as under allow_responses");
      this.release(request);
    }
  }

  /** Ends a request's stream, after its answer. */
  end(request: Message): void {
    this.of(request)?.end();
    this.#forget(request);
  }

  /** Resets a request's stream, unless it has been ended. */
  release(request: Message): void {
    this.of(request)?.abandon();
    this.#forget(request);
  }

  /** Resets the streams of the requests that were never started, and unsubscribes. */
  async close(): Promise<void> {
    this.#refusal ??= new BridgeError("other", "the responder is stopping");
    for (const stream of [...this.#waiting.values(), ...this.#started.values()]) {
      stream.abandon();
      this.#multiplexer.remove(stream.id);
    }
    await this.#multiplexer.close();
  }

  #forget(request: Message): void {
    const stream = this.#started.get(request);
    this.#started.delete(request);
    if (stream) this.#multiplexer.remove(stream.id);
  }

  #warnOfOnePiece(why: Text): void {
    this.#reporter.warn(phrase`a request for a stream is answered in one piece: ${why}`);
  }
}

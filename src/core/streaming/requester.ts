// The requester's end of a streamed answer.
import { BridgeError, within } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import { formatDuration } from "../../common/units.ts";
import { after, onAbort } from "../../common/wait.ts";
import type { Connection } from "../../connection/connection.ts";
import type { Frame } from "../../connection/frames.ts";
import type { Multiplexer } from "../../connection/multiplexer.ts";
import type { Broker } from "../../nats/broker.ts";
import type { Message, MessageSource } from "../../nats/message.ts";
import { type SubscribeOptions, Subscription } from "../../nats/subscribe.ts";
import type { Endpoints } from "../endpoints.ts";
import { type Inbox, sendRequest } from "../request.ts";
import type { Draft } from "../sending/pack.ts";
import { answerSubject, ASKS_FOR_STREAM, framesSubject, multiplexerFor, senderOf } from "./protocol.ts";

/** One request whose answer may be streamed. Closing it before its end cancels the responder's work. */
export class StreamedRequest {
  #broker: Broker;
  #multiplexer: Multiplexer;
  /** Takes the answer of a responder that does not stream. */
  #inbox: Inbox;
  /** Takes the answer that follows a stream. */
  #ending: Subscription;
  #stream: { id: string; connection: Connection } | undefined;
  /** True from the sending of the request until its first sign of life. */
  #waiting = false;
  #answer: Message | undefined;

  /** Subscribes. The request follows on the same connection, so it need not wait for the server to confirm that. */
  constructor(broker: Broker, options: SubscribeOptions) {
    const reply = broker.inbox() + ASKS_FOR_STREAM;
    this.#inbox = { subject: reply, subscription: new Subscription(broker, [reply], options), shared: false };
    this.#ending = new Subscription(broker, [answerSubject(reply)], options);
    this.#broker = broker;
    this.#multiplexer = multiplexerFor(broker, "responder", {
      inbox: framesSubject(reply),
      onStray: (frame, id, message) => this.#onStray(frame, id, message),
    });
  }

  /** True once a responder has opened a stream. An answer that comes without one is in one piece. */
  get isStreamed(): boolean {
    return this.#stream !== undefined;
  }

  /** Sends the request, and gives the streamed bytes, if any. It ends once the answer has come. `limit` names `timeout`. */
  async *output(
    draft: Draft,
    endpoints: Endpoints,
    timeout: number,
    limit = "timeout",
  ): AsyncGenerator<Uint8Array> {
    this.#waiting = true;
    const ordinary = await sendRequest(draft, this.#inbox, endpoints);
    this.#answer = await this.#firstOf(ordinary, this.#inbox.subscription, timeout);
    this.#waiting = false;
    if (this.#stream) {
      try {
        yield* this.#stream.connection.read();
      } catch (error) {
        throw within("the answer was cut short", error);
      }
      this.#multiplexer.remove(this.#stream.id);
      this.#answer = await this.#firstOf(this.#ending.source, this.#ending, timeout);
    }
    if (this.#answer) return;
    const given = option(limit, formatDuration(timeout));
    throw new BridgeError("timeout", phrase`no answer on ${draft.subject} within ${given}`);
  }

  /** The source of the one answer, once {@link output} has ended. */
  get answers(): MessageSource {
    const batch = [this.#answer!];
    return async function* (): AsyncGenerator<Message[]> {
      yield batch;
    };
  }

  async close(): Promise<void> {
    this.#waiting = false;
    this.#inbox.subscription.close();
    this.#ending.close();
    this.#multiplexer.failAll(new BridgeError("other", "the requester has gone"));
    if (this.#stream) this.#multiplexer.remove(this.#stream.id);
    await this.#multiplexer.close();
  }

  /** The first message of a subscription's source, unless the subscription is closed or the time is up first. */
  async #firstOf(source: MessageSource, from: Subscription, timeout: number): Promise<Message | undefined> {
    const { signal } = this.#broker;
    const cancelTimer = after(timeout, () => from.close());
    const unlink = onAbort(signal, () => from.close());
    try {
      for await (const [message] of source(new AbortController().signal)) {
        if (message) return message;
      }
      signal?.throwIfAborted();
    } finally {
      cancelTimer();
      unlink();
    }
  }

  /** The first responder to open a stream is accepted. Any other is reset, and so never starts its work. */
  #onStray(frame: Frame, id: string, message: Message): void {
    const responder = senderOf(message);
    if (!responder) return;
    if (frame.type !== "open" || !this.#waiting || this.#stream) {
      return this.#multiplexer.reject(
        responder,
        id,
        "reset",
        "the requester has another answer, or has gone",
      );
    }
    const connection = this.#multiplexer.add(id, () => responder);
    this.#stream = { id, connection };
    connection.receive(frame);
    connection.greet("accept");
    this.#inbox.subscription.close();
  }
}

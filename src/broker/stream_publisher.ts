import { toText } from "../common/bytes.ts";
import { BridgeError } from "../common/errors.ts";
import { parseObject } from "../common/json.ts";
import { MiB } from "../common/limits.ts";
import { plural } from "../common/units.ts";
import { after, Wakeup } from "../common/wait.ts";
import type { Broker } from "./broker.ts";
import { ApiError, type JetStream, mayPass, retryDelay, Unavailable } from "./jetstream.ts";
import { type Message, type Outgoing, statusOf } from "./message.ts";
import type { Publisher } from "./publisher.ts";

const WINDOW_MESSAGES = 2048;
const WINDOW_BYTES = 8 * MiB;

/**
 * For how many milliseconds an acknowledgement shows that the stream has a leader. An election takes seconds, so
 * messages sent within this time cannot fall on both sides of one.
 */
const LEADER_PROOF = 500;

/** A stream's answer to a publish. */
export interface Ack {
  /** Where the message was stored. */
  seq: number;
  /** It had been stored before. */
  duplicate?: boolean;
  /** It was refused. */
  error?: { err_code: number; description: string };
}

/** Reads a stream's answer, or gives undefined for an answer from anything else that listens on the subject. */
export function parseAck({ data }: Message): Ack | undefined {
  const answer = data.length < 2000 ? parseObject(toText(data)) : undefined;
  return typeof answer?.stream === "string" && typeof answer.seq === "number"
    ? answer as unknown as Ack
    : undefined;
}

interface Entry {
  message: Outgoing;
  sends: number;
  ack?: Ack;
}

/**
 * Publishes to a stream with many messages in flight, and keeps their order through failures. Every message must
 * carry a `Nats-Msg-Id`, so that sending it again cannot store it twice.
 *
 * Order breaks if a message is lost and a later one is not. So messages are added to those in flight only while
 * acknowledgements are arriving; after any trouble the oldest is sent alone until it gets through.
 */
export class StreamPublisher implements Publisher {
  readonly maxBytes: number;
  /** Messages that the stream already had before this publisher sent them. */
  duplicates = 0;
  #js: JetStream;
  #broker: Broker;
  #inbox: string;
  #stop: (() => void)[];
  #changed = new Wakeup();
  /** Unconfirmed messages by number: `#head` is the oldest, `#unsent` the next to send, `#tail` the next to add. */
  #entries = new Map<number, Entry>();
  #head = 0;
  #unsent = 0;
  #tail = 0;
  #bytes = 0;
  /** Counts the new starts, so that failures of what was sent before one are not counted again. */
  #round = 0;
  #retries = 0;
  #resting = false;
  #confirming = false;
  #lastAck = -Infinity;
  #lastProgress = 0;
  #lastSeq = 0;
  #lastHeard = -1;
  #cancelTimer: (() => void) | undefined;
  #failure: unknown;

  /** Makes a publisher for a stream whose `max_msg_size` is given, if it has one. */
  constructor(js: JetStream, maxMessageSize = -1) {
    const broker = this.#broker = js.broker;
    this.#js = js;
    this.maxBytes = Math.min(broker.maxPayload, maxMessageSize > 0 ? maxMessageSize : Infinity);
    this.#inbox = `${broker.inbox()}.`;
    const answers = broker.listen(`${this.#inbox}*`, (answer) => this.#hear(answer));
    this.#stop = [
      () => answers.unsubscribe(),
      broker.on((event) => {
        if (event.type === "down") {
          this.#trouble(js.disconnected());
        } else if (event.type === "closed") this.#fail(event.error);
        else if (event.type === "refused") {
          const ours = [undefined, `${this.#inbox}*`, this.#entries.get(this.#head)?.message.subject];
          if (ours.includes(event.subject)) this.#fail(event.error);
        }
      }),
    ];
  }

  async publish(messages: readonly Outgoing[]): Promise<void> {
    if (this.#head === this.#tail) this.#lastProgress = performance.now();
    for (const message of messages) {
      this.#entries.set(this.#tail++, { message, sends: 0 });
      this.#bytes += message.data.length;
    }
    this.#send();
    await this.#until(() => this.#entries.size < WINDOW_MESSAGES && this.#bytes < WINDOW_BYTES);
  }

  confirm(): Promise<void> {
    this.#confirming = true;
    return this.#until(() => this.#entries.size === 0).finally(() => this.#confirming = false);
  }

  finish(): Promise<void> {
    return this.confirm();
  }

  /** Sends nothing more, and waits up to `ms` until the stream has answered the last message that was sent. */
  async abandon(ms: number): Promise<void> {
    this.#failure ??= new Error("the publisher was abandoned");
    for (
      const end = Date.now() + ms;
      this.#lastHeard < this.#unsent - 1 && this.#broker.up && Date.now() < end;
    ) {
      await this.#changed.wait(Math.min(20, end - Date.now()));
    }
  }

  close(): void {
    this.#failure ??= new Error("the publisher is closed");
    this.#cancelTimer?.();
    for (const stop of this.#stop) stop();
  }

  async #until(done: () => boolean): Promise<void> {
    while (!this.#failure && !done()) {
      this.#broker.check();
      await this.#changed.wait(Infinity, this.#broker.signal);
    }
    if (this.#failure) throw this.#failure;
  }

  #send(): void {
    if (this.#failure || this.#resting || this.#head === this.#tail) return;
    if (!this.#broker.up) {
      return this.#trouble(this.#js.disconnected());
    }
    const hasLeader = performance.now() - this.#lastAck < LEADER_PROOF;
    for (; this.#unsent < this.#tail && (hasLeader || this.#unsent === this.#head); this.#unsent++) {
      const entry = this.#entries.get(this.#unsent)!;
      if (entry.ack) continue;
      entry.sends++;
      const { subject, data, headers } = entry.message;
      try {
        this.#broker.send({ subject, data, headers, reply: `${this.#inbox}${this.#unsent}-${this.#round}` });
      } catch (cause) {
        return this.#fail(
          new BridgeError("broker", `cannot publish: ${(cause as Error).message}`, { cause }),
        );
      }
    }
    if (!this.#cancelTimer) this.#watch(performance.now());
  }

  /** Raises trouble if a timeout passes with no acknowledgement. One timer serves any number of messages. */
  #watch(since: number): void {
    this.#cancelTimer = after(since + this.#broker.timeout - performance.now(), () => {
      this.#cancelTimer = undefined;
      if (this.#lastProgress > since) {
        return this.#head === this.#tail ? undefined : this.#watch(this.#lastProgress);
      }
      this.#trouble(this.#broker.silence("the stream"));
    });
  }

  #hear(answer: Message): void {
    const [number, round] = answer.subject.slice(this.#inbox.length).split("-");
    const entry = this.#entries.get(+number);
    const ack = statusOf(answer) ? undefined : parseAck(answer);
    this.#lastHeard = +number;
    if (!entry || entry.ack) return;
    if (ack && !ack.error) {
      entry.ack = ack;
      return this.#advance();
    }
    if (+round !== this.#round || !(ack || statusOf(answer))) return;
    const error = ack ? new ApiError(ack.error!) : new Unavailable("no stream is taking this subject");
    if (mayPass(error)) return this.#trouble(error);
    this.#fail(new BridgeError("broker", error.message, { cause: error, undelivered: entry.sends === 1 }));
  }

  #advance(): void {
    for (let entry; (entry = this.#entries.get(this.#head))?.ack; this.#head++) {
      const { ack, sends, message } = entry;
      if (ack.duplicate && sends === 1) this.duplicates++;
      if (!ack.duplicate && ack.seq < this.#lastSeq) {
        return this.#fail(
          new BridgeError("data", `a change of leader stored message ${this.#head} out of order`),
        );
      }
      this.#lastSeq = Math.max(this.#lastSeq, ack.seq);
      this.#bytes -= message.data.length;
      this.#entries.delete(this.#head);
      this.#lastAck = this.#lastProgress = performance.now();
      this.#retries = 0;
    }
    this.#unsent = Math.max(this.#unsent, this.#head);
    this.#send();
    this.#changed.notify();
  }

  #trouble(error: BridgeError): void {
    if (this.#failure || this.#resting || this.#head === this.#tail) return;
    // What was never sent can wait for a reconnection without limit. What was sent cannot: the stream remembers
    // an id only for its duplicate window.
    const canWait = !this.#broker.up && !this.#confirming && this.#entries.get(this.#head)!.sends === 0;
    if (canWait) this.#lastProgress = performance.now();
    else if (performance.now() - this.#lastProgress >= this.#js.patience) return this.#fail(error);
    this.#cancelTimer?.();
    this.#round++;
    this.#resting = true;
    this.#cancelTimer = after(retryDelay(this.#retries++), () => {
      [this.#resting, this.#cancelTimer, this.#unsent, this.#lastAck] = [
        false,
        undefined,
        this.#head,
        -Infinity,
      ];
      this.#send();
    });
  }

  #fail(error: BridgeError): void {
    const { kind, message, hint, undelivered } = error;
    const progress = this.#tail > 1 ? `; ${plural(this.#head, "message")} had been acknowledged` : "";
    this.#failure ??= new BridgeError(kind, message + progress, { cause: error, hint, undelivered });
    this.#changed.notify();
  }
}

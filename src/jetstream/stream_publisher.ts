import { BridgeError } from "../common/errors.ts";
import { MiB } from "../common/limits.ts";
import { formatDuration } from "../common/units.ts";
import { after, Condition } from "../common/wait.ts";
import { type Ack, describeProgress, domainOf, parseAck, refusalHint } from "./acks.ts";
import type { Broker } from "../nats/broker.ts";
import { ApiError, type JetStream, mayPass, retryDelay, Unavailable } from "./jetstream.ts";
import { type Message, type Outgoing, statusOf } from "../nats/message.ts";
import { PATIENCE, type Publisher } from "../nats/publisher.ts";

const WINDOW_MESSAGES = 2048;
const WINDOW_BYTES = 8 * MiB;

/**
 * For how many milliseconds an acknowledgement shows that the stream has a leader. An election takes seconds, so
 * messages sent within this time cannot fall on both sides of one.
 */
const LEADER_PROOF = 500;

/** Milliseconds without progress after which the user is told of the wait. */
const QUIET = 3000;

/** What is known of the stream that should answer. */
export interface Destination {
  /** Its name. Another stream's answer counts only if this one gives none, as when the subject is mapped. */
  stream?: string;
  /** Take an acknowledgement from any domain. Default: only from the one that the API calls go to. */
  anyDomain?: boolean;
  /** Milliseconds for which it knows a message that is sent again. Default: long enough. */
  duplicateWindow?: number;
  /** Set if no stream is known to exist: the error to give, without patience, should none answer at first. */
  absent?: BridgeError;
}

interface Entry {
  message: Outgoing;
  sends: number;
  /** Sends that were not refused, any of which may have been stored, and the time of the first. */
  open: number;
  sentAt: number;
  ack?: Ack;
  /** A refusal, or another stream's acknowledgement. It stands unless the wanted stream acknowledges soon. */
  doubt?: Ack;
}

/**
 * Publishes to a stream with many messages in flight, and keeps their order through failures. Every message must
 * carry a `Nats-Msg-Id`, so that sending it again cannot store it twice.
 *
 * Order breaks if a message is lost and a later one is not. So messages are added to those in flight only while
 * acknowledgements are arriving; after any trouble the oldest is sent alone until it gets through.
 */
export class StreamPublisher implements Publisher {
  /** Messages that the stream already had before this publisher sent them. */
  duplicates = 0;
  /** The acknowledgement of the first of those. */
  firstDuplicate: Ack | undefined;
  /** The latest acknowledgement. */
  last: Ack | undefined;
  #maxMessageSize: number;
  #destination: Destination;
  #domain: string | undefined;
  #js: JetStream;
  #broker: Broker;
  #inbox: string;
  #stop: (() => void)[];
  #changed = new Condition();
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
  #lastSeqs = new Map<string, number>();
  /** Entries whose `doubt` is a refusal. Nothing is sent while there is one. */
  #refused = 0;
  /** A refusal has proved to be another stream's, so the wanted one gets a whole timeout. */
  #othersRefuse = false;
  /** Another domain that has acknowledged. */
  #foreign: string | undefined;
  #cancelDoubt: (() => void) | undefined;
  #toldOf = -1;
  #lastHeard = -1;
  #cancelTimer: (() => void) | undefined;
  #failure: unknown;

  /** Makes a publisher for a stream whose `max_msg_size` is given, if it has one. */
  constructor(js: JetStream, maxMessageSize = -1, destination: Destination = {}) {
    const broker = this.#broker = js.broker;
    this.#js = js;
    this.#maxMessageSize = maxMessageSize > 0 ? maxMessageSize : Infinity;
    this.#destination = { ...destination };
    this.#domain = destination.anyDomain ? undefined : domainOf(js);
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

  get maxBytes(): number {
    return Math.min(this.#broker.maxPayload, this.#maxMessageSize);
  }

  /** How many messages have been acknowledged, with none missing before them. */
  get acknowledged(): number {
    return this.#head;
  }

  async publish(messages: readonly Outgoing[]): Promise<void> {
    if (this.#head === this.#tail) this.#lastProgress = performance.now();
    for (const message of messages) {
      this.#entries.set(this.#tail++, { message, sends: 0, open: 0, sentAt: 0 });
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
    this.#cancelDoubt?.();
    for (const stop of this.#stop) stop();
  }

  async #until(done: () => boolean): Promise<void> {
    while (!this.#failure && !done()) {
      this.#broker.check();
      await this.#changed.wait(QUIET / 3, this.#broker.signal);
      if (this.#failure || done() || this.#toldOf === this.#head || !this.#broker.up) continue;
      if (performance.now() - this.#lastProgress < QUIET) continue;
      this.#toldOf = this.#head;
      this.#broker.notice(`still waiting for a stream to acknowledge message ${this.#head + 1}`);
    }
    if (this.#failure) throw this.#failure;
  }

  #send(): void {
    if (this.#failure || this.#resting || this.#refused > 0 || this.#head === this.#tail) return;
    if (!this.#broker.connected) return this.#trouble(this.#js.disconnected());
    const now = performance.now();
    const hasLeader = now - this.#lastAck < LEADER_PROOF;
    for (; this.#unsent < this.#tail && (hasLeader || this.#unsent === this.#head); this.#unsent++) {
      const entry = this.#entries.get(this.#unsent)!;
      if (entry.ack) continue;
      const { duplicateWindow = Infinity } = this.#destination;
      if (entry.open > 0 && now - entry.sentAt >= duplicateWindow) {
        const window = `the stream's duplicate_window (${formatDuration(duplicateWindow)})`;
        const problem = `message ${
          this.#unsent + 1
        } had no answer, and after ${window} it could be stored twice`;
        return this.#fail(new BridgeError("broker", problem));
      }
      const { subject, data, headers, headerBlock } = entry.message;
      const reply = `${this.#inbox}${this.#unsent}-${this.#round}`;
      try {
        this.#broker.send({ subject, data, headers, headerBlock, reply });
      } catch (cause) {
        return this.#fail(
          new BridgeError("broker", `cannot publish: ${(cause as Error).message}`, { cause }),
        );
      }
      entry.sends++;
      if (entry.open++ === 0) entry.sentAt = now;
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
      const { absent } = this.#destination;
      if (this.#head === this.#tail || this.#refused > 0) return;
      if (this.#foreign !== undefined && !this.last) {
        const problem = `only a stream in another domain (${this.#foreign || "unnamed"}) acknowledged`;
        this.#trouble(new BridgeError("broker", problem, { hint: "Name the domain with --js-domain." }));
      } else if (absent && !this.last) {
        const hint =
          "Something listens there, and did not acknowledge: a subscriber, or a stream with no_ack.";
        this.#fail(new BridgeError("broker", absent.message, { hint }));
      } else this.#trouble(this.#broker.silence("the stream"));
    });
  }

  #hear(answer: Message): void {
    const [number, round] = answer.subject.slice(this.#inbox.length).split("-");
    const entry = this.#entries.get(+number);
    const ack = statusOf(answer) ? undefined : parseAck(answer);
    if (ack && !ack.error && this.#domain !== undefined && (ack.domain ?? "") !== this.#domain) {
      this.#foreign = ack.domain ?? "";
      return;
    }
    this.#lastHeard = +number;
    if (!entry || entry.ack || this.#failure) return;
    const wanted = (this.#destination.stream ?? ack?.stream) === ack?.stream;
    if (ack && !ack.error && wanted) {
      if (entry.doubt?.error) {
        this.#refused--;
        this.#othersRefuse = true;
      }
      entry.ack = ack;
      return this.#advance();
    }
    const passing = ack
      ? ack.error && mayPass(new ApiError(ack.error)) && new ApiError(ack.error)
      : statusOf(answer) && new Unavailable("no stream is taking this subject");
    if (passing) {
      if (!ack) entry.open--;
      if (+round === this.#round) this.#trouble(passing);
    } else if (ack && (!entry.doubt || wanted) && (!ack.error || +round === this.#round)) {
      this.#refused += Number(!!ack.error) - Number(!!entry.doubt?.error);
      entry.doubt = ack;
      this.#doubt();
    }
  }

  /** Gives the wanted stream a moment to acknowledge the oldest message, and then lets the doubtful answer stand. */
  #doubt(): void {
    const head = this.#head;
    if (this.#cancelDoubt || this.#refused === 0 && !this.#entries.get(head)?.doubt) return;
    this.#cancelDoubt = after(this.#domain ? 1000 : 200, () => {
      this.#cancelDoubt = undefined;
      if (this.#failure) return;
      const entries = [...this.#entries.values()];
      const doubt = head === this.#head ? entries[0]?.doubt : undefined;
      if (doubt && !doubt.error) {
        this.#destination.stream = undefined;
        for (const entry of entries) if (!entry.doubt?.error) entry.ack ??= entry.doubt;
        return this.#advance();
      }
      // What was on its way behind a refused message may still be stored, and must be counted.
      const answered = entries.every(({ open, ack, doubt }) => open === 0 || ack || doubt);
      const late = performance.now() - this.#lastProgress >= this.#broker.timeout;
      const refused = entries.find(({ ack, doubt }) => !ack && doubt?.error);
      if (!refused || !(late || doubt && answered && !this.#othersRefuse)) return this.#doubt();
      const cause = new ApiError(refused.doubt!.error!);
      const undelivered = refused.open === 1 && this.#foreign === undefined;
      this.#fail(
        new BridgeError("broker", cause.message, { cause, hint: refusalHint(refused.doubt!), undelivered }),
      );
    });
  }

  #advance(): void {
    for (let entry; (entry = this.#entries.get(this.#head))?.ack; this.#head++) {
      const { ack, sends, message } = entry;
      if (ack.duplicate && sends === 1) {
        this.duplicates++;
        this.firstDuplicate ??= ack;
      }
      const stream = ack.domain ? `${ack.domain}.${ack.stream}` : ack.stream;
      const lastSeq = this.#lastSeqs.get(stream) ?? 0;
      if (!ack.duplicate && ack.seq < lastSeq) {
        return this.#fail(
          new BridgeError("data", `a change of leader stored message ${this.#head} out of order`),
        );
      }
      this.#lastSeqs.set(stream, Math.max(lastSeq, ack.seq));
      this.last = ack;
      this.#bytes -= message.data.length;
      this.#entries.delete(this.#head);
      this.#lastAck = this.#lastProgress = performance.now();
      this.#retries = 0;
    }
    this.#unsent = Math.max(this.#unsent, this.#head);
    this.#doubt();
    this.#send();
    this.#changed.notify();
  }

  #trouble(error: BridgeError): void {
    if (this.#failure || this.#resting || this.#head === this.#tail) return;
    const { sends, open } = this.#entries.get(this.#head)!;
    const { absent } = this.#destination;
    if (absent && !this.last && sends >= 2 && open === 0) {
      return this.#fail(
        new BridgeError(absent.kind, absent.message, { hint: absent.hint, undelivered: true }),
      );
    }
    // What was never sent can wait for a reconnection without limit. What was sent cannot: the stream remembers
    // an id only for its duplicate window.
    const canWait = !this.#broker.connected && !this.#confirming && sends === 0;
    const patience = this.last || absent ? PATIENCE * this.#broker.timeout : this.#js.patience;
    if (canWait) this.#lastProgress = performance.now();
    else if (performance.now() - this.#lastProgress >= patience) return this.#fail(error);
    this.#cancelTimer?.();
    this.#round++;
    this.#resting = true;
    this.#cancelTimer = after(retryDelay(this.#retries++), () => {
      this.#resting = false;
      this.#cancelTimer = undefined;
      this.#unsent = this.#head;
      this.#lastAck = -Infinity;
      this.#send();
    });
  }

  #fail(error: BridgeError): void {
    const { kind, message, hint, undelivered } = error;
    const later = [...this.#entries].filter(([, { ack }]) => ack).map(([number]) => number + 1);
    const unknown = undelivered && this.#refused === 0
      ? 0
      : [...this.#entries.values()].filter(({ open, ack, doubt }) => open > 0 && !ack && !doubt?.error)
        .length;
    const progress = this.#tail > 1 ? `; ${describeProgress(this.#head, later, unknown)}` : "";
    this.#failure ??= new BridgeError(kind, message + progress, { cause: error, hint, undelivered });
    this.#changed.notify();
  }
}

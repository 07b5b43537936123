import { BridgeError, hintOf, messageOf } from "../common/errors.ts";
import { option, phrase } from "../common/phrase.ts";
import { formatDuration } from "../common/units.ts";
import { after, Condition } from "../common/wait.ts";
import { type Ack, domainOf, parseAck, refusalHint } from "./acks.ts";
import type { Broker, BrokerEvent } from "../nats/broker.ts";
import { ApiError, type JetStream, mayPass, retryDelay, Unavailable } from "./jetstream.ts";
import { type Message, type Outgoing, statusOf } from "../nats/message.ts";
import { PATIENCE, type Publisher } from "../nats/publisher.ts";
import { type InFlight, PublishWindow } from "./publish_window.ts";

/**
 * For how many milliseconds an acknowledgement shows that the stream has a leader. An election takes seconds, so
 * messages sent within this time cannot fall on both sides of one.
 */
const LEADER_PROOF = 500;

/** Milliseconds without progress after which the user is told of the wait. */
const NOTICE_AFTER = 3000;

/** Milliseconds that the wanted stream has to acknowledge after another answer. A domain may be across a leaf link. */
const GRACE_PERIOD = 200;
const GRACE_PERIOD_IN_DOMAIN = 1000;

/** What is known of the stream that should answer. */
export interface Destination {
  /** Its name. Another stream's answer counts only if this one gives none, as when the subject is mapped. */
  stream?: string;
  /** Take an acknowledgement from any domain. Default: only from the one that the API calls go to. */
  anyDomain?: boolean;
  /** Milliseconds for which it knows a message that is sent again. Default: long enough. */
  duplicateWindow?: number;
  /** Set if no stream is known to exist: the error to give, without retrying, should none answer at first. */
  absent?: BridgeError;
}

/**
 * - `sending`: messages go out, unless one in the window is refused.
 * - `backing-off`: after a fault that may pass, it waits before it starts again from the oldest message.
 * - `stopped`: it has failed or been closed, for good.
 */
type State = { name: "sending" } | { name: "backing-off" } | { name: "stopped"; error: Error };

/**
 * Publishes to a stream with many messages in flight, and keeps their order through failures. Every message must
 * carry a `Nats-Msg-Id`, so that sending it again cannot store it twice.
 *
 * Order breaks if a message is lost and a later one is not. So messages are added to those in flight only while
 * acknowledgements are arriving; after any fault the oldest is sent alone until it gets through.
 */
export class StreamPublisher implements Publisher {
  /** Messages that the stream already had before this publisher sent them. */
  duplicates = 0;
  /** The acknowledgement of the first of those. */
  firstDuplicate: Ack | undefined;
  /** The latest acknowledgement. */
  last: Ack | undefined;
  /** The messages that `duplicates` counts. One that was sent twice is not among them: its first copy may be stored. */
  readonly repeats: WeakSet<Outgoing> = new WeakSet();
  #js: JetStream;
  #broker: Broker;
  #maxMessageSize: number;
  #destination: Destination;
  /** The domain that an acknowledgement must come from, if it matters. */
  #domain: string | undefined;
  #inbox: string;
  #stopListening: () => void;
  #changed = new Condition();

  #state: State = { name: "sending" };
  #window = new PublishWindow();
  #nextToSend = 0;
  #lastAnswered = -1;
  /** Counts the new starts, so that failures of what was sent before one are not counted again. */
  #round = 0;
  /** New starts since the last acknowledgement. */
  #retries = 0;
  /** True while the caller waits in {@link confirm}. */
  #confirming = false;
  #lastAckAt = -Infinity;
  #lastProgressAt = 0;
  /** The highest sequence number that each stream has acknowledged. */
  #lastSeqs = new Map<string, number>();
  /** A refusal has proved to be another stream's, so the wanted one gets a whole timeout. */
  #otherStreamRefuses = false;
  /** Another domain that has acknowledged. */
  #otherDomain: string | undefined;
  /** The message that the user was last told of waiting for. */
  #waitNoticeFor = -1;
  /** The timer of the state: the timeout while sending, and the delay while backing off. */
  #cancelTimer: (() => void) | undefined;
  #cancelGracePeriod: (() => void) | undefined;

  /** Makes a publisher for a stream whose `max_msg_size` is given, if it has one. */
  constructor(js: JetStream, maxMessageSize = -1, destination: Destination = {}) {
    const { broker } = js;
    this.#js = js;
    this.#broker = broker;
    this.#maxMessageSize = maxMessageSize > 0 ? maxMessageSize : Infinity;
    this.#destination = { ...destination };
    this.#domain = destination.anyDomain ? undefined : domainOf(js);
    this.#inbox = `${broker.inbox()}.`;
    const answers = broker.listen(`${this.#inbox}*`, (answer) => this.#onAnswer(answer));
    const unwatch = broker.on((event) => this.#onEvent(event));
    this.#stopListening = () => {
      answers.unsubscribe();
      unwatch();
    };
  }

  get maxBytes(): number {
    return Math.min(this.#broker.maxPayload, this.#maxMessageSize);
  }

  /** How many messages have been acknowledged, with none missing before them. */
  get acknowledged(): number {
    return this.#window.head;
  }

  async publish(messages: readonly Outgoing[]): Promise<void> {
    if (this.#window.isEmpty) this.#lastProgressAt = performance.now();
    for (const message of messages) this.#window.add(message);
    this.#send();
    await this.#until(() => !this.#window.isFull);
  }

  async confirm(): Promise<void> {
    this.#confirming = true;
    try {
      await this.#until(() => this.#window.isEmpty);
    } finally {
      this.#confirming = false;
    }
  }

  finish(): Promise<void> {
    return this.confirm();
  }

  /** Publishes one message and waits for it. `ifNotStored` runs if it is known that no stream has this very message. */
  async publishOne(message: Outgoing, ifNotStored?: () => Promise<void>): Promise<void> {
    try {
      await this.publish([message]);
      await this.confirm();
    } catch (error) {
      if (error instanceof BridgeError && error.undelivered) await ifNotStored?.();
      throw error;
    }
    if (this.repeats.has(message)) await ifNotStored?.();
  }

  /** Sends nothing more, and waits up to `ms` until the stream has answered the last message that was sent. */
  async abandon(ms: number): Promise<void> {
    this.#stop(new Error("the publisher was abandoned"));
    await this.#changed.until(() => this.#lastAnswered >= this.#nextToSend - 1 || !this.#broker.up, ms);
  }

  close(): void {
    this.#stop(new Error("the publisher is closed"));
    this.#cancelTimer?.();
    this.#cancelGracePeriod?.();
    this.#stopListening();
  }

  async #until(done: () => boolean): Promise<void> {
    const isOver = (): boolean => this.#state.name === "stopped" || done();
    while (!isOver()) {
      this.#broker.check();
      await this.#changed.wait(NOTICE_AFTER / 3, this.#broker.signal);
      if (!isOver()) this.#noticeLongWait();
    }
    if (this.#state.name === "stopped") throw this.#state.error;
  }

  #noticeLongWait(): void {
    const { head } = this.#window;
    if (this.#waitNoticeFor === head || !this.#broker.up || this.#sinceProgress < NOTICE_AFTER) return;
    this.#waitNoticeFor = head;
    this.#broker.notice(`still waiting for a stream to acknowledge message ${head + 1}`);
  }

  get #sinceProgress(): number {
    return performance.now() - this.#lastProgressAt;
  }

  #send(): void {
    const window = this.#window;
    if (this.#state.name !== "sending" || window.hasRefusal || window.isEmpty) return;
    if (!this.#broker.connected) return this.#backOff(this.#js.disconnected());
    const now = performance.now();
    const hasLeader = now - this.#lastAckAt < LEADER_PROOF;
    const end = hasLeader ? window.tail : window.head + 1;
    for (; this.#nextToSend < end; this.#nextToSend++) {
      const failure = this.#sendOne(this.#nextToSend, now);
      if (failure) return this.#fail(failure);
    }
    if (!this.#cancelTimer) this.#startTimeout(performance.now());
  }

  /** Gives the reason if the message cannot be sent. */
  #sendOne(number: number, now: number): BridgeError | undefined {
    const entry = this.#window.get(number)!;
    if (entry.state === "stored") return;
    const { duplicateWindow = Infinity } = this.#destination;
    if (entry.liveSends > 0 && now - entry.firstLiveSendAt >= duplicateWindow) {
      const limit = `the stream's duplicate_window (${formatDuration(duplicateWindow)})`;
      const problem = `message ${number + 1} had no answer, and after ${limit} it could be stored twice`;
      return new BridgeError("broker", problem);
    }
    const { subject, data, headers, headerBlock } = entry.message;
    const reply = `${this.#inbox}${number}-${this.#round}`;
    try {
      this.#broker.send({ subject, data, headers, headerBlock, reply });
    } catch (cause) {
      return new BridgeError("broker", `cannot publish: ${(cause as Error).message}`, { cause });
    }
    if (entry.liveSends === 0) entry.firstLiveSendAt = now;
    entry.liveSends++;
    entry.sends++;
  }

  /** One timer serves any number of messages. */
  #startTimeout(since: number): void {
    this.#cancelTimer = after(since + this.#broker.timeout - performance.now(), () => {
      this.#cancelTimer = undefined;
      if (this.#window.isEmpty) return;
      if (this.#lastProgressAt > since) this.#startTimeout(this.#lastProgressAt);
      else if (!this.#window.hasRefusal) this.#onTimeout();
    });
  }

  #onTimeout(): void {
    const { absent } = this.#destination;
    if (this.#otherDomain !== undefined && !this.last) {
      const problem = `only a stream in another domain (${this.#otherDomain || "unnamed"}) acknowledged`;
      const hint = phrase`Name the domain with ${option("js-domain")}.`;
      this.#backOff(new BridgeError("broker", problem, { hint }));
    } else if (absent && !this.last) {
      const hint = "Something listens there, and did not acknowledge: a subscriber, or a stream with no_ack.";
      this.#fail(new BridgeError("broker", messageOf(absent), { hint }));
    } else {
      this.#backOff(this.#broker.silence("the stream"));
    }
  }

  #onEvent(event: BrokerEvent): void {
    if (event.type === "down") {
      this.#backOff(this.#js.disconnected());
      this.#changed.notify();
    } else if (event.type === "closed") {
      this.#fail(event.error);
    } else if (event.type === "refused") {
      const ours = [undefined, `${this.#inbox}*`, this.#window.oldest?.message.subject];
      if (ours.includes(event.subject)) this.#fail(event.error);
    }
  }

  #onAnswer(answer: Message): void {
    const [number, round] = answer.subject.slice(this.#inbox.length).split("-");
    const status = statusOf(answer);
    const ack = status ? undefined : parseAck(answer);
    if (ack && !ack.error && this.#domain !== undefined && (ack.domain ?? "") !== this.#domain) {
      this.#otherDomain = ack.domain ?? "";
      return;
    }
    this.#lastAnswered = Number(number);
    if (this.#state.name === "stopped") return this.#changed.notify();
    const entry = this.#window.get(Number(number));
    if (!entry || entry.state === "stored") return;
    const isThisRound = Number(round) === this.#round;
    if (status) {
      entry.liveSends--;
      if (isThisRound) this.#backOff(new Unavailable("no stream is taking this subject"));
    } else if (ack?.error) {
      if (isThisRound) this.#onRefusal(entry, ack);
    } else if (ack) {
      this.#onAck(entry, ack);
    }
  }

  #isFromWantedStream({ stream }: Ack): boolean {
    return (this.#destination.stream ?? stream) === stream;
  }

  #onAck(entry: InFlight, ack: Ack): void {
    if (this.#isFromWantedStream(ack)) {
      if (entry.state === "refused") this.#otherStreamRefuses = true;
      this.#window.answer(entry, "stored", ack);
      this.#advance();
    } else if (entry.state === "unanswered") {
      this.#window.answer(entry, "stored-elsewhere", ack);
      this.#startGracePeriod();
    }
  }

  #onRefusal(entry: InFlight, ack: Ack): void {
    const error = new ApiError(ack.error!);
    if (mayPass(error)) {
      this.#backOff(error);
    } else if (entry.state === "unanswered" || this.#isFromWantedStream(ack)) {
      this.#window.answer(entry, "refused", ack);
      this.#startGracePeriod();
    }
  }

  /** Gives the wanted stream a moment to acknowledge, before a refusal or another stream's answer counts. */
  #startGracePeriod(): void {
    const { head, hasRefusal, oldest } = this.#window;
    const isNeeded = hasRefusal || oldest?.state === "stored-elsewhere";
    if (this.#cancelGracePeriod || !isNeeded) return;
    this.#cancelGracePeriod = after(this.#domain ? GRACE_PERIOD_IN_DOMAIN : GRACE_PERIOD, () => {
      this.#cancelGracePeriod = undefined;
      if (this.#state.name === "stopped") return;
      // A message that has become the oldest meanwhile gets a period of its own.
      const waited = this.#window.get(head);
      if (waited?.state === "stored-elsewhere") this.#acceptOtherStream();
      else this.#failIfRefused(waited?.state === "refused");
    });
  }

  #acceptOtherStream(): void {
    this.#destination.stream = undefined;
    for (const entry of this.#window.all()) {
      if (entry.state === "stored-elsewhere") this.#window.answer(entry, "stored", entry.ack!);
    }
    this.#advance();
  }

  #failIfRefused(oldestIsRefused: boolean): void {
    const entries = this.#window.all();
    const refused = entries.find(({ state }) => state === "refused");
    // What was on its way behind a refused message may still be stored, and must be counted.
    const allAnswered = entries.every(({ state, liveSends }) => liveSends === 0 || state !== "unanswered");
    const isCertain = oldestIsRefused && allAnswered && !this.#otherStreamRefuses;
    const timedOut = this.#sinceProgress >= this.#broker.timeout;
    if (!refused || !(isCertain || timedOut)) return this.#startGracePeriod();
    const ack = refused.ack!;
    const cause = new ApiError(ack.error!);
    const undelivered = refused.liveSends === 1 && this.#otherDomain === undefined;
    this.#fail(new BridgeError("broker", messageOf(cause), { cause, hint: refusalHint(ack), undelivered }));
  }

  /** Takes the stored messages off the front of the window, and sends more. */
  #advance(): void {
    const window = this.#window;
    while (window.oldest?.state === "stored") {
      const ack = window.oldest.ack!;
      if (ack.duplicate && window.oldest.sends === 1) {
        this.duplicates++;
        this.repeats.add(window.oldest.message);
        this.firstDuplicate ??= ack;
      }
      const stream = ack.domain ? `${ack.domain}.${ack.stream}` : ack.stream;
      const lastSeq = this.#lastSeqs.get(stream) ?? 0;
      if (!ack.duplicate && ack.seq < lastSeq) {
        const problem = `a change of leader stored message ${window.head} out of order`;
        return this.#fail(new BridgeError("data", problem));
      }
      this.#lastSeqs.set(stream, Math.max(lastSeq, ack.seq));
      this.last = ack;
      window.removeOldest();
      this.#lastAckAt = performance.now();
      this.#lastProgressAt = this.#lastAckAt;
      this.#retries = 0;
    }
    this.#nextToSend = Math.max(this.#nextToSend, window.head);
    this.#startGracePeriod();
    this.#send();
    this.#changed.notify();
  }

  /** Starts again after a delay, or fails with `error` if the time for that has run out. */
  #backOff(error: BridgeError): void {
    const { oldest } = this.#window;
    if (this.#state.name !== "sending" || !oldest) return;
    const { absent } = this.#destination;
    if (absent && !this.last && oldest.sends >= 2 && oldest.liveSends === 0) {
      const options = { hint: hintOf(absent), undelivered: true };
      return this.#fail(new BridgeError(absent.kind, messageOf(absent), options));
    }
    // What was never sent can wait for a reconnection without limit. What was sent cannot: the stream remembers
    // an id only for its duplicate window.
    const canWait = !this.#broker.connected && !this.#confirming && oldest.sends === 0;
    const retryTime = this.last || absent ? PATIENCE * this.#broker.timeout : this.#js.patience;
    if (canWait) this.#lastProgressAt = performance.now();
    else if (this.#sinceProgress >= retryTime) return this.#fail(error);
    this.#cancelTimer?.();
    this.#state = { name: "backing-off" };
    this.#cancelTimer = after(retryDelay(this.#retries), () => this.#startAgain());
    this.#round++;
    this.#retries++;
  }

  #startAgain(): void {
    this.#cancelTimer = undefined;
    this.#nextToSend = this.#window.head;
    this.#lastAckAt = -Infinity;
    if (this.#state.name === "backing-off") this.#state = { name: "sending" };
    this.#send();
  }

  #fail(error: BridgeError): void {
    const { kind, undelivered } = error;
    const progress = this.#window.tail > 1 ? `; ${this.#window.describe(undelivered)}` : "";
    const message = phrase`${messageOf(error)}${progress}`;
    this.#stop(new BridgeError(kind, message, { cause: error, hint: hintOf(error), undelivered }));
    this.#changed.notify();
  }

  /** The first reason is the one that callers get. */
  #stop(error: Error): void {
    if (this.#state.name !== "stopped") this.#state = { name: "stopped", error };
  }
}

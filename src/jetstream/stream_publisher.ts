// Publishing with acknowledgements. The client's own JetStream `publish` takes the first answer to a message. That may
// come from a subscriber, or from a stream across a leaf link while the wanted stream refuses. So this hears every answer.
import { BridgeError, hintOf, messageOf } from "../common/errors.ts";
import { MiB } from "../common/limits.ts";
import { option, phrase } from "../common/phrase.ts";
import { formatDuration } from "../common/units.ts";
import { after, Condition } from "../common/wait.ts";
import { type Ack, describeProgress, domainOf, parseAck, refusalHint } from "./acks.ts";
import type { Broker, BrokerEvent } from "../nats/broker.ts";
import { ApiError, type JetStream, mayPass, retryDelay, Unavailable } from "./jetstream.ts";
import { type Message, type Outgoing, statusOf } from "../nats/message.ts";
import { PATIENCE, type Publisher } from "../nats/publisher.ts";

/** The most that may wait for an acknowledgement. */
const WINDOW_MESSAGES = 2048;
const WINDOW_BYTES = 8 * MiB;

/**
 * For how many milliseconds an acknowledgement shows that the stream has a leader. An election takes seconds, so
 * messages sent within this time cannot fall on both sides of one.
 */
const LEADER_PROOF = 500;

/** Milliseconds without progress after which the user is told of the wait. */
const NOTICE_AFTER = 3000;

/**
 * Several streams may take one subject, and a refusal does not say which domain it came from. So after a refusal, or
 * another stream's acknowledgement, the wanted stream still has this many milliseconds to answer. It has longer in a
 * named domain, which may be across a leaf link.
 */
const GRACE_PERIOD = 200;
const GRACE_PERIOD_IN_DOMAIN = 1000;

/** What is known of the stream that should answer. */
export interface Destination {
  /** Its name. Another stream's answer counts only if this one gives none, as when the subject is mapped. */
  stream?: string;
  /** Take an acknowledgement from any domain. Default: only from the one that the API calls go to. */
  anyDomain?: boolean;
  /** Milliseconds for which the stream remembers a message's id. Default: long enough. */
  duplicateWindow?: number;
  /** Set if no stream is known to exist: the error to give, without retrying, should none answer at first. */
  absent?: BridgeError;
}

/** Whether the stream has a message. */
export type Fate = "stored" | "absent" | "unknown";

/** A message that has been taken, and is not yet acknowledged together with all before it. */
interface InFlight {
  readonly message: Outgoing;
  /** The acknowledgement or the refusal. An acknowledgement replaces a refusal, which was then another stream's. */
  answer?: Ack;
  /** An acknowledgement from another stream than the wanted one. */
  otherAck?: Ack;
  sends: number;
  /** The sends that may have reached a stream, and the time of the first of them. */
  liveSends: number;
  firstLiveSendAt: number;
}

function isStored({ answer }: InFlight): boolean {
  return answer !== undefined && !answer.error;
}

/** True if a stream may have stored the message, and has yet to say so. */
function isAwaited({ answer, liveSends }: InFlight): boolean {
  return answer === undefined && liveSends > 0;
}

/**
 * Publishes to a stream with many messages in flight, and keeps their order through failures. Every message must
 * carry a `Nats-Msg-Id`, so that sending it again cannot store it twice.
 *
 * Order breaks if a message is lost and a later one is not. So messages are added to those in flight only while
 * acknowledgements are arriving; after any fault the oldest is sent alone until it gets through.
 */
export class StreamPublisher implements Publisher {
  /** How many messages have been acknowledged, with none missing before them. It is also the oldest one's number. */
  acknowledged = 0;
  /** Messages that the stream already had before this publisher sent them. */
  duplicates = 0;
  /** The acknowledgement of the first of those. */
  firstDuplicate: Ack | undefined;
  /** The latest acknowledgement. */
  last: Ack | undefined;
  /** The messages that `duplicates` counts. One that was sent twice is not among them: its first copy may be stored. */
  readonly repeats: WeakSet<Outgoing> = new WeakSet();
  /** Another domain that has acknowledged. */
  otherDomain: string | undefined;
  #js: JetStream;
  #broker: Broker;
  #maxMessageSize: number;
  #destination: Destination;
  /** The domain that an acknowledgement must come from, if it matters. */
  #domain: string | undefined;
  #inbox: string;
  #stopListening: () => void;
  #changed = new Condition();

  /** The messages in flight by number, oldest first. */
  #window = new Map<number, InFlight>();
  #windowBytes = 0;
  /** How many of them are refused. Nothing more is sent while any is. */
  #refusals = 0;
  /** Set once the publisher has failed or been closed. The first reason is the one that callers get. */
  #stopped: Error | undefined;
  /** True from a fault that may pass until sending starts again from the oldest message. */
  #backingOff = false;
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
  /** The message that the user was last told of waiting for. */
  #waitNoticeFor = -1;
  /** Cancels the timeout while sending, and the delay while backing off. */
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

  get #oldest(): InFlight | undefined {
    return this.#window.get(this.acknowledged);
  }

  /** How many messages have been taken. */
  get #taken(): number {
    return this.acknowledged + this.#window.size;
  }

  async publish(messages: readonly Outgoing[]): Promise<void> {
    if (!this.#oldest) this.#lastProgressAt = performance.now();
    for (const message of messages) {
      this.#window.set(this.#taken, { message, sends: 0, liveSends: 0, firstLiveSendAt: 0 });
      this.#windowBytes += message.data.length;
    }
    this.#send();
    await this.#until(() => this.#window.size < WINDOW_MESSAGES && this.#windowBytes < WINDOW_BYTES);
  }

  async confirm(): Promise<void> {
    this.#confirming = true;
    try {
      await this.#until(() => !this.#oldest);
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

  /** What has become of a message so far, by its number from 0. One that was never taken is `absent`. */
  fateOf(number: number): Fate {
    const entry = this.#window.get(number);
    if (number < this.acknowledged || (entry && isStored(entry))) return "stored";
    const refusedSends = entry?.answer ? 1 : 0;
    return entry && entry.liveSends > refusedSends ? "unknown" : "absent";
  }

  /** Sends nothing more, and waits up to `ms` until the stream has answered the last message that was sent. */
  async abandon(ms: number): Promise<void> {
    this.#stopped ??= new Error("the publisher was abandoned");
    await this.#changed.until(() => this.#lastAnswered >= this.#nextToSend - 1 || !this.#broker.up, ms);
  }

  close(): void {
    this.#stopped ??= new Error("the publisher is closed");
    this.#cancelTimer?.();
    this.#cancelGracePeriod?.();
    this.#stopListening();
  }

  async #until(done: () => boolean): Promise<void> {
    const isOver = (): boolean => this.#stopped !== undefined || done();
    while (!isOver()) {
      this.#broker.check();
      await this.#changed.wait(NOTICE_AFTER / 3, this.#broker.signal);
      if (!isOver()) this.#noticeLongWait();
    }
    if (this.#stopped) throw this.#stopped;
  }

  #noticeLongWait(): void {
    const head = this.acknowledged;
    if (this.#waitNoticeFor === head || !this.#broker.up || this.#sinceProgress < NOTICE_AFTER) return;
    this.#waitNoticeFor = head;
    this.#broker.notice(`still waiting for a stream to acknowledge message ${head + 1}`);
  }

  get #sinceProgress(): number {
    return performance.now() - this.#lastProgressAt;
  }

  #send(): void {
    if (this.#stopped || this.#backingOff || this.#refusals > 0 || !this.#oldest) return;
    if (!this.#broker.connected) return this.#backOff(this.#js.disconnected());
    const now = performance.now();
    const hasLeader = now - this.#lastAckAt < LEADER_PROOF;
    const end = hasLeader ? this.#taken : this.acknowledged + 1;
    for (; this.#nextToSend < end; this.#nextToSend++) {
      const failure = this.#sendOne(this.#nextToSend, now);
      if (failure) return this.#fail(failure);
    }
    if (!this.#cancelTimer) this.#startTimeout(performance.now());
  }

  /** Gives the reason if the message cannot be sent. */
  #sendOne(number: number, now: number): BridgeError | undefined {
    const entry = this.#window.get(number)!;
    if (isStored(entry)) return;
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
      if (!this.#oldest) return;
      if (this.#lastProgressAt > since) this.#startTimeout(this.#lastProgressAt);
      else if (this.#refusals === 0) this.#onTimeout();
    });
  }

  #onTimeout(): void {
    const { absent } = this.#destination;
    if (this.otherDomain !== undefined && !this.last) {
      const problem = `only a stream in another domain (${this.otherDomain || "unnamed"}) acknowledged`;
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
      const ours = [undefined, `${this.#inbox}*`, this.#oldest?.message.subject];
      if (ours.includes(event.subject)) this.#fail(event.error);
    }
  }

  #onAnswer(answer: Message): void {
    const [number, round] = answer.subject.slice(this.#inbox.length).split("-");
    const status = statusOf(answer);
    const ack = status ? undefined : parseAck(answer);
    if (ack && !ack.error && this.#domain !== undefined && (ack.domain ?? "") !== this.#domain) {
      this.otherDomain = ack.domain ?? "";
      return;
    }
    this.#lastAnswered = Number(number);
    if (this.#stopped) return this.#changed.notify();
    const entry = this.#window.get(Number(number));
    if (!entry || isStored(entry)) return;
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
    if (!this.#isFromWantedStream(ack)) {
      entry.otherAck = ack;
      return this.#startGracePeriod();
    }
    if (entry.answer) {
      this.#otherStreamRefuses = true;
      this.#refusals--;
    }
    entry.answer = ack;
    this.#advance();
  }

  #onRefusal(entry: InFlight, refusal: Ack): void {
    const error = new ApiError(refusal.error!);
    if (mayPass(error)) return this.#backOff(error);
    const isFirstAnswer = !entry.answer && !entry.otherAck;
    if (!isFirstAnswer && !this.#isFromWantedStream(refusal)) return;
    if (!entry.answer) this.#refusals++;
    entry.answer = refusal;
    this.#startGracePeriod();
  }

  #startGracePeriod(): void {
    // A message that becomes the oldest meanwhile gets a period of its own.
    const oldest = this.#oldest;
    if (this.#cancelGracePeriod || !oldest || (this.#refusals === 0 && !oldest.otherAck)) return;
    this.#cancelGracePeriod = after(this.#domain ? GRACE_PERIOD_IN_DOMAIN : GRACE_PERIOD, () => {
      this.#cancelGracePeriod = undefined;
      if (this.#stopped) return;
      if (oldest.otherAck && !oldest.answer) this.#acceptAnyStream();
      else this.#failIfRefused(Boolean(oldest.answer?.error));
    });
  }

  #acceptAnyStream(): void {
    this.#destination.stream = undefined;
    for (const entry of this.#window.values()) entry.answer ??= entry.otherAck;
    this.#advance();
  }

  #failIfRefused(oldestIsRefused: boolean): void {
    const entries = [...this.#window.values()];
    const refused = entries.find(({ answer }) => answer?.error);
    // What was on its way behind a refused message may still be stored, and must be counted.
    const isCertain = oldestIsRefused && !entries.some(isAwaited) && !this.#otherStreamRefuses;
    const timedOut = this.#sinceProgress >= this.#broker.timeout;
    if (!refused || !(isCertain || timedOut)) return this.#startGracePeriod();
    const ack = refused.answer!;
    const cause = new ApiError(ack.error!);
    const undelivered = refused.liveSends === 1 && this.otherDomain === undefined;
    this.#fail(new BridgeError("broker", messageOf(cause), { cause, hint: refusalHint(ack), undelivered }));
  }

  /** Takes the stored messages off the front of the window, and sends more. */
  #advance(): void {
    for (let entry = this.#oldest; entry && isStored(entry); entry = this.#oldest) {
      const ack = entry.answer!;
      if (ack.duplicate && entry.sends === 1) {
        this.duplicates++;
        this.repeats.add(entry.message);
        this.firstDuplicate ??= ack;
      }
      const stream = ack.domain ? `${ack.domain}.${ack.stream}` : ack.stream;
      const lastSeq = this.#lastSeqs.get(stream) ?? 0;
      if (!ack.duplicate && ack.seq < lastSeq) {
        const problem = `a change of leader stored message ${this.acknowledged} out of order`;
        return this.#fail(new BridgeError("data", problem));
      }
      this.#lastSeqs.set(stream, Math.max(lastSeq, ack.seq));
      this.last = ack;
      this.#window.delete(this.acknowledged);
      this.#windowBytes -= entry.message.data.length;
      this.acknowledged++;
      this.#lastAckAt = performance.now();
      this.#lastProgressAt = this.#lastAckAt;
      this.#retries = 0;
    }
    this.#nextToSend = Math.max(this.#nextToSend, this.acknowledged);
    this.#startGracePeriod();
    this.#send();
    this.#changed.notify();
  }

  /** Starts again after a delay, or fails with `error` if the time for that has run out. */
  #backOff(error: BridgeError): void {
    const oldest = this.#oldest;
    if (this.#stopped || this.#backingOff || !oldest) return;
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
    this.#backingOff = true;
    this.#cancelTimer = after(retryDelay(this.#retries), () => this.#startAgain());
    this.#round++;
    this.#retries++;
  }

  #startAgain(): void {
    this.#cancelTimer = undefined;
    this.#nextToSend = this.acknowledged;
    this.#lastAckAt = -Infinity;
    this.#backingOff = false;
    this.#send();
  }

  #fail(error: BridgeError): void {
    const { kind, undelivered } = error;
    const progress = this.#taken > 1 ? `; ${this.#describeProgress(undelivered)}` : "";
    const message = phrase`${messageOf(error)}${progress}`;
    this.#stopped ??= new BridgeError(kind, message, { cause: error, hint: hintOf(error), undelivered });
    this.#changed.notify();
  }

  /** `undelivered` says that the failure is one of reaching nobody. */
  #describeProgress(undelivered: boolean): string {
    const stored = [...this.#window].filter(([, entry]) => isStored(entry)).map(([number]) => number + 1);
    const awaited = [...this.#window.values()].filter(isAwaited);
    const reachedNobody = undelivered && this.#refusals === 0;
    return describeProgress(this.acknowledged, stored, reachedNobody ? 0 : awaited.length);
  }
}

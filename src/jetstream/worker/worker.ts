// A durable consumer: several processes share its messages, and each is done only when it is acknowledged.
import type { ConsumerInfo } from "@nats-io/jetstream";
import { BridgeError, isKind, quote } from "../../common/errors.ts";
import { abortable, markHandled } from "../../common/wait.ts";
import { type Demand, headersOf, headerValue, type Message, type MessageSource } from "../../nats/message.ts";
import { overlaps } from "../../nats/subject.ts";
import { type Delivered, runOf } from "../consumers.ts";
import { type JetStream, Recovery } from "../jetstream.ts";
import { REDRIVEN_FOR, redrivenFor } from "../letters.ts";
import { Continuity, type Missed } from "../reading/losses.ts";
import type { Range } from "../reading/history.ts";
import { type FoundStream, isMarker, NANOS } from "../streams.ts";
import { DeadLetters, type LetterAddress } from "./dead_letter.ts";
import { type DurableOptions, joinDurable } from "./durable.ts";
import { DurableState, whyWaiting } from "./durable_state.ts";
import { Fetcher, USUAL_BYTES } from "./fetch.ts";
import { Leases } from "./leases.ts";
import { Outcomes, type RetryOptions } from "./outcomes.ts";
import { Place } from "./place.ts";

export interface WorkerOptions extends DurableOptions, RetryOptions {
  /** The most messages to be working on, or to have waiting for their turn. */
  most: number;
  /** Whether each lease is to have its `run`. */
  sendsResults: boolean;
  /** Hears that jobs may have left the stream before any worker had them. */
  missed: Missed;
}

/** Milliseconds without a message after which a worker looks for a reason, and between later looks. */
const FIRST_IDLE_CHECK = 2000;
const NEXT_IDLE_CHECK = 15_000;
/** Milliseconds after which a worker that could take no message looks again. */
const ROOM_CHECK = 250;
/** Acknowledgements that may await the server's confirmation before the worker takes on no more. */
const MOST_UNCONFIRMED = 2048;

/** Joins a durable consumer, making it if it is new. */
export async function startWorker(
  js: JetStream,
  stream: FoundStream,
  range: Range,
  options: WorkerOptions,
): Promise<Worker> {
  const address = { source: stream, durable: options.name, subject: options.deadLetter };
  await new DeadLetters(js, address).check(range.subjects);
  return new Worker(js, await joinDurable(js, stream, range, options), range, options, address);
}

/** True for a message as a consumer with `headers_only` delivers it. */
function lacksBody(message: Message): boolean {
  return message.data.length === 0 && headerValue(headersOf(message), "Nats-Msg-Size") !== undefined;
}

/** One process's share of a durable. It takes only as many messages as it can start. */
export class Worker {
  /** The durable as it was when this worker joined it. */
  readonly joined: ConsumerInfo;
  #js: JetStream;
  #subjects: readonly string[];
  #follow: boolean;
  #most: number;
  #sendsResults: boolean;
  #durable: DurableState;
  #leases: Leases;
  #outcomes: Outcomes;
  #fetcher: Fetcher;
  #recovery: Recovery;
  #demand: Demand | undefined;
  /** Undefined for a user who may not ask the stream. */
  #continuity: Continuity | undefined;
  /** Undefined for such a user too, and on a queue, whose messages are meant to leave. */
  #place: Place | undefined;
  #mayAcknowledge = false;
  /** The number of the last delivery, and whether the numbers have started again since the stream was checked. */
  #consumerSeq = 0;
  #restarted = false;
  #streamWentBack = false;
  /** Messages that are held, and have not been passed on yet. */
  #unleased: Delivered[] = [];
  /** When to look for a reason for the wait, and the last one that the user was told. */
  #idleCheckAt = 0;
  #idleReason: string | undefined;

  constructor(
    js: JetStream,
    durable: ConsumerInfo,
    range: Range,
    options: WorkerOptions,
    address: LetterAddress,
  ) {
    const { info } = address.source;
    this.joined = durable;
    this.#js = js;
    this.#subjects = range.subjects;
    this.#follow = range.follow ?? false;
    this.#most = options.most;
    this.#sendsResults = options.sendsResults;
    this.#durable = new DurableState(js, durable, info, options.match);
    this.#leases = new Leases(js.broker, durable.config.ack_wait! / NANOS);
    this.#outcomes = new Outcomes(js, this.#durable, this.#leases, options, address);
    this.#fetcher = new Fetcher(js, (message) => this.#admit(message));
    this.#recovery = new Recovery(js, this.#follow);
    this.#continuity = info && new Continuity(js, info);
    if (info?.config.retention === "limits") this.#place = new Place(js, info, durable, options.missed);
  }

  /** The most messages that the durable lets be unacknowledged. */
  get mostPending(): number {
    const { max_ack_pending: most = -1 } = this.#durable.info.config;
    return most > 0 ? most : Infinity;
  }

  /** Its messages, each with a lease. */
  readonly source: MessageSource = (stop, demand) => this.#messages(stop, demand);

  async *#messages(stop: AbortSignal, demand: Demand | undefined): AsyncGenerator<Message[]> {
    this.#demand = demand;
    this.#idleCheckAt = Date.now() + (this.#durable.info.paused ? 0 : FIRST_IDLE_CHECK);
    const unwatch = demand?.watch(() => this.#leases.changed.notify());
    try {
      while (!stop.aborted) {
        try {
          const next = yield* this.#round(stop);
          if (next === "done") return;
          this.#recovery.succeeded();
        } catch (error) {
          await this.#recovery.failed(error, stop);
        }
      }
    } finally {
      unwatch?.();
    }
  }

  /** Passes on what is in hand, and makes one request for more. */
  async *#round(stop: AbortSignal): AsyncGenerator<Message[], "again" | "done"> {
    const recovery = this.#recovery;
    if (recovery.recovering) {
      await this.#checkStream(stop);
      await abortable(this.#durable.refresh(), stop);
    }
    this.#leases.check(recovery.recovering, this.#js.reporter);
    if (this.#unleased.length > 0) {
      this.#resetIdleCheck();
      if (recovery.recovering || !this.#mayFetchAhead()) yield await this.#lease();
      if (stop.aborted) return "done";
    }
    const waiting = this.#durable.pending;
    // Asking how many are left would spend what the last delivery said, which saves the next request a round trip.
    const left = this.#room() <= 0 && this.#durable.hasMore ? 0 : await this.#remaining(stop);
    if (left === undefined) return "done";
    const wanted = Math.min(left, this.#room());
    if (wanted <= 0) {
      await this.#leases.changed.wait(ROOM_CHECK, stop);
      return "again";
    }
    if (this.#fetcher.hasLapsed) this.#place?.lapse();
    const order = { wanted, waiting, yieldAtOnce: this.#unleased.length > 0 };
    for await (const _ of this.#fetcher.fetch(this.#durable.info, order, stop)) {
      if (this.#unleased.length > 0) {
        recovery.succeeded();
        yield await this.#lease();
        this.#resetIdleCheck();
        continue;
      }
      this.#place?.idle();
      this.#leases.check(recovery.recovering, this.#js.reporter);
      if (await this.#remaining(stop) === undefined) return "done";
      if (Date.now() >= this.#idleCheckAt) await this.#explainWait(stop);
    }
    return "again";
  }

  /** How many are left to fetch, or undefined once all the work is done. */
  async #remaining(stop: AbortSignal): Promise<number | undefined> {
    if (this.#follow) return Infinity;
    const left = await abortable(
      this.#durable.remaining(this.#leases, () => this.#demand?.flushing ?? 0, stop),
      stop,
    );
    if (left !== undefined) return left;
    // A stream that has gone back looks like a stream whose work is done.
    await this.#checkStream(stop);
    // The work can also look done because the last jobs have left the stream.
    this.#place?.lapse();
    this.#place?.update();
  }

  #resetIdleCheck(): void {
    this.#idleCheckAt = Date.now() + FIRST_IDLE_CHECK;
    this.#idleReason = undefined;
  }

  async #explainWait(stop: AbortSignal): Promise<void> {
    await this.#checkStream(stop);
    if (this.#follow) await abortable(this.#durable.refresh(), stop);
    const why = whyWaiting(this.#durable.info, this.#leases.working, this.#follow);
    // A durable that is held back delivers nothing, as if there were no pull.
    if (why) this.#place?.lapse();
    this.#place?.update();
    if (why && why !== this.#idleReason) this.#js.reporter.notice(why);
    this.#idleCheckAt = Date.now() + NEXT_IDLE_CHECK;
    this.#idleReason = why;
  }

  /** Throws if the stream has gone back: jobs have then been lost, and the durable's place may be wrong. */
  async #checkStream(stop: AbortSignal | undefined): Promise<void> {
    try {
      if (this.#continuity) await abortable(this.#continuity.check(), stop);
    } catch (error) {
      this.#streamWentBack = isKind(error, "data");
      throw error;
    }
    this.#restarted = false;
  }

  /** How many more to take. Those not yet passed on are taken off again, since the demand has not counted them. */
  #room(): number {
    const { working, unconfirmed } = this.#leases;
    const { wanted = Infinity, flushing = 0 } = this.#demand ?? {};
    const room = Math.min(wanted, this.#most - (working - flushing));
    return Math.min(room - this.#unleased.length, MOST_UNCONFIRMED - unconfirmed);
  }

  /** True if the next request need not wait for the messages in hand: they are few and small, and many more wait. */
  #mayFetchAhead(): boolean {
    if (!this.#durable.isFarFromEnd || this.#room() < this.#unleased.length) return false;
    return this.#unleased.reduce((bytes, { data }) => bytes + data.length, 0) <= USUAL_BYTES;
  }

  #admit(message: Delivered): void {
    if (message.consumerSeq <= this.#consumerSeq) this.#restarted = true;
    this.#consumerSeq = message.consumerSeq;
    this.#place?.note(message);
    if (!this.#leases.hold(message)) return;
    this.#durable.note(message);
    this.#continuity?.note(message.stored);
    if (isMarker(message) || this.#isForAnother(message)) {
      return this.#leases.settle(message.stored.seq, "+ACK");
    }
    this.#outcomes.note(message);
    this.#unleased.push(message);
  }

  /** True for a job that was sent back for the sake of another durable. This one has had it already. */
  #isForAnother(message: Message): boolean {
    const named = headerValue(headersOf(message), REDRIVEN_FOR);
    const { stream_name: stream, name } = this.#durable.info;
    return named !== undefined && named !== redrivenFor(stream, name);
  }

  /** No delivery shows for sure whether the durable has been reset, so the server is asked while the jobs run. */
  async #currentRun(): Promise<string> {
    const durable = await this.#js.retrying(() => this.#durable.refresh());
    return `${durable.name} ${runOf(durable)}`;
  }

  async #lease(): Promise<Message[]> {
    if (!this.#mayAcknowledge) {
      // Work that could never be acknowledged is not started.
      this.#leases.renew();
      await this.#js.broker.flush().catch(() => {});
      this.#leases.check(true, this.#js.reporter);
      this.#mayAcknowledge = true;
    }
    const restarted = this.#restarted;
    if (restarted) await this.#checkStream(this.#js.broker.signal);
    const isInDoubt = (message: Delivered): boolean => lacksBody(message) || this.#outcomes.isSpent(message);
    if (restarted || this.#unleased.some(isInDoubt)) await this.#durable.refresh();
    const batch = this.#unleased.splice(0);
    for (const subject of new Set(batch.map(({ subject }) => subject))) this.#checkWanted(subject);
    const run = this.#sendsResults ? markHandled(this.#currentRun()) : undefined;
    for (const message of batch) message.lease = { ...this.#outcomes.leaseOn(message), run };
    return batch;
  }

  /** The durable or its stream may have been edited since they were checked. */
  #checkWanted(subject: string): void {
    if (this.#subjects.some((pattern) => overlaps(pattern, subject))) return;
    throw new BridgeError(
      "usage",
      `the durable ${this.#durable.info.name} also reads ${quote(subject)}, which was not asked for`,
      { hint: "Give the same subjects, or another name." },
    );
  }

  /** Hands back unfinished messages, and waits for the server to confirm the finished ones. */
  async close(): Promise<void> {
    // Nobody is left to confirm the acknowledgement of a message of the old history.
    if (this.#streamWentBack) await this.#leases.close(0);
    else await this.#outcomes.close();
    await this.#place?.close();
  }
}

// A durable consumer: several processes share its messages, and each is done only when it is acknowledged.
import type { ConsumerInfo } from "@nats-io/jetstream";
import { type Backoff, backoffDelay } from "../../common/backoff.ts";
import { BridgeError, isKind, quote, reason } from "../../common/errors.ts";
import { abortable } from "../../common/wait.ts";
import { Broker } from "../../nats/broker.ts";
import type { Delivered } from "../consumers.ts";
import { DeadLetters } from "./dead_letter.ts";
import { checkSettings, type DurableOptions, joinDurable, whyWaiting } from "./durable.ts";
import { Fetcher, USUAL_BYTES } from "./fetch.ts";
import { Continuity } from "../reading/continuity.ts";
import type { Range } from "../reading/history.ts";
import { JetStream, Recovery, Unavailable } from "../jetstream.ts";
import { Leases } from "./leases.ts";
import {
  type Demand,
  headersOf,
  headerValue,
  type Lease,
  type Message,
  type MessageSource,
} from "../../nats/message.ts";
import { type FoundStream, isMarker, NANOS } from "../streams.ts";
import { overlaps } from "../../nats/subject.ts";

export interface WorkerOptions extends DurableOptions {
  /** The waits between the deliveries of a failing message. */
  backoff: Backoff;
  /** Where a message that was given up is published. Default: nowhere. */
  deadLetter?: string;
  /** The most messages to be working on, or to have waiting for their turn. */
  most: number;
}

/** Milliseconds without a message after which a worker looks for a reason, and between looks. */
const [FIRST_LOOK, NEXT_LOOK] = [2000, 15_000];
/** Verdicts that may await the server's confirmation before the worker takes on no more. */
const MOST_UNCONFIRMED = 2048;
/** With more messages than this to go, the durable need not be asked how many there are. */
const FAR_FROM_END = 1000;
/** Milliseconds that a worker which is stopping may spend on dead letters. */
const LAST_MOMENTS = 2000;

/** Joins a durable consumer, making it if it is new. */
export async function startWorker(
  js: JetStream,
  stream: FoundStream,
  range: Range,
  options: WorkerOptions,
): Promise<Worker> {
  const durable = await joinDurable(js, stream, range, options);
  const deadLetters = options.deadLetter ? new DeadLetters(js, options.deadLetter, options.name) : undefined;
  await deadLetters?.check();
  return new Worker(js, stream, durable, range, options, deadLetters);
}

/** True for a message as a consumer with `headers_only` delivers it. */
function lacksBody(message: Message): boolean {
  return message.data.length === 0 && headerValue(headersOf(message), "Nats-Msg-Size") !== undefined;
}

/** One process's share of a durable. */
export class Worker {
  #js: JetStream;
  #durable: ConsumerInfo;
  #range: Range;
  #options: WorkerOptions;
  #deadLetters: DeadLetters | undefined;
  #leases: Leases;
  #fetcher: Fetcher;
  #demand: Demand | undefined;
  /** Undefined for a user who may not ask the stream. */
  #continuity: Continuity | undefined;
  /** The last sequence number to wait for. A user who may not ask the stream works until nothing is left. */
  #end: number;
  /** Messages up to there that nobody has had yet, by the word of the last one delivered. */
  #ahead = 0;
  /** The same, beyond the end too. */
  #pending = 0;
  #clustered: boolean;
  #refreshed = Date.now();
  #mayAcknowledge = false;
  /** The number of the last delivery, and whether the numbers have started again since the stream was checked. */
  #consumerSeq = 0;
  #restarted = false;
  #wentBack = false;
  /** Messages in hand that the server will not deliver again. */
  #lastChance = new Set<Delivered>();
  /** Messages that are held, and have not been passed on yet. */
  #unleased: Delivered[] = [];

  constructor(
    js: JetStream,
    { info }: FoundStream,
    durable: ConsumerInfo,
    range: Range,
    options: WorkerOptions,
    deadLetters?: DeadLetters,
  ) {
    this.#js = js;
    this.#durable = durable;
    this.#range = range;
    this.#options = options;
    this.#deadLetters = deadLetters;
    this.#continuity = info && new Continuity(js, info);
    this.#end = info?.state.last_seq ?? Infinity;
    this.#clustered = Boolean(info?.cluster?.replicas || durable.cluster);
    this.#leases = new Leases(js.broker, durable.config.ack_wait! / NANOS);
    this.#fetcher = new Fetcher(js, (message) => this.#admit(message));
  }

  /** Its messages, each with a lease. */
  readonly source: MessageSource = (stop, demand) => this.#serve(stop, demand);

  async *#serve(stop: AbortSignal, demand: Demand | undefined): AsyncGenerator<Message[]> {
    this.#demand = demand;
    const unwatch = demand?.watch(() => this.#leases.changed.notify());
    try {
      yield* this.#work(stop);
    } finally {
      unwatch?.();
    }
  }

  async *#work(stop: AbortSignal): AsyncGenerator<Message[]> {
    const [leases, { follow = false }] = [this.#leases, this.#range];
    const recovery = new Recovery(this.#js, follow);
    let lookAt = Date.now() + (this.#durable.paused ? 0 : FIRST_LOOK);
    let said: string | undefined;
    while (!stop.aborted) {
      try {
        if (recovery.troubled) {
          await this.#checkStream(stop);
          await abortable(this.#refresh(), stop);
        }
        leases.check(recovery.troubled, this.#js.reporter);
        if (this.#unleased.length > 0) {
          [lookAt, said] = [Date.now() + FIRST_LOOK, undefined];
          if (recovery.troubled || !this.#mayFetchAhead()) yield await this.#lease();
          if (stop.aborted) return;
        }
        const waiting = this.#pending;
        const left = follow ? Infinity : await abortable(this.#remaining(stop), stop);
        if (left === undefined) return await this.#checkStream(stop);
        const wanted = Math.min(left, this.#room());
        if (wanted <= 0) await leases.changed.wait(250, stop);
        const fetching = wanted > 0
          ? this.#fetcher.fetch(this.#durable, { wanted, waiting }, this.#unleased.length > 0, stop)
          : [];
        for await (const _ of fetching) {
          if (this.#unleased.length > 0) {
            recovery.succeeded();
            yield await this.#lease();
            [lookAt, said] = [Date.now() + FIRST_LOOK, undefined];
            continue;
          }
          leases.check(recovery.troubled, this.#js.reporter);
          if (!follow && await abortable(this.#remaining(stop), stop) === undefined) {
            return await this.#checkStream(stop);
          }
          if (Date.now() < lookAt) continue;
          await this.#checkStream(stop);
          const now = whyWaiting(
            follow ? await abortable(this.#refresh(), stop) : this.#durable,
            leases.working,
            follow,
          );
          if (now && now !== said) this.#js.reporter.notice(now);
          [lookAt, said] = [Date.now() + NEXT_LOOK, now];
        }
        recovery.succeeded();
      } catch (error) {
        await recovery.failed(error, stop);
      }
    }
  }

  /** Throws if the stream has gone back: jobs have then been lost, and the durable's place may be wrong. */
  async #checkStream(stop: AbortSignal | undefined): Promise<void> {
    if (!this.#continuity) return;
    try {
      await abortable(this.#continuity.check(), stop);
    } catch (error) {
      this.#wentBack = isKind(error, "data");
      throw error;
    }
    this.#restarted = false;
  }

  /** How many more to take. Those not yet passed on are taken off again, since `--count` has not counted them. */
  #room(): number {
    const { working, unconfirmed } = this.#leases;
    const { wanted = Infinity, flushing = 0 } = this.#demand ?? {};
    const room = Math.min(wanted, this.#options.most - (working - flushing));
    return Math.min(room - this.#unleased.length, MOST_UNCONFIRMED - unconfirmed);
  }

  /** True if the next request need not wait for the messages in hand: they are few and small, and many more wait. */
  #mayFetchAhead(): boolean {
    return this.#ahead > FAR_FROM_END && this.#room() >= this.#unleased.length &&
      this.#unleased.reduce((bytes, { data }) => bytes + data.length, 0) <= USUAL_BYTES;
  }

  /** Asks for the durable's state. Its settings are judged again, since they can be edited. */
  async #refresh(): Promise<ConsumerInfo> {
    const { stream_name: stream, name } = this.#durable;
    const durable = await this.#js.callOnce<ConsumerInfo>(`CONSUMER.INFO.${stream}.${name}`);
    // A node that is starting answers by itself, with the counts of an empty consumer.
    if ((this.#clustered ||= Boolean(durable.cluster)) && !durable.cluster?.leader) {
      throw new Unavailable(`the durable ${name} has no leader`);
    }
    checkSettings(durable);
    this.#refreshed = Date.now();
    return this.#durable = durable;
  }

  /** How many to fetch so as to stop at the end: undefined once all up to there is done, by any worker. */
  async #remaining(stop: AbortSignal): Promise<number | undefined> {
    const [leases, ahead] = [this.#leases, this.#ahead];
    this.#ahead = 0;
    if (ahead > FAR_FROM_END) return ahead;
    await leases.confirmed(this.#js.broker.timeout, stop);
    const state = await this.#refresh();
    const fresh = Math.min(state.num_pending, this.#end - state.delivered.stream_seq);
    if (fresh > 0) return fresh;
    if (state.num_ack_pending === 0 || state.ack_floor.stream_seq >= this.#end) return undefined;
    // What is left awaits a retry, or is with another worker, who may have died.
    return state.num_ack_pending > leases.working + leases.unconfirmed ? 1 : 0;
  }

  #admit(message: Delivered): void {
    this.#restarted ||= message.consumerSeq <= this.#consumerSeq;
    this.#consumerSeq = message.consumerSeq;
    if (!this.#leases.hold(message)) return;
    this.#ahead = message.deliveries === 1 ? Math.min(message.pending, this.#end - message.stored.seq) : 0;
    this.#pending = message.pending;
    this.#continuity?.note(message.stored);
    if (isMarker(message)) return this.#settle(message, "+ACK");
    if (message.deliveries === this.#durable.config.max_deliver) this.#lastChance.add(message);
    this.#unleased.push(message);
  }

  async #lease(): Promise<Message[]> {
    if (!this.#mayAcknowledge) {
      // Work that could never be acknowledged is not started.
      this.#leases.renew();
      await this.#js.broker.flush().catch(() => {});
      this.#leases.check(true, this.#js.reporter);
      this.#mayAcknowledge = true;
    }
    if (this.#restarted) await this.#checkStream(this.#js.broker.signal);
    if (this.#unleased.some(lacksBody)) await this.#refresh();
    const batch = this.#unleased.splice(0);
    for (const subject of new Set(batch.map(({ subject }) => subject))) this.#checkWanted(subject);
    for (const message of batch) message.lease = this.#leaseOn(message);
    return batch;
  }

  /** The durable or its stream may have been edited since they were judged. */
  #checkWanted(subject: string): void {
    if (!this.#range.subjects.some((pattern) => overlaps(pattern, subject))) {
      throw new BridgeError(
        "usage",
        `the durable ${this.#durable.name} also reads ${quote(subject)}, which was not asked for`,
        { hint: "Give the same subjects, or another name." },
      );
    }
  }

  #leaseOn(message: Delivered): Lease {
    const { maxDeliver } = this.#options;
    const spent = this.#deadLetters && message.deliveries > maxDeliver
      ? new BridgeError(
        "handler",
        `it was not run again: its ${maxDeliver} tries are used up, and the last never ended`,
      )
      : undefined;
    return { spent, ack: () => this.#settle(message, "+ACK"), fail: (error) => this.#fail(message, error) };
  }

  #settle(message: Delivered, verdict: string): void {
    this.#lastChance.delete(message);
    this.#leases.settle(message.stored.seq, verdict);
  }

  async #fail(message: Delivered, error: BridgeError): ReturnType<Lease["fail"]> {
    if (Date.now() - this.#refreshed > FIRST_LOOK) await this.#refresh().catch(() => {});
    const { max_deliver: limit = -1 } = this.#durable.config;
    if (message.deliveries < Math.min(this.#options.maxDeliver, limit > 0 ? limit : Infinity)) {
      const delay = Math.round(backoffDelay(this.#options.backoff, message.deliveries - 1) * NANOS);
      this.#settle(message, `-NAK {"delay":${delay}}`);
      return { final: false };
    }
    const note = await this.#deadLetters?.publish(message, error);
    this.#settle(message, "+TERM");
    return { final: true, note };
  }

  /** Hands back unfinished messages, and waits for the server to confirm the finished ones. */
  async close(): Promise<void> {
    // Nobody is left to confirm a verdict on a message of the old history.
    if (this.#wentBack) return void await this.#leases.close(0);
    const { broker, reporter } = this.#js;
    const { name, config } = this.#durable;
    const { deadLetter } = this.#options;
    const dropped = [...this.#lastChance];
    const cause =
      `the worker stopped during the last delivery that max_deliver ${config.max_deliver} of ${name} allows`;
    if (deadLetter && dropped.length > 0) {
      // The broker's own waits may be cancelled by now, and these are the last word on their messages.
      const lastMoments = new Broker(broker.connection, broker.settings, AbortSignal.timeout(LAST_MOMENTS));
      const letters = new DeadLetters(new JetStream(lastMoments), deadLetter, name);
      const publish = (message: Delivered): Promise<void> =>
        letters.publish(message, new BridgeError("handler", cause))
          .then((note) => reporter.notice(note), (error) => reporter.warn(reason(error)));
      await Promise.all(dropped.map(publish));
      lastMoments.release();
    }
    const confirmed = await this.#leases.close(broker.signal?.aborted ? 1000 : broker.timeout);
    if (dropped.length > 0) {
      const seqs = dropped.slice(0, 20).map(({ stored }) => stored.seq).join(", ");
      throw new BridgeError("data", `${cause}, so these messages will not come again: ${seqs}`);
    }
    if (confirmed) return;
    throw new BridgeError(
      "broker",
      "the broker did not confirm the last acknowledgements, so those messages will come again",
    );
  }
}

// Storing a job again, in the stream and under the subject that its worker knew it by.
import type { StreamConfig, StreamInfo } from "@nats-io/jetstream";
import { covers, overlaps } from "../../nats/subject.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import { filtersOf } from "../consumers.ts";
import { type JetStream, unlessForbidden } from "../jetstream.ts";
import { durableInfo, listDurables } from "../manage/durables.ts";
import { findStream, NANOS, RECORD_OVERHEAD, streamInfo, streamsHolding } from "../streams.ts";
import { publishedAs, transformed } from "../transform.ts";
import { type FailedJob, idFrom } from "./letter.ts";
import { headerBytes, type Headers, type Outgoing } from "../../nats/message.ts";
import { isSameMessage } from "../../envelope/links.ts";
import { acknowledgedMessage } from "../reading/get_message.ts";
import type { Ack } from "../acks.ts";
import { largestKept } from "../keeping.ts";
import { REDRIVEN_FOR, redrivenFor, type Renew } from "../letters.ts";
import { StreamPublisher } from "../stream_publisher.ts";

/** The stream would not keep a job where its worker gets it. */
export class NotKept extends BridgeError {
  constructor(problem: string) {
    super("broker", problem);
  }
}

/** The one durable that is to run a job. */
interface Addressee {
  stream: string;
  durable: string;
}

/** A job as it will be published. It has an `id` unless there is no room for one. */
interface Parcel extends Outgoing {
  id: string | undefined;
  /** The subject that it must be stored under. */
  storedAs: string;
  /** All but the id. */
  headers: Headers;
}

function withId({ id, headers }: Parcel): Headers {
  return id ? [["Nats-Msg-Id", id], ...headers] : headers;
}

function sizeOf(parcel: Parcel): number {
  return parcel.data.length + headerBytes(withId(parcel));
}

/** A stream that jobs go back to. It throws unless a job is sure to be stored there. */
class JobStream {
  #js: JetStream;
  #info: StreamInfo;
  /** The sequence number of the first job that this run has stored. */
  #firstStored = Infinity;

  constructor(js: JetStream, info: StreamInfo) {
    this.#js = js;
    this.#info = info;
  }

  /** Makes a job ready to be published on `subject`. Throws if the stream would not keep it, or not say so. */
  async pack(job: FailedJob, subject: string, addressee: Addressee | undefined): Promise<Parcel> {
    const { name, no_ack, retention } = this.#info.config;
    if (no_ack) throw new NotKept(`the stream ${name} has no_ack set, and acknowledges nothing`);
    if (retention === "interest" && (await this.#durablesOn(name, job.subject)).length === 0) {
      throw new NotKept(`the stream ${name} has interest retention, and no durable that wants it`);
    }
    const toAll = { id: job.id, subject, storedAs: job.subject, data: job.data, headers: job.headers };
    const parcel = addressee ? await this.#address(toAll, addressee) : this.#fit(toAll);
    if (!parcel) {
      const size = sizeOf({ ...toAll, id: undefined });
      const most = this.#room(job.subject);
      throw new BridgeError(
        "data",
        `its ${size} bytes are more than the ${most} that the stream ${name} takes`,
      );
    }
    await this.#checkNotFull(parcel);
    return parcel;
  }

  /** The most bytes of headers and body that the stream takes on a subject. */
  #room(subject: string): number {
    return Math.min(this.#js.broker.maxPayload, largestKept(this.#info, subject));
  }

  /** The parcel if it fits, if need be without its id. */
  #fit(parcel: Parcel): Parcel | undefined {
    const room = this.#room(parcel.storedAs);
    return [parcel, { ...parcel, id: undefined }].find((form) => sizeOf(form) <= room);
  }

  /** A job that has no room for its durable's name can do without, if no other durable would run it. */
  async #address(toAll: Parcel, { stream, durable }: Addressee): Promise<Parcel | undefined> {
    const headers: Headers = [[REDRIVEN_FOR, redrivenFor(stream, durable)], ...toAll.headers];
    const addressed = this.#fit({ ...toAll, headers });
    if (addressed) return addressed;
    const plain = this.#fit(toAll);
    if (!plain) return undefined;
    for (const name of new Set([stream, this.#info.config.name])) {
      const durables = await this.#durablesOn(name, toAll.storedAs);
      const other = durables.find((found) => name !== stream || found !== durable);
      if (!other) continue;
      throw new BridgeError(
        "data",
        `its size leaves no room for the header ${REDRIVEN_FOR}, without which ${other} would run it too`,
        { hint: "Raise the stream's max_msg_size, or the server's max_payload." },
      );
    }
    return plain;
  }

  /** The names of a stream's durables that read a subject. */
  async #durablesOn(stream: string, subject: string): Promise<string[]> {
    const durables = await Array.fromAsync(listDurables(this.#js, stream));
    return durables
      .filter(({ config }) => config && filtersOf(config).some((filter) => overlaps(filter, subject)))
      .map(({ name }) => name);
  }

  /** Throws if the stream would make room by dropping an unfinished job, or a job that this run has stored. */
  async #checkNotFull(parcel: Parcel): Promise<void> {
    const { name, discard, retention, max_msgs, max_bytes } = this.#info.config;
    if (discard !== "old" || (max_msgs <= 0 && max_bytes <= 0)) return;
    const { state } = await findStream(this.#js, [], name);
    const bytes = state.bytes + sizeOf(parcel) + parcel.storedAs.length + RECORD_OVERHEAD;
    const isFull = (max_msgs > 0 && state.messages >= max_msgs) || (max_bytes > 0 && bytes > max_bytes);
    if (isFull && (retention !== "limits" || state.first_seq >= this.#firstStored)) {
      throw new NotKept(`the stream ${name} is full, and would drop another job to make room`);
    }
  }

  /** Has the job stored. False if it had been already. */
  async send(parcel: Parcel, renew: Renew): Promise<boolean> {
    const { name, retention } = this.#info.config;
    const { ack, isRepeat } = await this.#publish(parcel, renew);
    // No API shows the server's own mappings beforehand.
    const misplaced = (where: string): NotKept =>
      new NotKept(`the server's mappings or a subject_transform store ${quote(parcel.subject)} ${where}`);
    if (ack.stream !== name) throw misplaced(`in the stream ${quote(ack.stream)}`);
    const stored = await acknowledgedMessage(this.#js, ack);
    // A stream remembers an id after its message has gone. Where workers remove jobs, that job is done.
    const isThere = typeof stored === "object"
      ? isSameMessage(parcel.data, stored.data)
      : ack.seq > 0 && (stored === "unknown" || retention !== "limits");
    if (ack.duplicate && !isThere) {
      return await this.send({ ...parcel, id: await idFrom(`${parcel.id} ${ack.seq}`) }, renew);
    }
    if (typeof stored === "object" && stored.subject !== parcel.storedAs) {
      throw misplaced(`as ${quote(stored.subject)}`);
    }
    this.#firstStored = Math.min(this.#firstStored, ack.seq);
    return !isRepeat;
  }

  async #publish(parcel: Parcel, renew: Renew): Promise<{ ack: Ack; isRepeat: boolean }> {
    const { name: stream, duplicate_window: window = 0 } = this.#info.config;
    const duplicateWindow = parcel.id ? window / NANOS : 0;
    const headers = withId(parcel);
    const room = this.#room(parcel.storedAs) - headerBytes(headers);
    const { data, discard } = await renew(parcel.data, this.#info, room);
    const publisher = new StreamPublisher(this.#js, -1, { stream, duplicateWindow });
    try {
      await publisher.publishOne({ subject: parcel.subject, data, headers }, discard);
      return { ack: publisher.last!, isRepeat: publisher.duplicates > 0 };
    } finally {
      publisher.close();
    }
  }
}

/** Subjects whose route is remembered. */
const REMEMBERED = 1000;

/** A job's stream, the subject to publish it on, and its durable unless it goes to all. */
interface Route {
  target: JobStream;
  subject: string;
  addressee: Addressee | undefined;
}

function keyOf({ stream, durable, subject }: FailedJob): string {
  return `${subject} ${stream} ${durable}`;
}

function mayGive(transform: { dest: string } | undefined, subject: string): boolean {
  return Boolean(transform?.dest) && covers(transformed(transform!.dest), subject);
}

/** True if a stream may have given a message this subject while copying it from another. */
function renamesCopies({ mirror, sources = [] }: StreamConfig, subject: string): boolean {
  return [mirror, ...sources].flatMap((source) => source?.subject_transforms ?? [])
    .some((transform) => transform.dest !== (transform.src || ">") && mayGive(transform, subject));
}

/** True if what is stored in the stream `name` comes to the stream with these settings. */
function isFedBy(config: StreamConfig, name: string): boolean {
  return [config, config.mirror, ...config.sources ?? []].some((source) => source?.name === name);
}

/** Finds each job's stream before anything is published. A job that no stream took would reach subscribers at every run. */
export class Routes {
  #js: JetStream;
  #targets = new Map<string, JobStream>();
  #known = new Map<string, Route | BridgeError>();

  constructor(js: JetStream) {
    this.#js = js;
  }

  /** A job's route, or why it cannot be sent. */
  async find(job: FailedJob): Promise<Route | BridgeError> {
    const route = this.#known.get(keyOf(job)) ?? await this.#lookUp(job);
    if (this.#known.size >= REMEMBERED) this.#known.clear();
    this.#known.set(keyOf(job), route);
    return route;
  }

  /** Makes the later letters with this job's subject and origin stay too, with the same error. */
  block(job: FailedJob, error: BridgeError): void {
    this.#known.set(keyOf(job), error);
  }

  async #lookUp(job: FailedJob): Promise<Route | BridgeError> {
    const origin = await this.#originOf(job);
    const info = mayGive(origin?.config.subject_transform, job.subject) ? origin : await this.#holderOf(job);
    if (origin && origin.config.name !== info?.config.name && renamesCopies(origin.config, job.subject)) {
      return new BridgeError(
        "broker",
        `the stream ${origin.config.name} copied it with subject_transforms, so its first subject is unknown`,
      );
    }
    if (!info) return new BridgeError("broker", `no stream holds the subject ${quote(job.subject)}`);
    const { name, subject_transform: transform } = info.config;
    const subject = publishedAs(info.config, job.subject);
    if (!subject) {
      return new BridgeError(
        "broker",
        `the stream ${name} has a subject_transform from ${transform!.src || ">"} to ${transform!.dest}, ` +
          `and no subject is known that it would store as ${quote(job.subject)}`,
      );
    }
    const target = this.#targets.get(name) ?? new JobStream(this.#js, info);
    this.#targets.set(name, target);
    return { target, subject, addressee: origin && await this.#addresseeOf(job, origin, info) };
  }

  /** The durable in which the job failed, if it is sure to get the job. Else every durable would pass over the job. */
  async #addresseeOf(job: FailedJob, origin: StreamInfo, target: StreamInfo): Promise<Addressee | undefined> {
    const { durable } = job;
    const stream = origin.config.name;
    if (!durable || !isFedBy(origin.config, target.config.name)) return undefined;
    // A work queue gives a job to one durable only, and would delete a job that was passed over.
    if ([origin, target].some(({ config }) => config.retention === "workqueue")) return undefined;
    try {
      const info = await durableInfo(this.#js, stream, durable);
      const readsIt = info && filtersOf(info.config).some((filter) => covers(filter, job.subject));
      return readsIt ? { stream, durable } : undefined;
    } catch (error) {
      // Where there is no second durable, it does not matter which the first is.
      const isAlone = stream === target.config.name && origin.state.consumer_count <= 1;
      if (error instanceof PermissionRefused && isAlone) return undefined;
      throw error;
    }
  }

  /** The stream in which the job failed, if the letter names one that can be asked. */
  async #originOf({ stream }: FailedJob): Promise<StreamInfo | undefined> {
    return stream ? await streamInfo(this.#js, stream).catch(unlessForbidden) : undefined;
  }

  async #holderOf({ subject }: FailedJob): Promise<StreamInfo | undefined> {
    const [name] = await streamsHolding(this.#js, subject);
    return name ? await findStream(this.#js, [], name) : undefined;
  }
}

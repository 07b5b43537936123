// A stream that jobs go back to.
import type { StreamInfo } from "@nats-io/jetstream";
import { headerBytes, type Headers, type Outgoing } from "../../nats/message.ts";
import { overlaps } from "../../nats/subject.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import { isSameMessage } from "../../envelope/links.ts";
import { acknowledgedMessage } from "../acknowledged.ts";
import type { Ack } from "../acks.ts";
import { filtersOf } from "../consumers.ts";
import type { JetStream } from "../jetstream.ts";
import { largestKept } from "../keeping.ts";
import { REDRIVEN_FOR, redrivenFor, type Renew } from "../letters.ts";
import { listDurables } from "../manage/durables.ts";
import { StreamPublisher } from "../stream_publisher.ts";
import { findStream, NANOS, RECORD_OVERHEAD } from "../streams.ts";
import { idFrom, type Job } from "./letter.ts";

/** The stream would not keep a job where its worker gets it. */
export class NotKept extends BridgeError {
  constructor(problem: string) {
    super("broker", problem);
  }
}

/** The one durable that is to run a job. */
export interface Addressee {
  stream: string;
  durable: string;
}

/** A job as it will be published. It has an `id` unless there is no room for one. */
export interface Parcel extends Outgoing {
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

/** Stores jobs in one stream, and throws for any of which that is not certain. */
export class Target {
  #js: JetStream;
  #info: StreamInfo;
  /** The sequence number of the first job that this run has stored. */
  #firstStored = Infinity;

  constructor(js: JetStream, info: StreamInfo) {
    this.#js = js;
    this.#info = info;
  }

  /** Makes a job ready to be published on `subject`. Throws if the stream would not keep it, or not say so. */
  async pack(job: Job, subject: string, addressee: Addressee | undefined): Promise<Parcel> {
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

// Reading a key-value bucket. It is a stream, read by this project's stream code: the client library's watcher has
// no backpressure, and does not notice a change that was dropped.
import type { StreamInfo } from "@nats-io/jetstream";
import { type Change, type Headers, headersOf, headerValue } from "../../nats/message.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import type { JetStream } from "../jetstream.ts";
import { getMessage, nextMessage } from "../reading/get_message.ts";
import { listSubjects } from "../reading/snapshot.ts";
import { readStream, type Stretch } from "../reading/stream_reader.ts";
import { findStream, type StoredMessage, streamInfo } from "../streams.ts";
import { STREAM_PREFIX } from "./names.ts";

/** One revision of a key. */
export type Entry = StoredMessage & { change: Change };

/** A key that has a value, with its revision and when that was stored. */
export interface ListedKey {
  key: string;
  revision: number;
  time: number;
}

/** The header that says that a revision removes its key. */
export const OPERATION = "KV-Operation";
/** The header on a text that would otherwise be read as an envelope. */
export const LITERAL = "Natsbridge-Literal";

function keyOf(subject: string): string {
  return subject.split(".").slice(2).join(".");
}

function operationOf(headers: Headers): Change["operation"] {
  const given = headerValue(headers, OPERATION);
  if (given === "DEL" || given === "PURGE") return given;
  const marker = headerValue(headers, "Nats-Marker-Reason");
  if (marker === undefined) return "PUT";
  return marker === "Remove" ? "DEL" : "PURGE";
}

/** The revision that a message of a bucket's stream holds. */
export function entryOf(message: StoredMessage): Entry {
  const headers = headersOf(message);
  const literal = headerValue(headers, LITERAL) === "1";
  return { ...message, change: { key: keyOf(message.subject), operation: operationOf(headers), literal } };
}

export class Bucket {
  readonly js: JetStream;
  readonly name: string;
  /** Its stream, as it stood when the bucket was opened. */
  readonly info: StreamInfo;

  constructor(js: JetStream, info: StreamInfo) {
    this.js = js;
    this.name = info.config.name.slice(STREAM_PREFIX.length);
    this.info = info;
  }

  /** The bucket with this name, if there is one. */
  static async find(js: JetStream, name: string): Promise<Bucket | undefined> {
    const info = await streamInfo(js, STREAM_PREFIX + name);
    return info && new Bucket(js, info);
  }

  static async open(js: JetStream, name: string): Promise<Bucket> {
    const bucket = await Bucket.find(js, name);
    if (bucket) return bucket;
    throw new BridgeError("data", `no such bucket: ${name}`, { hint: "See `natsbridge kv ls`." });
  }

  /** How many revisions of a key it keeps. */
  get history(): number {
    const most = this.info.config.max_msgs_per_subject;
    return most > 0 ? most : Infinity;
  }

  /** Where a key is stored. A mirror keeps its origin's subjects, unless it was told to rename them. */
  subjectOf(key: string): string {
    const { mirror } = this.info.config;
    const name = mirror && !mirror.subject_transforms?.length
      ? mirror.name.slice(STREAM_PREFIX.length)
      : this.name;
    return `$KV.${name}.${key}`;
  }

  /** Its stream as it stands now. */
  now(): Promise<StreamInfo> {
    return findStream(this.js, [], this.info.config.name);
  }

  /** A key's newest revision, which may be its removal. */
  async last(key: string): Promise<Entry | undefined> {
    const message = await getMessage(this.js, this.info.config.name, { last_by_subj: this.subjectOf(key) });
    return message && entryOf(message);
  }

  /** A key's value. It is an error if it has none. */
  async value(key: string): Promise<Entry> {
    const entry = await this.last(key);
    if (entry?.change.operation === "PUT") return entry;
    throw this.lacks(key);
  }

  /** The error for a key that has no value. */
  lacks(key: string): BridgeError {
    return new BridgeError("data", `no such key in the bucket ${this.name}: ${quote(key)}`);
  }

  /** The oldest revision of a key that is still kept, from `revision` on. */
  async next(key: string, revision: number): Promise<Entry | undefined> {
    const message = await nextMessage(this.js, this.info.config.name, [this.subjectOf(key)], revision);
    return message && entryOf(message);
  }

  /** The revisions of the keys that match `pattern`, in order. */
  async *read(
    pattern: string,
    range: Pick<Stretch, "from" | "to" | "headersOnly">,
    stop: AbortSignal | undefined,
  ): AsyncGenerator<Entry[]> {
    const stretch = { ...range, subjects: [this.subjectOf(pattern)], markers: true };
    for await (const batch of readStream(this.js, this.info, stretch, stop)) {
      yield batch.map(entryOf);
    }
  }

  /** The keys that have a value, in order. */
  async keys(): Promise<ListedKey[]> {
    const { broker } = this.js;
    const found = new Map<string, ListedKey | undefined>();
    const note = ({ change: { key, operation }, stored: { seq, time } }: Entry): void => {
      found.set(key, operation === "PUT" ? { key, revision: seq, time } : undefined);
    };
    const range = { from: 1, to: this.info.state.last_seq, headersOnly: true };
    for await (const batch of this.read(">", range, broker.signal)) batch.forEach(note);
    broker.check();
    // A key that was replaced before the reading reached it has moved beyond the range.
    for (const subject of await listSubjects(this.js, this.info.config.name, [this.subjectOf(">")])) {
      const key = keyOf(subject);
      const entry = found.has(key) ? undefined : await this.last(key);
      if (entry) note(entry);
    }
    return [...found.values()].filter((key) => key !== undefined).sort((a, b) => a.key < b.key ? -1 : 1);
  }
}

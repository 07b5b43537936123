// The records of uploads that releases up to 1a0de60 kept, in place of a mark on the upload. A put with links left one
// in the bucket's own Object Store, under a subject that no object has.
import type { StreamInfo } from "@nats-io/jetstream";
import { toBytes, toText } from "../../common/bytes.ts";
import { isObject, type JsonObject, parseObject } from "../../common/json.ts";
import { domainOf } from "../../jetstream/acks.ts";
import type { JetStream } from "../../jetstream/jetstream.ts";
import type { Bucket, Entry } from "../../jetstream/kv/bucket.ts";
import { newWriteId } from "../../jetstream/kv/write.ts";
import { StreamPublisher } from "../../jetstream/stream_publisher.ts";
import { streamInfo } from "../../jetstream/streams.ts";
import { checksum } from "../../payload/checksum.ts";
import type { Candidate } from "../uploads/candidates.ts";
import { messagesOf } from "../uploads/search.ts";
import { objectBucketOf, objectStreamOf } from "./own_store.ts";

/** The uploads of one put. */
export interface UploadRecord {
  stream: string;
  subject: string;
  /** When it was stored, in milliseconds since 1970. */
  time: number;
  uploads: Candidate[];
  /** True if it says that it was written in this stream. A leaf link or an import copies records to other brokers. */
  isFromHere: boolean;
  /** The record as it is stored. */
  fields: JsonObject;
}

/** A record's `home` is when its stream was made, and the JetStream domain, which a broker may gain or lose. */
function isHere(home: unknown, js: JetStream, objects: StreamInfo): boolean {
  if (!isObject(home) || home.created !== objects.created) return false;
  const domain = domainOf(js);
  return !home.domain || !domain || home.domain === domain;
}

/** The records in `objects`, which is the stream of a bucket's own Object Store: all, or those of one key. */
export async function* oldRecords(
  js: JetStream,
  bucket: string,
  objects: StreamInfo,
  key?: string,
): AsyncGenerator<UploadRecord> {
  const keys = key === undefined ? "*" : checksum(toBytes(key));
  const subjects = [`$O.${objectBucketOf(bucket)}.C.claim.${keys}.*`];
  const stretch = { subjects, from: 1, to: objects.state.last_seq };
  for await (const { subject, data, stored } of messagesOf(js, objects, stretch)) {
    const fields = parseObject(toText(data)) ?? {};
    // Release 0912ff9 calls them links.
    const listed = fields.uploads ?? fields.links;
    if (!Array.isArray(listed) || !listed.every((upload) => typeof upload?.url === "string")) continue;
    const uploads = listed.map(({ url, deleteToken }) => ({
      url,
      deleteToken: typeof deleteToken === "string" ? deleteToken : undefined,
    }));
    const isFromHere = isHere(fields.home, js, objects);
    yield { stream: stored.stream, subject, time: stored.time, uploads, isFromHere, fields };
  }
}

/** Removes a record whose uploads have gone. */
export async function dropRecord(js: JetStream, { stream, subject }: UploadRecord): Promise<void> {
  await js.call(`STREAM.PURGE.${stream}`, { filter: subject });
}

/**
 * Gives a `home` to the record that 0912ff9 kept of a revision. Only the revision shows that such a record is this
 * bucket's own, so a prune could not tell once the revision has been displaced.
 */
export async function adoptRecordOf({ js, name, info }: Bucket, entry: Entry): Promise<void> {
  // A bucket with sources has revisions that were put elsewhere.
  if (info.config.sources?.length) return;
  const objects = await streamInfo(js, objectStreamOf(name));
  if (!objects) return;
  const value = toText(entry.data);
  for await (const { subject, uploads, fields } of oldRecords(js, name, objects, entry.change.key)) {
    if (fields.home || fields.revision !== entry.stored.seq) continue;
    if (!uploads.every(({ url }) => value.includes(JSON.stringify(url)))) continue;
    const home = { created: objects.created, domain: domainOf(js) ?? "" };
    const data = toBytes(JSON.stringify({ key: fields.key, revision: fields.revision, uploads, home }));
    const publisher = new StreamPublisher(js);
    try {
      await publisher.publish([{ subject, data, headers: [["Nats-Rollup", "sub"], newWriteId()] }]);
      await publisher.confirm();
    } finally {
      publisher.close();
    }
  }
}

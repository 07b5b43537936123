// Listing and deleting the objects in the JetStream Object Store.
import type { StreamInfo } from "@nats-io/jetstream";
import { toBytes, toText } from "../../common/bytes.ts";
import { BridgeError, isKind, messageOf } from "../../common/errors.ts";
import { parseObject } from "../../common/json.ts";
import { phrase } from "../../common/phrase.ts";
import { percentDecode } from "../../common/urls.ts";
import { uuid } from "../../common/shims.ts";
import type { JetStream } from "../../jetstream/jetstream.ts";
import { readStream } from "../../jetstream/reading/stream_reader.ts";
import { StreamPublisher } from "../../jetstream/stream_publisher.ts";
import { NANOS, type StoredMessage, streamInfo } from "../../jetstream/streams.ts";
import { headersOf, headerValue } from "../../nats/message.ts";
import type { BucketAddress } from "../address.ts";
import { type ListedUpload, markOf, notOwner, ownersByMark, type Removal } from "../store.ts";
import {
  asStoreError,
  BUCKET_CREATED_KEY,
  describe,
  type Description,
  MARK_KEY,
  metadataOf,
  noObject,
} from "./bucket.ts";

/** When a description goes: by its own `Nats-TTL` in seconds, or by the bucket's age limit. */
function expiryOf(message: StoredMessage, { config }: StreamInfo): string | null {
  const own = /^(\d+)s?$/.exec(headerValue(headersOf(message), "Nats-TTL") ?? "");
  const life = Math.min(Number(own?.[1]) * 1000 || Infinity, config.max_age / NANOS || Infinity);
  return life === Infinity ? null : new Date(message.stored.time + life).toJSON();
}

/** A bucket's objects, oldest first, or only those that are marked for the streams in `owners`. */
export async function* listObjects(
  js: JetStream,
  bucket: string,
  owners?: readonly string[],
): AsyncGenerator<ListedUpload> {
  const byMark = ownersByMark(owners ?? []);
  try {
    const info = await streamInfo(js, `OBJ_${bucket}`);
    // The first upload makes the bucket, so streams that have had none have nothing to list.
    if (!info && owners) return;
    if (!info) throw new BridgeError("store", `the Object Store ${bucket} does not exist`);
    const { first_seq, last_seq } = info.state;
    const descriptions = { subjects: [`$O.${bucket}.M.>`], from: Math.max(1, first_seq), to: last_seq };
    for await (const batch of readStream(js, info, descriptions, js.broker.signal)) {
      for (const message of batch) {
        const object = parseObject(toText(message.data));
        if (typeof object?.name !== "string" || object.deleted) continue;
        const owner = byMark.get(metadataOf(object, MARK_KEY));
        if (owners && owner === undefined) continue;
        const parts = object.name.toWellFormed().split("/");
        // A marked upload has the URL that `ownUpload` gives, in which a slash is encoded too.
        const path = parts.map(encodeURIComponent).join(owners ? "%2F" : "/");
        yield {
          url: `nats-obj://${bucket}/${path}`,
          name: parts.at(-1)!,
          size: Number(object.size ?? 0),
          created: new Date(message.stored.time).toISOString(),
          expires: expiryOf(message, info),
          ...owners && { owner },
        };
      }
    }
    js.broker.check();
  } catch (error) {
    throw asStoreError(bucket, error);
  }
}

/** Replaces a description with one that says `deleted`, as ADR-20 has it, unless the object was written anew. */
async function markDeleted(js: JetStream, { info, object, subject, seq }: Description): Promise<void> {
  const absent = new BridgeError("broker", "the bucket takes no messages from here");
  const publisher = new StreamPublisher(js, info.config.max_msg_size, { absent });
  const deleted = { ...object, deleted: true, size: 0, chunks: 0, digest: undefined };
  try {
    await publisher.publish([{
      subject,
      data: toBytes(JSON.stringify(deleted)),
      headers: [
        ["Nats-Rollup", "sub"],
        ["Nats-Msg-Id", uuid()],
        ["Nats-Expected-Last-Subject-Sequence", String(seq)],
      ],
    }]);
    await publisher.confirm();
  } finally {
    publisher.close();
  }
}

/** True for an object that a leaf link has copied from a bucket of this name. Its `deleted` would hide the original. */
function isCopy({ info, object }: Description): boolean {
  return (metadataOf(object, BUCKET_CREATED_KEY) ?? info.created) !== info.created;
}

/** Tells the bucket's watchers of a deletion, and gives false, with a warning, if that cannot be done. */
async function announce(js: JetStream, found: Description): Promise<boolean> {
  try {
    if (isCopy(found)) throw new BridgeError("store", "the object is a copy from another broker");
    await markDeleted(js, found);
    return true;
  } catch (error) {
    if (isKind(error, "interrupted")) throw error;
    js.reporter.warn(phrase`the bucket's watchers are not told of the deletion: ${messageOf(error)}`);
    return false;
  }
}

/**
 * Deletes an object. Of one that is a link to another, only the link goes. With `leavesRecord`, a description that says
 * `deleted` stays in its place.
 */
export async function deleteObject(
  js: JetStream,
  { bucket, key: encodedKey }: BucketAddress,
  { leavesRecord, owner }: Removal,
): Promise<void> {
  const key = percentDecode(encodedKey);
  try {
    const found = await describe(js, bucket, key);
    if (owner !== undefined && metadataOf(found.object, MARK_KEY) !== markOf(owner)) throw notOwner();
    const purge = `STREAM.PURGE.${found.info.config.name}`;
    // The description goes last, so that a deletion that was cut short can be done again.
    if (found.chunks) await js.call(purge, { filter: found.chunks });
    if (found.object.deleted) throw noObject(bucket, key);
    if (leavesRecord && await announce(js, found)) return;
    await js.call(purge, { filter: found.subject, seq: found.seq + 1 });
  } catch (error) {
    throw asStoreError(bucket, error);
  }
}

// Deleting an object in the JetStream Object Store.
import { toBytes } from "../../common/bytes.ts";
import { BridgeError, isKind, messageOf } from "../../common/errors.ts";
import { phrase } from "../../common/phrase.ts";
import { percentDecode } from "../../common/urls.ts";
import { uuid } from "../../common/uuid.ts";
import type { JetStream } from "../../jetstream/jetstream.ts";
import { StreamPublisher } from "../../jetstream/stream_publisher.ts";
import type { BucketAddress } from "../address.ts";
import { markOf, notOwner } from "../mark.ts";
import type { Removal } from "../store.ts";
import { describe, type Description, HOME_KEY, MARK_KEY, metadataOf, noObject } from "./description.ts";
import { asStoreError } from "./bucket.ts";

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
  return (metadataOf(object, HOME_KEY) ?? info.created) !== info.created;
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

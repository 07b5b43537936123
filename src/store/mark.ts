import { toBytes } from "../common/bytes.ts";
import { BridgeError } from "../common/errors.ts";
import { checksum } from "../payload/checksum.ts";

/**
 * What a store keeps of the id of the stream that an upload was made for. The id lists and deletes that stream's
 * uploads, and a mark may be seen, as in an S3 link. So a mark is a hash, from which the id cannot be worked out.
 */
export function markOf(owner: string): string {
  return checksum(toBytes(owner)).slice(0, 32);
}

/** The streams' ids, by their marks. */
export function ownersByMark(owners: readonly string[]): Map<unknown, string> {
  return new Map(owners.map((owner) => [markOf(owner), owner]));
}

/** The error for deleting an upload in the name of a stream that it was not made for. */
export function notOwner(): BridgeError {
  return new BridgeError("store", "the upload is not marked for this stream, so it stays");
}

import type { Backoff } from "../common/wait.ts";
import { type Chunks, toBytes } from "../common/bytes.ts";
import { BridgeError } from "../common/errors.ts";
import type { Reporter } from "../common/reporter.ts";
import { checksum, type Expected } from "../payload/checksum.ts";
import type { Stream } from "../payload/source.ts";
import type { Route } from "./http/route.ts";
import type { Traffic } from "./traffic.ts";

/** Bytes to store, which know their own length and checksum once they have been read to the end. */
export interface Content extends Stream {
  /** The payload's name. It is untrusted, and need not be unique. */
  readonly name: string;
  /** The length and the SHA-256, in hex, of the last complete reading. */
  measured(): { size: number; checksum: string };
}

/** A stored payload. */
export interface Upload {
  /** The link that travels in the envelope. */
  url: string;
  /** When the link stops working, if it does. */
  expires?: Date;
  /** What deleting it takes, in a store that wants more than a login. */
  deleteToken?: string;
  /** Keys to add to the payload's metadata. */
  metadata?: Record<string, unknown>;
  /** Deletes it. This is tried once and briefly, and is not cancelled by the transfer's signal. */
  remove(): Promise<void>;
}

/** A link to a stored payload, with what its sender says of the bytes. */
export interface StoredLink extends Expected {
  /** Where it points. */
  url: string;
  /** When its sender expected it to stop working, from the payload's metadata. */
  expires?: unknown;
  /** The `s3://` address behind a presigned URL, from the payload's metadata. */
  location?: unknown;
  /** The user typed it, so the link policy does not apply. Default: false. */
  trusted?: boolean;
}

/** A link with the rules for fetching it. All that is opened with one such object is one download. */
export interface GuardedLink extends StoredLink {
  /** Throws if a URL that the link leads to must not be followed. */
  checkLink(url: string): void | Promise<void>;
  /** The credentials for this URL's origin, if it has any. */
  headersFor(url: string): Record<string, string>;
  transfer: Transfer;
}

/** Some of a link's bytes. */
export interface ByteRange {
  /** The position of the first. */
  start: number;
  /** The position after the last, which is beyond `start`. Default: the end of the content. */
  end?: number;
  /** Ask for it as a range even if it is the whole, to learn whether the store heeds ranges. Default: false. */
  testsRanges?: boolean;
  /** From an earlier {@link Opened}. If the store now has another, opening throws `StalePart`. */
  version?: string;
  /** From an earlier {@link Opened}. The first attempt asks there in place of the link. */
  movedTo?: string;
  /** The download can do without it, so a refusal is not tried again. Default: false. */
  optional?: boolean;
}

/** An opened range, with what the store says of the whole content. Read `body`, or call `close`. */
export interface Opened extends Expected {
  /** The bytes of the range, which nothing has verified yet. */
  body: Chunks;
  /** Tells this content from any other at the same link, if the store can. */
  version?: string;
  /** True if the store sends a range without the bytes before it. */
  seekable: boolean;
  /** True if it has just done so, and other ranges may be asked for on other connections. Default: false. */
  ranged?: boolean;
  /** The URL that the link redirected to, which the link policy has allowed. */
  movedTo?: string;
  /** Drops a body that will not be read. */
  close(): void;
}

/** A link whose upload is to be deleted. */
export interface Removal extends Pick<Upload, "url" | "deleteToken"> {
  /** A store that has watchers keeps a record that tells them of the deletion. */
  leavesRecord: boolean;
  /** A stream's id. The upload is then deleted only if it is marked for that stream, which is all the right it takes. */
  owner?: string;
}

/** What the stream that will keep a message asks of its upload. */
export interface Keeping {
  /** The stream's id, which the upload is marked with. Default: it has no mark, and is never pruned. */
  owner?: string;
  /** Milliseconds for which the stream needs the link, or `Infinity`. The user's own `ttl` wins over it. */
  ttl?: number;
  /** If the store cannot keep a link that long, take the longest that it can, with a warning. Default: refuse. */
  orLongest?: boolean;
}

/** The terms of one upload, once the user's `ttl` has had its say. `ttl` is whole seconds, as stores count it. */
export interface Terms extends Keeping {
  /** True if `ttl` is the user's, and so is also the longest that the link should last. */
  byUser: boolean;
}

/** An upload as its store lists it. */
export interface ListedUpload {
  /** What `download` and `delete` take. */
  url: string;
  name: string;
  size: number;
  /** ISO 8601. */
  created: string;
  /** ISO 8601, or null if the store names no end. */
  expires: string | null;
  /** In a list of some streams' uploads, the id of the stream that the upload was made for. */
  owner?: string;
}

/** An upload that was made for a stream. Its `url` is what `ownUpload` gives for a link to it. */
export type MarkedUpload = Required<ListedUpload>;

/** Where a store's uploads go. */
export interface StoreHome {
  /** What a user is told, without any login. */
  name: string;
  /** A URL at the origin of the store's links. */
  origin: string;
}

/** What a sender needs of a store. */
export interface Uploader {
  /** Stores content of any length at the store's home, in constant memory. A failed upload leaves nothing behind. */
  upload(content: Content, terms: Terms): Promise<Upload>;
}

/** What a receiver needs of a store. Resuming and parallel ranges are wrappers around it. */
export interface Downloader {
  /** Makes one attempt at a range of a link. */
  open(link: GuardedLink, range: ByteRange): Promise<Opened>;
}

/** What listing, checking and deleting uploads need of a store. */
export interface Inventory {
  /**
   * The uploads at the store's home, in constant memory, or only those that are marked for the streams in `owners`.
   * It throws if the list is not whole.
   */
  list(owners?: readonly string[]): AsyncIterable<ListedUpload>;
  /** If a link is to an upload at the store's home, the one URL by which the upload is removed there. */
  ownUpload(link: StoredLink): string | undefined | Promise<string | undefined>;
  /** Makes one attempt to learn that a link works, without spending it. It throws `Gone` if the link does not. */
  checkAlive(link: GuardedLink): Promise<void>;
  /** Deletes the upload behind a link. It is an error if there is none. */
  remove(link: Removal): Promise<void>;
}

/**
 * Somewhere to put large payloads. A store throws `Transient` for a failure that another try may get past, and leaves
 * the retrying of a whole upload or download to its caller. It loads the code for a transfer when one is asked for.
 */
export interface Store extends Uploader, Downloader, Inventory {
  /** Absent from a store that was made without a URL, which only follows links. */
  readonly home: StoreHome | undefined;
  /** True for a link of the form that this kind of store makes. */
  handles(url: string): boolean;
}

/** How transfers behave, whatever the store. */
export interface Transfer extends Backoff {
  /** Milliseconds without a byte after which an attempt is given up. */
  stallTimeout: number;
  /** PEM certificates of authorities to trust besides the usual ones. */
  ca?: string;
  /** Chooses the way to a URL. Default: as the runtime does. */
  route?(url: URL, ca: string | undefined): Route;
  /** The connections and the rate that it shares with others. */
  traffic: Traffic;
  /** Cancels the transfer. */
  signal?: AbortSignal;
  /** Hears of retries. */
  reporter: Reporter;
}

/** How long a link lasts. */
export interface Lifetime {
  /** Milliseconds, or `Infinity` for no expiry. Default: 30 days, or the server's own default. */
  ttl?: number;
  /** One download only. Default: false. */
  oneShot?: boolean;
}

/** The lifetime of a link in a store that has no default of its own. */
export const DEFAULT_TTL = 30 * 24 * 3_600_000;

/** Milliseconds without progress after which a transfer counts as stalled. */
export const DEFAULT_STALL_TIMEOUT = 30_000;

/** Milliseconds allowed for deleting what a failure left behind. */
export const CLEANUP_TIMEOUT = 3000;

/** The same transfer's settings for that deleting: brief, and not cancelled with it. */
export function forCleanup(transfer: Transfer): Transfer {
  return { ...transfer, stallTimeout: CLEANUP_TIMEOUT, signal: undefined };
}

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

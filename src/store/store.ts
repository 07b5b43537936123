import type { Backoff } from "../common/backoff.ts";
import type { Reporter } from "../common/reporter.ts";
import type { Stream } from "../payload/source.ts";
import type { Route } from "./http/route.ts";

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

/** Somewhere to put large payloads. A failed upload leaves nothing behind. */
export interface Store {
  /** Stores content of any length, in constant memory. */
  upload(content: Content): Promise<Upload>;
}

/** How transfers behave, whatever the store. */
export interface Transfer extends Backoff {
  /** Milliseconds without a byte after which an attempt is given up. */
  stallTimeout: number;
  /** PEM certificates of authorities to trust besides the usual ones. */
  ca?: string;
  /** Chooses the way to a URL. Default: as the runtime does. */
  route?(url: URL, ca: string | undefined): Route;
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

/** A lifetime in the whole seconds that Plik and S3 count in. It warns if that is longer than was asked. */
export function wholeSeconds(ttl: number, reporter: Reporter): number {
  const seconds = Math.ceil(ttl / 1000);
  if (ttl % 1000 > 0) {
    reporter.warn(`the store counts whole seconds, so the link's lifetime is rounded up to ${seconds}s`);
  }
  return seconds;
}

/** Milliseconds without progress after which a transfer counts as stalled. */
export const DEFAULT_STALL_TIMEOUT = 30_000;

/** Milliseconds allowed for deleting what a failure left behind. */
export const CLEANUP_TIMEOUT = 3000;

/** The same transfer's settings for that deleting: brief, and not cancelled with it. */
export function forCleanup(transfer: Transfer): Transfer {
  return { ...transfer, stallTimeout: CLEANUP_TIMEOUT, signal: undefined };
}

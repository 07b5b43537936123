// Going on with a download: from where an earlier run left it, or after a failure that may pass.
import type { Chunks } from "../common/bytes.ts";
import { BridgeError, isKind, messageOf } from "../common/errors.ts";
import type { Text } from "../common/phrase.ts";
import { type Expected, verified } from "../payload/checksum.ts";
import { Retries, Transient } from "./errors.ts";
import type { ByteRange, Downloader, GuardedLink, Opened } from "./store.ts";

/** The start of a download, from an earlier run. */
export interface Kept {
  /** Bytes that are at hand already. */
  readonly offset: number;
  /** Tells this content from any other at the same link. The download sets it before its first chunk, if it can. */
  version?: string;
  /** Reads those bytes. */
  read(): Chunks;
}

/** The bytes at hand are not the start of what the store has now. */
export class StalePart extends BridgeError {
  constructor(message: Text = "the file has changed in the store since the download began") {
    super("store", message);
  }
}

/** The kept bytes and then the rest, verified as a whole. */
export async function* rejoined(kept: Kept, rest: Chunks, expected: Expected): AsyncGenerator<Uint8Array> {
  async function* whole(): Chunks {
    let joined = false;
    // Only with its first chunk has the store said what the whole should be.
    for await (const chunk of rest) {
      if (!joined) yield* kept.read();
      joined = true;
      yield chunk;
    }
    if (!joined) yield* kept.read();
  }
  try {
    yield* verified(whole(), expected);
  } catch (error) {
    throw isKind(error, "data") ? new StalePart(messageOf(error)) : error;
  }
}

/** Throws if a range is of another version of the content than the one that the store has. */
export function checkVersion(range: ByteRange, version: string | undefined): void {
  if (range.version !== undefined && range.version !== version) throw new StalePart();
}

/** The bytes of a range, out of chunks that begin at the position `from`, which is not after its start. */
export async function* cutTo(range: ByteRange, chunks: Chunks, from: number): AsyncGenerator<Uint8Array> {
  const { start, end = Infinity } = range;
  let position = from;
  for await (const chunk of chunks) {
    const wanted = chunk.subarray(Math.max(0, start - position), end - position);
    position += chunk.length;
    if (wanted.length > 0) yield wanted;
    // Chunks that stop just at the end are left to finish, which keeps their connection open for the next request.
    if (position > end) return;
  }
  if (position < start) throw new Transient("the store sent less than it had before");
}

/** A long download may meet many faults, so one that follows this many bytes starts the count of retries again. */
const PROGRESS_BYTES = 1_000_000;

/** Opens a link again when it fails, and goes on from where its bytes broke off. */
export function resumingDownloads(store: Downloader): Downloader {
  return { open: (link, range) => new ResumingDownload(store, link, range).open() };
}

/** One range of one link, over as many attempts as it takes. */
class ResumingDownload {
  #store: Downloader;
  #link: GuardedLink;
  #range: ByteRange;
  /** The position of the next byte to give. */
  #position: number;
  #retries: Retries;

  constructor(store: Downloader, link: GuardedLink, range: ByteRange) {
    this.#store = store;
    this.#link = link;
    this.#range = range;
    this.#position = range.start;
    this.#retries = new Retries(link.transfer);
  }

  async open(): Promise<Opened> {
    const first = await this.#openRange(this.#range);
    const whole = { ...first };
    whole.body = this.#read(first, whole);
    return whole;
  }

  async #openRange(range: ByteRange): Promise<Opened> {
    while (true) {
      try {
        return await this.#store.open(this.#link, range);
      } catch (error) {
        await this.#retries.wait(error, !range.optional);
      }
    }
  }

  async *#read(first: Opened, whole: Opened): AsyncGenerator<Uint8Array> {
    let attempt = first;
    let body = first.body;
    while (true) {
      const before = this.#position;
      try {
        for await (const chunk of body) {
          this.#position += chunk.length;
          yield chunk;
        }
        return;
      } catch (error) {
        if (this.#position === this.#range.end) return;
        if (attempt.seekable && this.#position - before >= PROGRESS_BYTES) {
          this.#retries = new Retries(this.#link.transfer);
        }
        await this.#retries.wait(error);
      }
      // A server without ranges, such as Plik, starts again from the top.
      const start = attempt.seekable ? this.#position : 0;
      const { end, optional } = this.#range;
      // Once a request for all the rest is being read, the download depends on it.
      const again = { start, movedTo: undefined, optional: optional && end !== undefined };
      attempt = await this.#openRange({ ...this.#range, ...again });
      whole.close = attempt.close;
      if (this.#position === this.#range.start) whole.version = attempt.version;
      else this.#checkUnchanged(attempt, whole);
      body = cutTo({ ...this.#range, start: this.#position }, attempt.body, start);
    }
  }

  #checkUnchanged(attempt: Opened, whole: Opened): void {
    // A checksum is the better test, since mirrors may give the same bytes different versions.
    if (this.#link.checksum || whole.checksum) return;
    if (!attempt.version || !whole.version || attempt.version === whole.version) return;
    attempt.close();
    throw new StalePart();
  }
}

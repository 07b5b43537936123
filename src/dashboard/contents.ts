// Payloads' bytes for the page. A link is followed when it is first asked for, and kept for seeking and paging.
import { linkOf, openPayload, type PayloadAccess } from "../core/unpack.ts";
import { type Body, type Chunks, chunksOf, discard, peek } from "../common/bytes.ts";
import { BridgeError, quote, within } from "../common/errors.ts";
import { MiB } from "../common/limits.ts";
import { after } from "../common/wait.ts";
import { collectingGarbage } from "../os/garbage.ts";
import { Spool } from "../os/spool.ts";
import type { DecodedPayload } from "../envelope/decode.ts";
import type { Stores } from "../store/stores.ts";

const MOST_BYTES = 2048 * MiB;
const MOST_FILES = 128;
const STEP = MiB / 4;
/** Milliseconds for which a download that has begun waits for its reader. */
const BEGUN_FOR = 20_000;

/** A payload's bytes, held until it is disposed of. */
export interface Content extends Disposable {
  /** Set if the bytes are at hand and verified, so that any part can be read. */
  size?: number;
  /** Reads from `start` up to `end`; without a `size`, only the whole. */
  read(start?: number, end?: number): Chunks;
}

type Access = PayloadAccess & { downloader: Stores };

interface Kept {
  spool: Promise<Spool>;
  size: number;
  readers: number;
}

function seekable(
  size: number,
  slice: (start: number, end: number) => Uint8Array,
  release = (): void => {},
): Content {
  const slices = async function* (start: number, end: number): Chunks {
    for (let at = start; at < end; at += STEP) yield slice(at, Math.min(at + STEP, end));
  };
  return {
    size,
    read: (start = 0, end = size) => collectingGarbage(slices(start, end)),
    [Symbol.dispose]: release,
  };
}

/** Opens payloads. Links wait in nameless temporary files, of which the least recently used go first. */
export class Contents {
  #kept = new Map<DecodedPayload, Kept>();
  #begun = new Map<DecodedPayload, Body>();
  #access: Access;
  #failed: (error: unknown) => void;
  #reported = new WeakSet<DecodedPayload>();

  /** `failed` hears once of each link that is dead or damaged. */
  constructor(access: Access, failed: (error: unknown) => void) {
    this.#access = access;
    this.#failed = failed;
  }

  async *#download(payload: DecodedPayload): Chunks {
    try {
      yield* chunksOf(openPayload(payload, this.#access));
    } catch (error) {
      if (!this.#reported.has(payload)) this.#failed(within(`payload ${quote(payload.dataname)}`, error));
      this.#reported.add(payload);
      throw error;
    }
  }

  /** Throws if a link can no longer be had. It spends no one-shot link. */
  async checkAlive(payload: DecodedPayload): Promise<void> {
    if (this.#kept.has(payload) || await this.#access.downloader.isAlive(linkOf(payload))) return;
    throw new BridgeError("store", "the link is dead: its store no longer has the file");
  }

  /** Starts to download a link that passes straight through. The next reader gets that download, since a link may be one-shot. */
  async begin(payload: DecodedPayload): Promise<void> {
    const { body } = await peek(this.#passThrough(payload), 1);
    this.#begun.set(payload, body);
    after(BEGUN_FOR, () => {
      if (this.#begun.get(payload) !== body) return;
      this.#begun.delete(payload);
      discard(body).catch(() => {});
    });
  }

  #passThrough(payload: DecodedPayload): Chunks {
    const begun = this.#begun.get(payload);
    this.#begun.delete(payload);
    return begun ? chunksOf(begun) : this.#download(payload);
  }

  #makeRoom(size: number): boolean {
    if (size > MOST_BYTES) return false;
    const fits = (): boolean =>
      this.#kept.size < MOST_FILES &&
      [...this.#kept.values()].reduce((sum, kept) => sum + kept.size, size) <= MOST_BYTES;
    for (const [payload, { readers, spool }] of this.#kept) {
      if (fits()) break;
      if (readers > 0) continue;
      this.#kept.delete(payload);
      spool.then((file) => file.close());
    }
    return fits();
  }

  /** A payload's bytes. A link for which there is no room passes straight through. */
  async open(payload: DecodedPayload): Promise<Content> {
    const { bytes, size = Infinity } = payload;
    if (bytes) return seekable(bytes.length, (start, end) => bytes.subarray(start, end));
    if (!this.#kept.has(payload) && !this.#makeRoom(size)) {
      return { read: () => this.#passThrough(payload), [Symbol.dispose]: () => {} };
    }
    const kept = this.#kept.get(payload) ?? { spool: Spool.of(this.#download(payload), 0), size, readers: 0 };
    // This makes it the most recently used.
    this.#kept.delete(payload);
    this.#kept.set(payload, kept);
    kept.readers++;
    try {
      const spool = await kept.spool;
      return seekable(spool.size, (start, end) => spool.slice(start, end), () => {
        kept.readers--;
      });
    } catch (error) {
      if (this.#kept.get(payload) === kept) this.#kept.delete(payload);
      throw error;
    }
  }
}

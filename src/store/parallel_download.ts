// A download as ranges that travel at once, and come out in order. It keeps one request for all the rest open
// meanwhile, and goes on with that if a range fails. So it works wherever one connection would.
import { type Chunks, EMPTY } from "../common/bytes.ts";
import { Channel } from "../common/channel.ts";
import { messageOf } from "../common/errors.ts";
import { MiB } from "../common/limits.ts";
import { phrase } from "../common/phrase.ts";
import { FETCH } from "../os/fetch.ts";
import { StalePart } from "./resume.ts";
import type { ByteRange, Downloader, GuardedLink, Opened } from "./store.ts";
import type { Release } from "./traffic.ts";

/** Up to this many bytes, more connections would gain less than they cost. */
export const WHOLE_BYTES = 4 * MiB;
const SMALLEST_RANGE = MiB;
const LARGEST_RANGE = 4 * MiB;

/** Milliseconds after which the request for the rest is made anew, since a server ends one that is not read. */
const RENEW_AFTER = 15_000;

/** Reads the rest of a link as ranges at once, where the store's first answer shows that it can be. */
export function parallelDownloads(reader: Downloader): Downloader {
  return {
    async open(link: GuardedLink, range: ByteRange): Promise<Opened> {
      const mayBeLarge = (link.size ?? Infinity) - range.start > WHOLE_BYTES;
      // One connection stands by, so ranges gain only with two more.
      const hasConnections = link.transfer.traffic.parallel > 2;
      // A browser does not show how long an answer is.
      if (!mayBeLarge || !hasConnections || FETCH.hidesEncoding) return await reader.open(link, range);
      const first = await reader.open(link, { ...range, testsRanges: true });
      const isLarge = (first.size ?? 0) - range.start > WHOLE_BYTES;
      // With none of these, nothing would show that two ranges are of different content.
      const isIdentified = link.checksum || first.checksum || first.version;
      if (!first.ranged || !isLarge || !isIdentified) return first;
      return { ...first, body: new RangedDownload(reader, link, first, range.start).read() };
    },
  };
}

/** An open request for everything from some position on. */
interface Rest {
  opened: Opened;
  chunks: AsyncIterator<Uint8Array>;
  /** What is left of the last chunk. */
  unread: Uint8Array;
  /** The position of its first unread byte. */
  position: number;
}

function restOf(opened: Opened, position: number): Rest {
  return { opened, chunks: opened.body[Symbol.asyncIterator](), unread: EMPTY, position };
}

/** A range that is on its way, or waits for its turn. Its chunks, and any error, wait in memory. */
interface Fetching {
  start: number;
  buffer: Uint8Array;
  /** Pieces of the buffer, as they are filled. */
  arrived: Channel<Uint8Array>;
  release: Release;
}

class RangedDownload {
  #reader: Downloader;
  #link: GuardedLink;
  #first: Opened;
  #size: number;
  #step: number;
  /** The position of the next byte to give. */
  #position: number;
  #rest: Rest;
  #renewAt = performance.now() + RENEW_AFTER;
  #line: Fetching[] = [];
  /** Ranges wait in reused buffers: V8 frees long-lived chunks late, and with TLS each holds several times its size. */
  #freeBuffers: Uint8Array[] = [];
  #rangeFailed = false;

  constructor(reader: Downloader, link: GuardedLink, first: Opened, start: number) {
    this.#reader = reader;
    this.#link = link;
    this.#first = first;
    this.#size = first.size!;
    const share = Math.ceil((this.#size - start) / link.transfer.traffic.parallel);
    this.#step = Math.min(LARGEST_RANGE, Math.max(SMALLEST_RANGE, share));
    this.#position = start;
    this.#rest = restOf(first, start);
  }

  async *read(): Chunks {
    try {
      while (this.#position < this.#size) {
        if (this.#line[0]?.start === this.#position) yield* this.#readRange();
        else yield* this.#readRest();
      }
    } finally {
      this.#dropRanges();
      this.#rest.opened.close();
    }
  }

  /** Reads the request for the rest, up to the first range or else to the end. */
  async *#readRest(): Chunks {
    if (this.#rest.position < this.#position) await this.#renewRest();
    const rest = this.#rest;
    while (this.#line[0]?.start !== this.#position) {
      if (rest.unread.length === 0) {
        const { done, value } = await rest.chunks.next();
        if (done && this.#position < this.#size) throw new StalePart();
        if (done) return;
        rest.unread = value;
      }
      const chunk = rest.unread.subarray(0, (this.#line[0]?.start ?? Infinity) - rest.position);
      // A request for the rest that could not be renewed first brings bytes that ranges have brought already.
      const wanted = chunk.subarray(this.#position - rest.position);
      rest.unread = rest.unread.subarray(chunk.length);
      rest.position += chunk.length;
      if (wanted.length === 0) continue;
      this.#position += wanted.length;
      // Ranges start only now, because a retry before the first byte may have found another version.
      if (this.#line.length === 0) this.#fetchMore(this.#position + this.#step);
      yield wanted;
    }
  }

  /** Reads the range whose turn it is. */
  async *#readRange(): Chunks {
    try {
      for await (const chunk of this.#line[0].arrived) {
        this.#position += chunk.length;
        yield chunk.slice();
        if (performance.now() > this.#renewAt && this.#position < this.#size) await this.#renewRest();
      }
    } catch (error) {
      const { signal, reporter } = this.#link.transfer;
      signal?.throwIfAborted();
      reporter.trace?.("", phrase`${messageOf(error)}; going on with one connection`);
      this.#rangeFailed = true;
      return this.#dropRanges();
    }
    // A range keeps its connection until it has been read, which is what bounds memory.
    const last = this.#line.at(-1)!;
    const { buffer, release } = this.#line.shift()!;
    this.#freeBuffers.push(buffer);
    release();
    this.#fetchMore(last.start + this.#step);
  }

  /** Asks for the rest from where the download stands. If the store refuses, the earlier request stays. */
  async #renewRest(): Promise<void> {
    this.#renewAt = performance.now() + RENEW_AFTER;
    const opened = await this.#open({ start: this.#position }).catch(() => undefined);
    if (!opened) return;
    this.#rest.opened.close();
    this.#rest = restOf(opened, this.#position);
  }

  /** Starts a range on each spare connection, from this position on. */
  #fetchMore(from: number): void {
    if (this.#rangeFailed) return;
    for (let start = from; start < this.#size; start += this.#step) {
      const release = this.#link.transfer.traffic.down.takeSpare(this.#step);
      if (!release) return;
      const arrived = new Channel<Uint8Array>(Infinity);
      const buffer = this.#freeBuffers.pop() ?? new Uint8Array(this.#step);
      const range = { start, buffer, arrived, release };
      this.#line.push(range);
      this.#fetch(range).then(() => arrived.close(), (error) => arrived.fail(error));
    }
  }

  async #fetch({ start, buffer, arrived }: Fetching): Promise<void> {
    const end = Math.min(this.#size, start + this.#step);
    const { body } = await this.#open({ start, end, movedTo: this.#rest.opened.movedTo });
    let filled = 0;
    for await (const chunk of body) {
      buffer.set(chunk, filled);
      if (!arrived.trySend(buffer.subarray(filled, filled + chunk.length))) return;
      filled += chunk.length;
    }
  }

  #dropRanges(): void {
    for (const { arrived, release } of this.#line.splice(0)) {
      arrived.cancel();
      release();
    }
  }

  /** Opens a further range, which must be of the same content as the first answer. */
  async #open(range: ByteRange): Promise<Opened> {
    const { size, checksum, version } = this.#first;
    // Where a checksum will tell, a cut connection may go on at a mirror that gives the same bytes another version.
    const pinned = this.#link.checksum || checksum ? undefined : version;
    const opened = await this.#reader.open(this.#link, { ...range, version: pinned, optional: true });
    const otherChecksum = checksum && opened.checksum && checksum !== opened.checksum;
    if (opened.ranged && opened.size === size && opened.version === version && !otherChecksum) return opened;
    opened.close();
    throw new StalePart("the store answered for another version of the file");
  }
}

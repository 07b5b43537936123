// Writing uploads to disk: under the operator's limit, and never into the last of the disk, which the streams need.
import { createHash } from "node:crypto";
import { statfsSync } from "node:fs";
import type { Chunks } from "../../common/bytes.ts";
import { MiB } from "../../common/limits.ts";
import { formatLimit } from "../../common/units.ts";
import { markHandled } from "../../common/wait.ts";
import type { Writer } from "../../os/file_io.ts";
import { collectingGarbage } from "../../os/garbage.ts";
import { writeChunks } from "../../os/write_queue.ts";
import { Refusal } from "./exchange.ts";

/** What is left free: so many bytes, or this share of a small disk. */
const RESERVE_BYTES = 256 * MiB;
const RESERVE_SHARE = 0.2;

/** The room of one file that is arriving. */
export interface Reservation {
  /** Makes room for the file to be this long, or throws a refusal. */
  extendTo(size: number): void;
  /** A writer for `file` that does so, from `start` on, and that refuses to write into the disk's reserve. */
  guard(file: Writer, start: number): Writer;
  /** Gives the room back. */
  release(): void;
}

export class Storage {
  /** The most bytes, in all. */
  readonly limit: number;
  #path: string;
  /** The bytes of each upload that has a file. */
  #sizes = new Map<string, number>();
  #used = 0;
  /** Bytes on their way to the disk, which its free space does not show yet. */
  #writing = 0;

  constructor(path: string, limit: number) {
    this.#path = path;
    this.limit = limit;
  }

  /** The bytes that are stored or reserved. */
  get used(): number {
    return this.#used;
  }

  get uploads(): number {
    return this.#sizes.size;
  }

  /** The ids of the uploads that are counted. */
  ids(): string[] {
    return [...this.#sizes.keys()];
  }

  /** The free bytes on the disk, and all of them. */
  disk(): { free: number; total: number } {
    const { bsize, bavail, blocks } = statfsSync(this.#path);
    return { free: bavail * bsize, total: blocks * bsize };
  }

  /** Records what an upload holds now. */
  setSize(id: string, size: number): void {
    this.#used += size - (this.#sizes.get(id) ?? 0);
    if (size > 0) this.#sizes.set(id, size);
    else this.#sizes.delete(id);
  }

  /** Throws unless so many bytes more would be taken now. */
  checkRoom(bytes: number): void {
    this.#checkLimit(bytes);
    this.#checkDisk(bytes);
  }

  #checkLimit(bytes: number): void {
    if (this.#used + bytes <= this.limit) return;
    throw new Refusal(507, `the store is full: it holds at most ${formatLimit(this.limit)}`);
  }

  #checkDisk(bytes: number): void {
    const { free, total } = this.disk();
    // Some file systems, such as a few on FUSE, say that they have no size.
    if (total === 0 || free - this.#writing - bytes >= Math.min(RESERVE_BYTES, total * RESERVE_SHARE)) return;
    throw new Refusal(507, "no space is left for uploads: the rest of the disk is kept for the streams");
  }

  async #write(file: Writer, bytes: Uint8Array): Promise<number> {
    this.#checkDisk(bytes.length);
    this.#writing += bytes.length;
    try {
      return await file.write(bytes);
    } finally {
      this.#writing -= bytes.length;
    }
  }

  /** Starts with no room. */
  reserve(): Reservation {
    let reserved = 0;
    const extendTo = (size: number): void => {
      if (size <= reserved) return;
      this.#checkLimit(size - reserved);
      this.#used += size - reserved;
      reserved = size;
    };
    const guard = (file: Writer, start: number): Writer => {
      let position = start;
      return {
        write: async (bytes) => {
          extendTo(position + bytes.length);
          const written = await this.#write(file, bytes);
          position += written;
          return written;
        },
      };
    };
    const release = (): void => {
      this.#used -= reserved;
      reserved = 0;
    };
    return { extendTo, guard, release };
  }
}

/** The fewest and the most bytes between syncs during an upload. */
const SYNC_BYTES = 4 * MiB;
const MOST_UNSYNCED = 64 * MiB;

/** What is measured of a file, under the names that its record has. */
export interface FileFacts {
  fileSize: number;
  fileMd5: string;
  fileSha256: string;
}

/** Measures a file as its bytes go by. Plik's API gives the MD5, and natsbridge checks the SHA-256. */
export class FileMeter {
  #md5 = createHash("md5");
  #sha256 = createHash("sha256");
  /** The bytes so far. */
  size = 0;

  add(chunk: Uint8Array): void {
    this.#md5.update(chunk);
    this.#sha256.update(chunk);
    this.size += chunk.length;
  }

  /** Ends the measuring. */
  facts(): FileFacts {
    return { fileSize: this.size, fileMd5: this.#md5.digest("hex"), fileSha256: this.#sha256.digest("hex") };
  }
}

/**
 * Syncs a file while it is being written, so that the last sync is too short for the client to take for a stall.
 * It opens a handle of its own, since Deno runs one operation at a time on each.
 */
export class BackgroundSync {
  #path: string;
  #last = Promise.resolve();
  #syncedAt = 0;
  #running = false;

  constructor(path: string) {
    this.#path = path;
  }

  /** Hears how many bytes have been written, and waits if the disk is far behind. */
  async reached(size: number): Promise<void> {
    if (size - this.#syncedAt < (this.#running ? MOST_UNSYNCED : SYNC_BYTES)) return;
    await this.#last;
    this.#syncedAt = size;
    this.#last = markHandled(this.#syncData());
  }

  async #syncData(): Promise<void> {
    this.#running = true;
    using file = await Deno.open(this.#path, { write: true });
    await file.syncData();
    this.#running = false;
  }

  /** Syncs the rest. */
  async finish(): Promise<void> {
    await this.#last;
    using file = await Deno.open(this.#path, { write: true });
    await file.sync();
  }
}

/** Streams bytes to a new file, and syncs it. */
export async function writeIncoming(path: string, chunks: Chunks, room: Reservation): Promise<FileFacts> {
  using file = await Deno.open(path, { createNew: true, write: true, mode: 0o600 });
  const sync = new BackgroundSync(path);
  const meter = new FileMeter();
  const measured = async function* (): Chunks {
    for await (const chunk of collectingGarbage(chunks)) {
      yield chunk;
      meter.add(chunk);
      await sync.reached(meter.size);
    }
  };
  await writeChunks(room.guard(file, 0), measured());
  await sync.finish();
  return meter.facts();
}

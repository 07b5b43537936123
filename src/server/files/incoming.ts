// Writing a file to disk as it is uploaded.
import { createHash } from "node:crypto";
import type { Chunks } from "../../common/bytes.ts";
import { MiB } from "../../common/limits.ts";
import { markHandled } from "../../common/wait.ts";
import { collectingGarbage } from "../../os/garbage.ts";
import { writeChunks } from "../../os/write_queue.ts";
import type { Reservation } from "./storage.ts";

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

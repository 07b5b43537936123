// Writing a file to disk as it is uploaded.
import type { Chunks } from "../../common/bytes.ts";
import { MiB } from "../../common/limits.ts";
import { markHandled } from "../../common/wait.ts";
import { collectingGarbage } from "../../os/garbage.ts";
import { writeChunks } from "../../os/write_queue.ts";
import { type Hasher, newHasher } from "../../payload/checksum.ts";
import type { Reservation } from "./storage.ts";

/** The fewest and the most bytes between syncs during an upload, which keep the last one short. */
const SYNC_BYTES = 4 * MiB;
const MOST_UNSYNCED = 64 * MiB;

/** What is measured of a file, under the names that its record has. */
export interface FileFacts {
  fileSize: number;
  fileMd5: string;
  fileSha256: string;
}

/** Syncs a file while it is being written. It has its own handle, since Deno runs one operation at a time on each. */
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

/** Streams bytes to a new file, and syncs it. Without `md5`, `fileMd5` is empty. */
export async function writeIncoming(
  path: string,
  chunks: Chunks,
  md5: Hasher | undefined,
  room: Reservation,
): Promise<FileFacts> {
  using file = await Deno.open(path, { createNew: true, write: true, mode: 0o600 });
  const sync = new BackgroundSync(path);
  const sha256 = newHasher();
  let fileSize = 0;
  const measured = async function* (): Chunks {
    for await (const chunk of collectingGarbage(chunks)) {
      yield chunk;
      md5?.update(chunk);
      sha256.update(chunk);
      fileSize += chunk.length;
      await sync.reached(fileSize);
    }
  };
  await writeChunks(room.guard(file, 0), measured());
  await sync.finish();
  return { fileSize, fileMd5: md5?.digest("hex") ?? "", fileSha256: sha256.digest("hex") };
}

// Writing a file to disk as it is uploaded.
import type { Chunks } from "../common/bytes.ts";
import { MiB } from "../common/limits.ts";
import { markHandled } from "../common/wait.ts";
import { collectingGarbage } from "../os/garbage.ts";
import { writeChunks } from "../os/write_queue.ts";
import { type Hasher, newHasher } from "../payload/checksum.ts";

/** The fewest and the most bytes between syncs during an upload, which keep the last one short. */
const SYNC_BYTES = 4 * MiB;
const MOST_UNSYNCED = 64 * MiB;

/** What is measured of a file, under the names that its record has. */
export interface FileFacts {
  fileSize: number;
  fileMd5: string;
  fileSha256: string;
}

/** Streams bytes to a new file, and syncs it. Without `md5`, `fileMd5` is empty. */
export async function writeIncoming(
  path: string,
  chunks: Chunks,
  md5: Hasher | undefined,
): Promise<FileFacts> {
  using file = await Deno.open(path, { createNew: true, write: true, mode: 0o600 });
  // Deno runs one operation at a time on a handle, so syncing beside the writes takes a second one.
  using syncHandle = await Deno.open(path, { write: true });
  const sha256 = newHasher();
  let fileSize = 0;
  let lastSync = Promise.resolve();
  let syncedAt = 0;
  let syncing = false;
  const measured = async function* (): Chunks {
    for await (const chunk of collectingGarbage(chunks)) {
      yield chunk;
      md5?.update(chunk);
      sha256.update(chunk);
      fileSize += chunk.length;
      if (fileSize - syncedAt < (syncing ? MOST_UNSYNCED : SYNC_BYTES)) continue;
      await lastSync;
      syncedAt = fileSize;
      syncing = true;
      lastSync = markHandled(
        syncHandle.syncData().finally(() => {
          syncing = false;
        }),
      );
    }
  };
  await writeChunks(file, measured());
  await lastSync;
  await file.sync();
  return { fileSize, fileMd5: md5?.digest("hex") ?? "", fileSha256: sha256.digest("hex") };
}

// Reading and writing Deno's files, pipes and sockets as chunks.
import { EMPTY } from "../common/bytes.ts";
import { MiB } from "../common/limits.ts";
import { abortable, markHandled, pause } from "../common/wait.ts";
import { collectingGarbage } from "./garbage.ts";

/** A file, pipe or socket that can be read. */
export interface Reader {
  /** Fills part of `buffer`; null at the end. */
  read(buffer: Uint8Array): Promise<number | null>;
}

/** A file, pipe or socket that can be written. */
export interface Writer {
  /** Writes part of `bytes`, and says how much. */
  write(bytes: Uint8Array): Promise<number>;
}

/** A parent process may hand over a non-blocking pipe, which answers "not now" in place of waiting. */
async function whenReady<T>(operation: () => Promise<T>): Promise<T> {
  while (true) {
    try {
      return await operation();
    } catch (error) {
      if (!(error instanceof Deno.errors.WouldBlock)) throw error;
      await pause(2);
    }
  }
}

/** Reads to the end, or for `length` bytes. One read runs ahead of the consumer. */
export async function* readChunks(
  reader: Reader,
  { length = Infinity, signal }: { length?: number; signal?: AbortSignal } = {},
): AsyncGenerator<Uint8Array> {
  let free = EMPTY;
  let left = length;
  let size = 64 * 1024;
  const read = async (): Promise<Uint8Array | null> => {
    if (left === 0) return null;
    if (free.length < Math.min(left, 16 * 1024)) {
      free = new Uint8Array(Math.min(left, size));
      size = Math.min(size * 2, MiB / 2);
    }
    const count = await whenReady(() => reader.read(free.subarray(0, Math.min(left, free.length))));
    if (count === null) return null;
    const chunk = free.subarray(0, count);
    free = free.subarray(count);
    left -= count;
    return chunk;
  };
  let next = read();
  while (true) {
    const chunk = await abortable(next, signal);
    if (chunk === null) return;
    next = markHandled(read());
    yield chunk;
  }
}

/** Reads `length` bytes of a file from `start`, and closes it. */
export async function* readFile(file: Deno.FsFile, start = 0, length = Infinity): AsyncGenerator<Uint8Array> {
  try {
    if (start > 0) await file.seek(start, Deno.SeekMode.Start);
    yield* collectingGarbage(readChunks(file, { length }));
  } finally {
    file.close();
  }
}

/** Writes all of `bytes`. */
export async function writeAll(writer: Writer, bytes: Uint8Array): Promise<void> {
  let done = 0;
  while (done < bytes.length) done += await whenReady(() => writer.write(bytes.subarray(done)));
}

/** Writes all of `bytes` before anything else runs. */
export function writeAllSync(writer: { writeSync(bytes: Uint8Array): number }, bytes: Uint8Array): void {
  let done = 0;
  while (done < bytes.length) done += writer.writeSync(bytes.subarray(done));
}

/** Makes a folder's entries survive a power cut. Windows has no such call, and needs none. */
export async function syncFolder(path: string): Promise<void> {
  if (Deno.build.os === "windows") return;
  try {
    using folder = await Deno.open(path);
    await folder.sync();
  } catch (error) {
    // A drop box can be written to and not opened, so its entries are left to the system.
    if (!(error instanceof Deno.errors.PermissionDenied)) throw error;
  }
}

/** True if something has this path. */
export function exists(path: string): boolean {
  try {
    return Boolean(Deno.statSync(path));
  } catch {
    return false;
  }
}

/** True if stdout leads to another process: a pipe, or the socket that some parents use as one. */
export function stdoutIsPipe(): boolean {
  try {
    const { isFifo, isSocket } = Deno.statSync("/dev/stdout");
    return Boolean(isFifo || isSocket);
  } catch {
    return false;
  }
}

/** If stdout is a file, lets only its owner read it. */
export function makeStdoutPrivate(): void {
  try {
    if (Deno.statSync("/dev/stdout").isFile) Deno.chmodSync("/dev/stdout", 0o600);
  } catch {
    // The platform has no such path, or the file is another user's.
  }
}

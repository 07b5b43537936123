// Files that appear whole or not at all, even after a power cut. The content is written and synced under a temporary
// name, as a part. Then the part gets its real name, and the folder is synced.
import { type Body, chunksOf } from "../common/bytes.ts";
import { syncFolder } from "./file_io.ts";
import { folderPrefixOf } from "./platform.ts";
import { writeChunks } from "./write_queue.ts";

/** A complete file under a temporary name. */
export interface Part {
  /** That name. */
  path: string;
  /** Removes that name, if it is still there. It never throws. */
  remove(): void;
}

/** How a part is made. */
export interface PartOptions {
  /** Gives its path, in the folder of the final one. With `lock` it may be asked for another. */
  name(): string;
  /** Its permission bits. */
  mode?: number;
  /** Writes over a file of that name, which a crash may have left. Default: the name must be free. */
  overwrite?: boolean;
  /** Holds its lock until it is removed, so that {@link removeAbandoned} leaves it alone. */
  lock?: boolean;
  /** Has a clean-up run at exit, and gives the function that runs it now instead. */
  atExit?(cleanup: () => void): () => void;
}

/** Writes a file whole, in place of any that has its path. */
export async function writeWholeFile(path: string, body: Body, options: PartOptions): Promise<void> {
  await publishPart(await writePart(body, options), path, { replace: true });
}

/** The first half of {@link writeWholeFile}, for a caller that has more to do before the file appears. */
export async function writePart(body: Body, options: PartOptions): Promise<Part> {
  const { file, part } = createPart(options);
  try {
    await writeChunks(file, chunksOf(body));
    await file.sync();
    // The lock lasts only while the file is open.
    if (!options.lock) file.close();
    return part;
  } catch (error) {
    part.remove();
    throw error;
  }
}

/**
 * The second half. Unless it may `replace`, it throws `AlreadyExists` if the path is taken. With `sync: false`, a
 * power cut may undo it, and nothing can fail once the file has appeared.
 */
export async function publishPart(
  part: Part,
  path: string,
  { replace, sync = true }: { replace: boolean; sync?: boolean },
): Promise<void> {
  try {
    if (replace) await Deno.rename(part.path, path);
    else takeFreeName(part.path, path);
  } finally {
    part.remove();
  }
  if (sync) await syncFolder(folderPrefixOf(path) || ".");
}

/** Gives `from` the name `to`, or throws `AlreadyExists` if anything has it, a symbolic link included. */
export function takeFreeName(from: string, to: string): void {
  try {
    Deno.linkSync(from, to);
  } catch (error) {
    if (error instanceof Deno.errors.AlreadyExists) throw error;
    // A file system without hard links, such as FAT.
    Deno.openSync(to, { createNew: true, write: true }).close();
    Deno.renameSync(from, to);
  }
}

function createPart({ name, mode, overwrite, lock, atExit }: PartOptions): { file: Deno.FsFile; part: Part } {
  const creation = overwrite ? { create: true, truncate: true } : { createNew: true };
  while (true) {
    const path = name();
    const file = Deno.openSync(path, { ...creation, write: true, mode });
    const remove = (): void => {
      // Unlike `close`, this allows for a file that is closed already.
      file[Symbol.dispose]();
      removeQuietly(path);
    };
    const part = { path, remove: atExit ? atExit(remove) : remove };
    // Another process may take it for abandoned in the moment before it is locked.
    if (!lock || (takeLock(file) && isNamed(file, path))) return { file, part };
    part.remove();
  }
}

/** Removes a temporary file if it can. */
export function removeQuietly(path: string): void {
  try {
    Deno.removeSync(path);
  } catch {
    // It has its real name by now, or has gone.
  }
}

/** Takes a file's lock, or gives false if another process holds it. The lock ends with its process, however that ends. */
export function takeLock(file: Deno.FsFile): boolean {
  try {
    return file.tryLockSync(true);
  } catch {
    // The file system has no locks.
    return true;
  }
}

/**
 * Locks a folder against other processes that ask, and gives what unlocks it, or undefined if another holds the lock.
 * Windows and some network file systems have no such lock, and there everybody gets it.
 */
export function lockFolder(path: string): (() => void) | undefined {
  if (Deno.build.os === "windows") return () => {};
  const folder = Deno.openSync(path);
  if (takeLock(folder)) return () => folder.close();
  folder.close();
}

/** True if `path` is itself the name of this open file. */
export function isNamed(file: Deno.FsFile, path: string): boolean {
  try {
    const named = Deno.lstatSync(path);
    return named.isFile && named.ino === file.statSync().ino;
  } catch {
    return false;
  }
}

/** Removes `path`, and `others` before it, unless a live process holds its lock. */
export function removeAbandoned(path: string, ...others: string[]): void {
  try {
    if (!Deno.lstatSync(path).isFile) return;
    using file = Deno.openSync(path, { write: true });
    if (!file.tryLockSync(true)) return;
    for (const each of [...others, path]) Deno.removeSync(each);
  } catch {
    // It has gone already, or is somebody else's.
  }
}

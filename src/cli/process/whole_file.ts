// Files that appear whole or not at all.
import { type Body, chunksOf, toBytes } from "../../common/bytes.ts";
import { BridgeError, reason } from "../../common/errors.ts";
import { syncFolder } from "../../os/file_io.ts";
import { writeChunks } from "../../os/write_queue.ts";
import { checksum } from "../../payload/checksum.ts";
import type { Program } from "./program.ts";

/** A complete file under a hidden temporary name. */
export interface Unpublished {
  /** That name. */
  path: string;
  /** Removes that name. It also goes when the process exits. */
  remove(): void;
}

/** The error for a file that could not be written. A failure of the bytes' source passes unchanged. */
export function cannotWrite(path: string, cause: unknown): BridgeError {
  return cause instanceof BridgeError
    ? cause
    : new BridgeError("other", `cannot write ${path}: ${reason(cause)}`, { cause });
}

/** Writes a body to a new hidden file in `folder`, and syncs it. */
export async function writeUnpublished(folder: string, body: Body, program: Program): Promise<Unpublished> {
  const path = `${folder}/.natsbridge-${crypto.randomUUID()}.part`;
  const remove = program.atExit(() => Deno.removeSync(path));
  try {
    using file = Deno.openSync(path, { createNew: true, write: true });
    await writeChunks(file, chunksOf(body));
    await file.sync();
    return { path, remove };
  } catch (error) {
    remove();
    throw error;
  }
}

/** Takes a file's lock, unless another process holds it. The lock ends with its process, however that ends. */
export function isHeld(file: Deno.FsFile): boolean {
  try {
    return !file.tryLockSync(true);
  } catch {
    return false; // The file system has no locks.
  }
}

/** True if `path` is itself the name of this open file. */
export function holds(file: Deno.FsFile, path: string): boolean {
  try {
    const named = Deno.lstatSync(path);
    return named.isFile && named.ino === file.statSync().ino;
  } catch {
    return false;
  }
}

/** Makes the complete content under a hidden name that starts with `stem`, which is the same for the same target. */
export type Filler = (stem: string) => Promise<Unpublished>;

/** Fills a part that goes when the process ends, or if that is killed, at the next {@link writeWhole} of its target. */
async function fillOnce(stem: string, body: Body, program: Program): Promise<Unpublished> {
  await clearParts(stem);
  while (true) {
    const path = `${stem}-${crypto.randomUUID()}.part`;
    const file = Deno.openSync(path, { createNew: true, write: true });
    const remove = program.atExit(() => {
      file.close();
      Deno.removeSync(path);
    });
    try {
      // Another process may take it for abandoned in the moment before it is locked.
      if (!isHeld(file) && holds(file, path)) {
        await writeChunks(file, chunksOf(body));
        await file.sync();
        return { path, remove };
      }
      remove();
    } catch (error) {
      remove();
      throw error;
    }
  }
}

/** Removes `path`, and `others` before it, unless a live process holds it. */
function removeAbandoned(path: string, ...others: string[]): void {
  try {
    if (!Deno.lstatSync(path).isFile) return;
    using file = Deno.openSync(path, { write: true });
    if (file.tryLockSync(true)) { for (const each of [...others, path]) Deno.removeSync(each); }
  } catch {
    // It has gone already, or is somebody else's.
  }
}

async function clearParts(stem: string): Promise<void> {
  const folder = folderOf(stem);
  try {
    for await (const { name } of Deno.readDir(folder)) {
      if ((folder + name).startsWith(`${stem}-`)) removeAbandoned(folder + name);
    }
  } catch {
    // A folder can be writable and not readable.
  }
}

function folderOf(path: string): string {
  return (Deno.build.os === "windows" ? /^.*[/\\]/s : /^.*\//s).exec(path)?.[0] ?? "";
}

/** The error for a file that must not be replaced. */
function inTheWay(path: string): BridgeError {
  return new BridgeError("other", `${path} exists already, and --no-clobber keeps it`);
}

function isTaken(path: string): Promise<boolean> {
  return Deno.lstat(path).then(() => true, () => false);
}

/** Gives a part its name only if that is free, even if it was taken during the transfer. */
async function publishNew(part: string, path: string): Promise<void> {
  try {
    await Deno.link(part, path);
  } catch {
    // Not every file system has hard links.
    if (await isTaken(path)) throw inTheWay(path);
    await Deno.rename(part, path);
  }
}

/**
 * Writes a path that the user named, replacing what is there only once the new content is complete, and with
 * `noClobber` never. `fill` makes the part in a way of its own. True if a file was replaced.
 */
export async function writeWhole(
  given: string,
  body: Body,
  program: Program,
  { noClobber = false, fill }: { noClobber?: boolean; fill?: Filler } = {},
): Promise<boolean> {
  try {
    const existing = await Deno.stat(given).catch(() => undefined);
    if (existing && !existing.isFile) {
      // A device or a pipe, such as /dev/null, is written to and not replaced.
      using device = await Deno.open(given, { write: true });
      await writeChunks(device, chunksOf(body));
      return false;
    }
    if (noClobber && await isTaken(given)) throw inTheWay(given);
    const path = existing ? await Deno.realPath(given) : given;
    const folder = folderOf(path);
    const stem = `${folder || "./"}.natsbridge-${checksum(toBytes(path.slice(folder.length))).slice(0, 16)}`;
    if (fill) await clearParts(stem);
    const file = await (fill ? fill(stem) : fillOnce(stem, body, program));
    const replaced = await isTaken(path);
    await (noClobber ? publishNew : Deno.rename)(file.path, path).finally(file.remove);
    // What an interrupted `download --continue` kept is of no more use.
    removeAbandoned(`${stem}.note`, `${stem}.part`);
    await syncFolder(folder || ".");
    return replaced;
  } catch (cause) {
    throw cannotWrite(given, cause);
  }
}

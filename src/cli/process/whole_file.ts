// Writing to a path that the user named, so that the file appears whole or not at all.
import { type Body, chunksOf, toBytes } from "../../common/bytes.ts";
import { BridgeError, reason } from "../../common/errors.ts";
import { folderPrefixOf } from "../../os/platform.ts";
import { type Part, publishPart, removeAbandoned, writePart } from "../../os/whole_file.ts";
import { writeChunks } from "../../os/write_queue.ts";
import { checksum } from "../../payload/checksum.ts";
import type { Program } from "./program.ts";

/** The error for a file that could not be written. A failure of the bytes' source passes unchanged. */
export function cannotWrite(path: string, cause: unknown): BridgeError {
  return cause instanceof BridgeError
    ? cause
    : new BridgeError("other", `cannot write ${path}: ${reason(cause)}`, { cause });
}

/** Makes the complete content under a hidden name that starts with `stem`, which is the same for the same target. */
export type Filler = (stem: string) => Promise<Part>;

/** Removes the parts that killed processes left for the same target. */
async function removeAbandonedParts(stem: string): Promise<void> {
  const folder = folderPrefixOf(stem);
  try {
    for await (const { name } of Deno.readDir(folder)) {
      if ((folder + name).startsWith(`${stem}-`)) removeAbandoned(folder + name);
    }
  } catch {
    // A folder can be writable and not readable.
  }
}

/** The error for a file that must not be replaced. */
function alreadyExists(path: string): BridgeError {
  return new BridgeError("other", `${path} exists already, and --no-clobber keeps it`);
}

function isTaken(path: string): Promise<boolean> {
  return Deno.lstat(path).then(() => true, () => false);
}

interface WriteOptions {
  /** Never replaces a file. */
  noClobber?: boolean;
  /** Makes the part in a way of its own. */
  fill?: Filler;
  /** False if the file need not outlast a power cut. */
  sync?: boolean;
}

/** Writes a path that the user named, replacing a file only once the new content is complete. True if it did. */
export async function writeWhole(
  given: string,
  body: Body,
  program: Program,
  { noClobber = false, fill, sync }: WriteOptions = {},
): Promise<boolean> {
  try {
    const existing = await Deno.stat(given).catch(() => undefined);
    if (existing && !existing.isFile) {
      // A device or a pipe, such as /dev/null, is written to and not replaced.
      using device = await Deno.open(given, { write: true });
      await writeChunks(device, chunksOf(body));
      return false;
    }
    if (noClobber && await isTaken(given)) throw alreadyExists(given);
    const path = existing ? await Deno.realPath(given) : given;
    const folder = folderPrefixOf(path);
    const stem = `${folder || "./"}.natsbridge-${checksum(toBytes(path.slice(folder.length))).slice(0, 16)}`;
    await removeAbandonedParts(stem);
    const part = fill ? await fill(stem) : await writePart(body, {
      name: () => `${stem}-${crypto.randomUUID()}.part`,
      lock: true,
      atExit: (cleanup) => program.atExit(cleanup),
    });
    const replaced = await isTaken(path);
    await publishPart(part, path, { replace: !noClobber, sync }).catch((error) => {
      throw noClobber && error instanceof Deno.errors.AlreadyExists ? alreadyExists(path) : error;
    });
    // What an interrupted `download --continue` kept is of no more use.
    removeAbandoned(`${stem}.note`, `${stem}.part`);
    return replaced;
  } catch (cause) {
    throw cannotWrite(given, cause);
  }
}

/** Removes the `--ready-file` of an earlier run, and returns the function that creates this run's. */
export function readyFile(path: string | undefined, program: Program): (content?: string) => Promise<void> {
  if (!path) return () => Promise.resolve();
  try {
    if (Deno.lstatSync(path).isFile) Deno.removeSync(path);
  } catch {
    // There is none, or writing it will fail with a clearer error.
  }
  return async (content = "") => {
    // A sync needs a descriptor, and the clients that were waiting for this file may take them all.
    await writeWhole(path, toBytes(content), program, { sync: false });
  };
}

// What a folder holds at one moment. It is sent as it was then, or not at all.
import { BridgeError, reason } from "../../common/errors.ts";
import { LIMITS } from "../../common/limits.ts";
import { option, phrase } from "../../common/phrase.ts";
import { BLOCK, padded } from "../tar/entry.ts";
import type { TimeSlices } from "../../common/time_slices.ts";

/** One folder's files and symbolic links. */
export interface Listing {
  /** Its path below the top, with a slash at the end; empty for the top. */
  folder: string;
  mode: number | undefined;
  mtime: Date | undefined;
  names: string[];
  /** Each name's {@link stampOf}, one after another. */
  stamps: number[];
}

export interface Snapshot {
  /** Each folder comes just before those inside it. */
  listings: Listing[];
  /** About how long the archive will be. */
  bytes: number;
}

const stampOf = (info: Deno.FileInfo): number[] => [
  info.size,
  info.ino ?? 0,
  info.mtime?.getTime() ?? 0,
  info.ctime?.getTime() ?? 0,
];

/** The error for a change. */
export function changed(path: string, how: string): BridgeError {
  return new BridgeError("data", `${path} changed while its folder was read: it ${how}`, {
    hint: "Try again when nothing is writing to it, or use a copy.",
  });
}

/** The error for a call that failed on something that was listed. */
export function unreadable(path: string, cause: unknown): BridgeError {
  if (cause instanceof BridgeError) return cause;
  if (cause instanceof Deno.errors.NotFound) return changed(path, "was removed");
  return new BridgeError("usage", `cannot read ${path}: ${reason(cause)}`, { cause });
}

/** The error for what an archive cannot carry. */
export function unsendable(path: string, why: string): BridgeError {
  return new BridgeError("data", `cannot send ${path}: ${why}`, {
    hint: phrase`Move it out of the folder, or leave it out with ${option("exclude")}.`,
  });
}

/** Looks at a listing's name again, and throws if it is not as it was. */
export function unchanged(path: string, { stamps }: Listing, index: number): Deno.FileInfo {
  try {
    const info = Deno.lstatSync(path);
    const differs = stampOf(info).findIndex((value, at, { length }) => value !== stamps[index * length + at]);
    if (differs < 0) return info;
    throw changed(path, ["has another size", "was replaced"][differs] ?? "was modified");
  } catch (cause) {
    throw unreadable(path, cause);
  }
}

/** The runtime gives U+FFFD for the bytes of a name that are not UTF-8, and then cannot find it. */
function lstatName(path: string, repeated: boolean): Deno.FileInfo {
  try {
    if (!repeated) return Deno.lstatSync(path);
  } catch (cause) {
    if (!(cause instanceof Deno.errors.NotFound && path.includes("\uFFFD"))) throw unreadable(path, cause);
  }
  throw unsendable(path, "its name is not UTF-8");
}

function specialKind({ isSocket, isFifo }: Deno.FileInfo): string {
  if (isSocket) return "socket";
  return isFifo ? "FIFO" : "device";
}

function entriesIn(path: string): Deno.DirEntry[] {
  try {
    return [...Deno.readDirSync(path)];
  } catch (cause) {
    throw unreadable(path, cause);
  }
}

/** The names in a folder that no pattern rules out. One that is ruled out is not looked at, so it may be anything. */
async function listerFor(top: string, patterns: readonly string[]): Promise<(folder: string) => string[]> {
  const ignore = patterns.length > 0 ? (await import("ignore")).default : undefined;
  return (folder) => {
    // It remembers every path that it is asked of, so each folder has a new one.
    const rules = ignore?.({ ignoreCase: false, allowRelativePaths: true }).add([...patterns]);
    const isKept = ({ name, isDirectory }: Deno.DirEntry): boolean =>
      !rules?.ignores(folder + name + (isDirectory ? "/" : ""));
    return entriesIn(top + folder).filter(isKept).map(({ name }) => name).sort();
  };
}

/** Lists all that is under `top`, which ends in a slash. Links are not followed. */
export async function snapshotFolder(
  top: string,
  exclude: readonly string[],
  time: TimeSlices,
): Promise<Snapshot> {
  const namesIn = await listerFor(top, exclude);
  const snapshot: Snapshot = { listings: [], bytes: 2 * BLOCK };
  const listingOf = (folder: string, { mode, mtime }: Deno.FileInfo): Listing => (
    { folder, mode: mode ?? undefined, mtime: mtime ?? undefined, names: [], stamps: [] }
  );
  const waiting = [listingOf("", lstatName(top, false))];
  let count = 1;
  while (waiting.length > 0) {
    const listing = waiting.pop()!;
    snapshot.listings.push(listing);
    const inside: Listing[] = [];
    const names = namesIn(listing.folder);
    count += names.length;
    if (count > LIMITS.folderEntries) {
      throw new BridgeError("data", `${top} holds more than ${LIMITS.folderEntries} entries`);
    }
    for (const [index, name] of names.entries()) {
      const path = top + listing.folder + name;
      const info = lstatName(path, name === "" || name === names[index - 1]);
      if (info.isDirectory) inside.push(listingOf(`${listing.folder}${name}/`, info));
      else if (info.isFile || info.isSymlink) {
        listing.names.push(name);
        listing.stamps.push(...stampOf(info));
      } else throw unsendable(path, `it is a ${specialKind(info)}`);
      snapshot.bytes += BLOCK + (info.isFile ? padded(info.size) : 0);
      if (time.due) await time.rest();
    }
    while (inside.length > 0) waiting.push(inside.pop()!);
  }
  return snapshot;
}

// A folder as a tar archive. It is sent as it was at one moment, or not at all.
import type { Body, Chunks } from "../../common/bytes.ts";
import { BridgeError, quote, reason } from "../../common/errors.ts";
import { LIMITS } from "../../common/limits.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { TimeSlices } from "../../common/time_slices.ts";
import { plural } from "../../common/units.ts";
import { readChunks } from "../../os/file_io.ts";
import { readAt } from "../../os/spool.ts";
import { BLOCK, padded, type TarEntry } from "../tar/entry.ts";
import { writeTar } from "../tar/write.ts";
import { staysInside } from "./confine.ts";

/** One folder's files and symbolic links. */
interface FolderListing {
  /** Its path below the top, with a slash at the end; empty for the top. */
  folder: string;
  mode: number | undefined;
  mtime: Date | undefined;
  names: string[];
  /** Each name's {@link stampOf}, one after another. */
  stamps: number[];
}

interface Snapshot {
  /** Each folder comes just before those inside it. */
  listings: FolderListing[];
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
function changed(path: string, how: string): BridgeError {
  return new BridgeError("data", `${path} changed while its folder was read: it ${how}`, {
    hint: "Try again when nothing is writing to it, or use a copy.",
  });
}

/** The error for a call that failed on something that was listed. */
function unreadable(path: string, cause: unknown): BridgeError {
  if (cause instanceof BridgeError) return cause;
  if (cause instanceof Deno.errors.NotFound) return changed(path, "was removed");
  return new BridgeError("usage", `cannot read ${path}: ${reason(cause)}`, { cause });
}

/** The error for what an archive cannot carry. */
function unsendable(path: string, why: string): BridgeError {
  return new BridgeError("data", `cannot send ${path}: ${why}`, {
    hint: phrase`Move it out of the folder, or leave it out with ${option("exclude")}.`,
  });
}

/** Looks at a listing's name again, and throws if it is not as it was. */
function unchanged(path: string, { stamps }: FolderListing, index: number): Deno.FileInfo {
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

/** What to call something that is no file, folder or link. */
export function specialKind({ isSocket, isFifo }: Deno.FileInfo): string {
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

/** Gives the test of whether patterns as in `.gitignore` rule a path out. A folder's path ends in a slash. */
export async function excluderFor(patterns: readonly string[]): Promise<(path: string) => boolean> {
  if (patterns.length === 0) return () => false;
  const { default: ignore } = await import("ignore");
  let rules: ReturnType<typeof ignore>;
  let asked = 0;
  return (path) => {
    // The rules remember every path that they are asked of, so they are made anew now and then.
    if (asked % 1000 === 0) {
      rules = ignore({ ignoreCase: false, allowRelativePaths: true }).add([...patterns]);
    }
    asked++;
    return rules.ignores(path);
  };
}

/** The names in a folder that no pattern rules out. One that is ruled out is not looked at, so it may be anything. */
async function listerFor(top: string, patterns: readonly string[]): Promise<(folder: string) => string[]> {
  const excluded = await excluderFor(patterns);
  return (folder) => {
    const isKept = ({ name, isDirectory }: Deno.DirEntry): boolean =>
      !excluded(folder + name + (isDirectory ? "/" : ""));
    return entriesIn(top + folder).filter(isKept).map(({ name }) => name).sort();
  };
}

/** Lists all that is under `top`, which ends in a slash. Links are not followed. */
async function snapshotFolder(
  top: string,
  exclude: readonly string[],
  time: TimeSlices,
): Promise<Snapshot> {
  const namesIn = await listerFor(top, exclude);
  const snapshot: Snapshot = { listings: [], bytes: 2 * BLOCK };
  const listingOf = (folder: string, { mode, mtime }: Deno.FileInfo): FolderListing => (
    { folder, mode: mode ?? undefined, mtime: mtime ?? undefined, names: [], stamps: [] }
  );
  const waiting = [listingOf("", lstatName(top, false))];
  let count = 1;
  while (waiting.length > 0) {
    const listing = waiting.pop()!;
    snapshot.listings.push(listing);
    const inside: FolderListing[] = [];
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

/** A file below this size is read with one blocking call. */
const SMALL = 256 * 1024;

/** How many links that lead outside are named. The rest are counted. */
const NAMED_LINKS = 10;

const permissions = (mode: number | null | undefined): number | undefined =>
  typeof mode === "number" ? mode & 0o777 : undefined;

function targetOf(path: string): string {
  try {
    return Deno.readLinkSync(path);
  } catch (error) {
    throw error instanceof Deno.errors.InvalidData ? unsendable(path, "its target is not UTF-8") : error;
  }
}

/** Holds every reading of a folder to the state in which it was first found. */
export class FolderArchive {
  #top: string;
  #exclude: readonly string[];
  #signal: AbortSignal;
  #reporter: Reporter;
  #snapshot: Snapshot | undefined;

  /** Nothing is read yet. `exclude` holds patterns as in `.gitignore`. */
  constructor(path: string, exclude: readonly string[], signal: AbortSignal, reporter: Reporter) {
    this.#top = path.replace(/\/*$/, "/");
    this.#exclude = exclude;
    this.#signal = signal;
    this.#reporter = reporter;
  }

  /** About how long it is, once reading has begun. */
  get estimate(): number | undefined {
    return this.#snapshot?.bytes;
  }

  /** The archive, with its entries under `root`. It ends only if nothing in it has changed. */
  read(root: string): Chunks {
    return writeTar(this.#entries(root));
  }

  async *#entries(root: string): AsyncGenerator<TarEntry & { body?: Body }> {
    const time = new TimeSlices(this.#signal);
    this.#snapshot ??= await snapshotFolder(this.#top, this.#exclude, time);
    const { listings } = this.#snapshot;
    let outsideLinks = 0;
    for (const listing of listings) {
      const { folder, names, mode, mtime } = listing;
      yield { name: `${root}/${folder}`, type: "directory", size: 0, mode: permissions(mode), mtime };
      for (let index = 0; index < names.length; index++) {
        const path = this.#top + folder + names[index];
        // This also keeps a FIFO that has taken a file's place from being opened.
        const entry = this.#entry(path, `${root}/${folder}${names[index]}`, unchanged(path, listing, index));
        if (entry.target !== undefined && !this.#staysInside(folder, entry.target)) {
          outsideLinks++;
          if (outsideLinks <= NAMED_LINKS) this.#warnOfLink(path, entry.target);
        }
        yield entry;
        if (time.due) await time.rest();
      }
      if (time.due) await time.rest();
    }
    if (outsideLinks > NAMED_LINKS) {
      this.#reporter.warn(`${this.#top} has ${plural(outsideLinks - NAMED_LINKS, "more such link")}`);
    }
    for (const listing of listings) {
      for (let index = 0; index < listing.names.length; index++) {
        unchanged(this.#top + listing.folder + listing.names[index], listing, index);
        if (time.due) await time.rest();
      }
    }
  }

  #staysInside(folder: string, target: string): boolean {
    try {
      return staysInside(this.#top, folder.split("/").slice(0, -1), target);
    } catch {
      // A target that cannot be looked at is sent all the same, and no receiver could vouch for it either.
      return false;
    }
  }

  #warnOfLink(path: string, target: string): void {
    const link = `${path} is a link to ${quote(target, 200)}, which may lead outside the folder`;
    this.#reporter.warn(
      phrase`${link}; only the link is sent, and a receiver's ${option("unpack")} needs ${
        option("outside-links")
      }`,
    );
  }

  #entry(path: string, name: string, info: Deno.FileInfo): TarEntry & { body?: Body } {
    const size = info.size;
    const mode = permissions(info.mode);
    const mtime = info.mtime ?? undefined;
    try {
      if (info.isSymlink) return { name, type: "symlink", size: 0, mode, mtime, target: targetOf(path) };
      const body = size < SMALL ? this.#readSmall(path, size) : this.#readLarge(path, size);
      return { name, type: "file", size, mode, mtime, body };
    } catch (cause) {
      throw unreadable(path, cause);
    }
  }

  #readSmall(path: string, size: number): Uint8Array {
    using file = Deno.openSync(path);
    // Asking for one byte more shows up a file that holds more than it says, as those of /proc do.
    const bytes = readAt(file, 0, size + 1);
    if (bytes.length !== size) throw changed(path, "has another size");
    return bytes;
  }

  async *#readLarge(path: string, size: number): Chunks {
    try {
      using file = Deno.openSync(path);
      let left = size;
      for await (const chunk of readChunks(file, { length: size, signal: this.#signal })) {
        left -= chunk.length;
        yield chunk;
      }
      if (left > 0) throw changed(path, "shrank");
    } catch (cause) {
      throw unreadable(path, cause);
    }
  }
}

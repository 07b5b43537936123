// Listing a folder that others are writing to. What could not be looked at is never taken for gone.
import { BridgeError, reason, usage } from "../../common/errors.ts";
import { TimeSlices } from "../../common/time_slices.ts";
import { specialKind } from "../../payload/folder/archive.ts";

/** A regular file, as one look found it. */
export interface FoundFile {
  /** Its path below the folder, with `/`. */
  path: string;
  size: number;
  /** Its {@link stampOf}. */
  stamp: string;
  /** The latest time at which it can have changed, by its file system's clock. */
  changedAt: number;
}

/** What differs once a file has been written to, replaced, touched or given other permissions. */
export function stampOf({ size, mode, ino, mtime, ctime }: Deno.FileInfo): string {
  return [size, mode, ino, mtime?.getTime(), ctime?.getTime()].join(" ");
}

/** A program can set `mtime` to anything. It cannot set `ctime`, but the runtime gives that in whole seconds. */
function lastChange({ mtime, ctime }: Deno.FileInfo): number {
  const modified = mtime?.getTime() ?? Infinity;
  if (!ctime) return modified;
  const nextSecond = ctime.getTime() + 1000;
  return modified >= ctime.getTime() && modified < nextSecond ? modified : nextSecond;
}

export function unreadable(path: string, cause: unknown): BridgeError {
  return new BridgeError("usage", `cannot read ${path}: ${reason(cause)}`, { cause });
}

/** Says whether a path is left out. A folder's path ends in a slash. */
export type Excluded = (path: string) => boolean;

/** One walk through a folder. Links are not followed. */
export class Scan {
  /** What could not be read. */
  readonly problems: BridgeError[] = [];
  /** A sentence for each link, socket and device. */
  readonly leftOut: string[] = [];
  #files = new Set<string>();
  /** Files and folders that were listed, and then could not be looked at. */
  #unseen = new Set<string>();

  constructor(
    private readonly top: string,
    private readonly excluded: Excluded,
  ) {}

  get foundNoFile(): boolean {
    return this.#files.size === 0;
  }

  /** Calls `visit` for each file, in the order of the names. It throws only if the top cannot be listed. */
  async run(visit: (file: FoundFile) => void, signal: AbortSignal): Promise<void> {
    const time = new TimeSlices(signal);
    const walk = async (folder: string, entries: Deno.DirEntry[]): Promise<void> => {
      for (const [index, { name, isDirectory }] of entries.entries()) {
        const path = folder + name;
        if (name !== "" && this.excluded(isDirectory ? `${path}/` : path)) continue;
        // The runtime gives no name, or one with U+FFFD that another file may have too, for bytes that are not UTF-8.
        if (name === "" || name === entries[index - 1]?.name) {
          this.problems.push(this.#notUtf8(path));
          continue;
        }
        const inside = this.#look(path, visit);
        if (inside) await walk(`${path}/`, inside);
        if (time.due) await time.rest();
      }
    };
    let entries: Deno.DirEntry[];
    try {
      entries = this.#list("");
    } catch (cause) {
      throw unreadable(this.top, cause);
    }
    await walk("", entries);
  }

  /** True if the walk has shown that no file has this path. */
  isGone(path: string): boolean {
    if (this.#files.has(path) || this.excluded(path)) return false;
    for (let end = path.length; end > 0; end = path.lastIndexOf("/", end - 1)) {
      if (this.#unseen.has(path.slice(0, end))) return false;
    }
    return true;
  }

  #list(path: string): Deno.DirEntry[] {
    return [...Deno.readDirSync(`${this.top}/${path}`)].sort((a, b) => a.name < b.name ? -1 : 1);
  }

  /** Visits a file, or gives a folder's entries. */
  #look(path: string, visit: (file: FoundFile) => void): Deno.DirEntry[] | undefined {
    const full = `${this.top}/${path}`;
    let info: Deno.FileInfo;
    try {
      info = Deno.lstatSync(full);
      if (info.isDirectory) return this.#list(path);
    } catch (cause) {
      // Even what has just vanished waits for the next walk, since its share may have been unmounted.
      this.#unseen.add(path);
      if (!(cause instanceof Deno.errors.NotFound)) this.problems.push(unreadable(full, cause));
      else if (path.includes("\uFFFD")) this.problems.push(this.#notUtf8(path));
      return;
    }
    if (!info.isFile) {
      this.leftOut.push(`${full} is left out: it is a ${info.isSymlink ? "link" : specialKind(info)}`);
      return;
    }
    this.#files.add(path);
    visit({ path, size: info.size, stamp: stampOf(info), changedAt: lastChange(info) });
  }

  #notUtf8(path: string): BridgeError {
    return usage(`cannot read ${this.top}/${path}: its name is not UTF-8`);
  }
}

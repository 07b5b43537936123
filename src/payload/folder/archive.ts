// A folder as a tar archive.
import { type Body, type Chunks, EMPTY } from "../../common/bytes.ts";
import { readChunks } from "../../os/file_io.ts";
import { quote } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { plural } from "../../common/units.ts";
import type { TarEntry } from "../tar/entry.ts";
import { writeTar } from "../tar/write.ts";
import { staysInside } from "./confine.ts";
import { changed, type Snapshot, snapshotFolder, unchanged, unreadable, unsendable } from "./snapshot.ts";
import { TimeSlices } from "../../common/time_slices.ts";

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
  #buffer = EMPTY;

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
    if (this.#buffer.length <= size) this.#buffer = new Uint8Array(2 * SMALL);
    using file = Deno.openSync(path);
    // Asking for one byte more shows up a file that holds more than it says, as those of /proc do.
    let done = 0;
    let count;
    do {
      count = file.readSync(this.#buffer.subarray(done, size + 1)) ?? 0;
      done += count;
    } while (count > 0 && done < size);
    if (done !== size) throw changed(path, "has another size");
    const bytes = this.#buffer.subarray(0, size);
    this.#buffer = this.#buffer.subarray(size);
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

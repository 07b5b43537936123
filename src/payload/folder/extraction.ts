// An untrusted tar archive to a folder, which is built out of sight and then moved into place.
import { type Body, type Chunks, chunksOf, concat, hasPrefix } from "../../common/bytes.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import { LIMITS, MiB } from "../../common/limits.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { TimeSlices } from "../../common/time_slices.ts";
import { formatSize } from "../../common/units.ts";
import { syncFolder } from "../../os/file_io.ts";
import { makeSymlink } from "../../os/paths.ts";
import { writeChunks } from "../../os/write_queue.ts";
import type { TarEntry } from "../tar/entry.ts";
import { readTar } from "../tar/read.ts";
import { type Attributes, restore } from "./attributes.ts";
import {
  checkLinks,
  checkTarget,
  found,
  innerPath,
  isAbsolute,
  outward,
  refused,
  WITHOUT_UNPACK,
} from "./confine.ts";

/** How an archive is unpacked. */
export interface Extracting {
  /** The most bytes in all of its files. */
  maxSize: number;
  /** Whether permission bits and times are restored. */
  preserve: boolean;
  /** Whether symbolic links may lead outside the folder. */
  outsideLinks: boolean;
  /** Whether every file must be on the disk, and not only in its cache, by the end. */
  sync: boolean;
  signal: AbortSignal;
  reporter: Reporter;
}

/** A file below this size is written with one blocking call. */
const SMALL = MiB;

const parentOf = (path: string): string => path.slice(0, Math.max(0, path.lastIndexOf("/")));

/** How the files of gzip, Zstandard, xz, bzip2 and zip start. */
const COMPRESSED = ["\x1F\x8B", "\x28\xB5\x2F\xFD", "\xFD7zXZ", "BZh91AY&SY", "PK\x03\x04"];

/** Refuses a compressed archive as that, where it would otherwise seem broken. */
async function* uncompressed(archive: Body): Chunks {
  let isFirst = true;
  for await (const chunk of chunksOf(archive)) {
    if (isFirst && COMPRESSED.some((start) => hasPrefix(chunk, start))) {
      throw new BridgeError("data", "the archive is compressed, and only a plain tar archive is unpacked", {
        hint: WITHOUT_UNPACK,
      });
    }
    isFirst = false;
    yield chunk;
  }
}

/** One archive on its way to being a folder. */
export class Extraction {
  #staging: string;
  #tree: string;
  #options: Extracting;
  /** Every real folder in the tree, each after its parent. Nothing is written anywhere else, so never through a link. */
  #folders = new Map<string, Attributes | undefined>([["", undefined]]);
  /** The one of them that is the result. */
  #top = "";
  #used = { entries: 0, bytes: 0, folderNames: 0, linkNames: 0 };
  /** With `outsideLinks`, each link's target by its path. An empty file holds its name until all else is written. */
  #lastLinks = new Map<string, string>();
  #hasLinks = false;
  #restoring = false;

  /** `staging` is a path that is free, on the file system where the folder is to be. */
  constructor(staging: string, options: Extracting) {
    this.#staging = staging;
    this.#tree = `${staging}/tree`;
    this.#options = options;
  }

  /** Unpacks and checks everything. If it is all under one folder called `name`, that folder is the result. */
  async fill(archive: Body, name: string): Promise<void> {
    const time = new TimeSlices(this.#options.signal);
    Deno.mkdirSync(this.#staging, { mode: 0o700 });
    Deno.mkdirSync(this.#tree);
    let allUnderName = true;
    for await (const entry of readTar(uncompressed(archive))) {
      const path = innerPath(entry.name);
      allUnderName &&= path === name || path.startsWith(`${name}/`);
      try {
        await this.#add(path, entry);
      } catch (error) {
        if (error instanceof Deno.errors.AlreadyExists) throw refused(entry.name, "repeats a name");
        if ((error as { code?: string }).code === "ENAMETOOLONG") {
          throw refused(entry.name, "has too long a name");
        }
        throw error;
      }
      if (time.due) await time.rest();
    }
    if (allUnderName && this.#folders.has(name)) this.#top = name;
    if (this.#hasLinks) await checkLinks(this.#at(this.#top), time);
    await this.#makeLastLinks(time);
    await this.#finishFolders(time);
  }

  /** Gives the folder its place, or throws `AlreadyExists`. */
  publish(to: string): void {
    // A rename would replace an empty folder, though nothing else.
    if (found(to)) throw new Deno.errors.AlreadyExists();
    try {
      Deno.renameSync(this.#at(this.#top), to);
    } catch (error) {
      throw found(to) ? new Deno.errors.AlreadyExists() : error;
    }
    this.#restoring = false;
    restore(to, this.#folders.get(this.#top) ?? {});
  }

  /** Removes whatever has not been published. */
  remove(): void {
    if (this.#restoring) {
      for (const path of this.#folders.keys()) {
        restore(this.#at(path), { mode: 0o700 });
      }
    }
    Deno.removeSync(this.#staging, { recursive: true });
  }

  #at(path: string): string {
    return `${this.#tree}/${path}`;
  }

  #count(): void {
    this.#used.entries++;
    if (this.#used.entries <= LIMITS.folderEntries) return;
    throw new BridgeError("data", `the archive has more than ${LIMITS.folderEntries} entries`);
  }

  async #add(path: string, entry: TarEntry & { body: Chunks }): Promise<void> {
    const { name, type, size, mode, mtime, target = "", body } = entry;
    const { maxSize, preserve, sync, reporter } = this.#options;
    this.#count();
    this.#used.bytes += size;
    if (this.#used.bytes > maxSize) {
      throw new BridgeError("data", `the archive holds more than ${formatSize(maxSize)}`, {
        hint: phrase`Raise ${option("max-size")}.`,
      });
    }
    if (name.includes("\uFFFD") || target.includes("\uFFFD")) {
      // The reader has replaced such bytes, so the name is wrong, and two files could come to share it.
      throw new BridgeError(
        "data",
        `the archive's entry ${quote(name)} has a name or target that is not UTF-8`,
        {
          hint: phrase`Save the archive without ${option("unpack")}, and unpack it with tar.`,
        },
      );
    }
    if (entry.incremental) {
      reporter.warn("an archive is incremental, so it may hold only the files that had changed");
    }
    if (type === "directory") {
      this.#makeFolder(path, name);
      if (preserve) this.#folders.set(path, { mode, mtime });
      return;
    }
    if (path === "") throw refused(name, "has no name");
    this.#makeParent(path, name);
    const executeBits = (mode ?? 0) & 0o111;
    if (type === "symlink") this.#addSymlink(path, name, target);
    else if (type === "link") this.#addHardLink(path, name, target);
    else if (size < SMALL && !sync && executeBits === 0) {
      const pieces: Uint8Array[] = [];
      for await (const piece of body) pieces.push(piece);
      Deno.writeFileSync(this.#at(path), concat(pieces), { createNew: true });
      if (preserve) restore(this.#at(path), entry);
    } else {
      // The umask applies to a mode that is given here, as it does under `tar x`.
      using file = Deno.openSync(this.#at(path), { createNew: true, write: true, mode: 0o666 | executeBits });
      await writeChunks(file, body);
      if (preserve) restore(this.#at(path), entry);
      if (sync) await file.sync();
    }
  }

  #addSymlink(path: string, name: string, target: string): void {
    checkTarget(name, target);
    if (!this.#options.outsideLinks) {
      if (isAbsolute(target)) throw outward(name, target);
      this.#hasLinks = true;
      makeSymlink(target, this.#at(path), path);
      return;
    }
    this.#used.linkNames += path.length + target.length;
    if (this.#used.linkNames > LIMITS.folderNames) {
      throw new BridgeError(
        "data",
        `the archive's links have over ${formatSize(LIMITS.folderNames)} of names`,
      );
    }
    Deno.openSync(this.#at(path), { createNew: true, write: true }).close();
    this.#lastLinks.set(path, target);
  }

  /** A second name for a symbolic link becomes a link of its own, and is checked where it stands. */
  #addHardLink(path: string, name: string, target: string): void {
    const original = innerPath(target);
    const info = this.#folders.has(parentOf(original)) ? found(this.#at(original)) : undefined;
    const leadsTo = info?.isSymlink ? Deno.readLinkSync(this.#at(original)) : this.#lastLinks.get(original);
    if (leadsTo !== undefined) this.#addSymlink(path, name, leadsTo);
    else if (info?.isFile) Deno.linkSync(this.#at(original), this.#at(path));
    else throw refused(name, `is a hard link to ${quote(target)}, which is no earlier file in it`);
  }

  async #makeLastLinks(time: TimeSlices): Promise<void> {
    for (const [path, target] of this.#lastLinks) {
      Deno.removeSync(this.#at(path));
      makeSymlink(target, this.#at(path), path);
      if (time.due) await time.rest();
    }
  }

  #makeParent(path: string, name: string): void {
    const parent = parentOf(path);
    if (this.#folders.has(parent)) return;
    this.#count();
    this.#makeFolder(parent, name);
  }

  #makeFolder(path: string, name: string): void {
    if (this.#folders.has(path)) return;
    this.#makeParent(path, name);
    this.#used.folderNames += path.length;
    if (this.#used.folderNames > LIMITS.folderNames) {
      throw new BridgeError(
        "data",
        `the archive's folders have over ${formatSize(LIMITS.folderNames)} of names`,
      );
    }
    try {
      Deno.mkdirSync(this.#at(path));
    } catch (error) {
      if (!(error instanceof Deno.errors.AlreadyExists)) throw error;
      throw refused(name, `needs ${quote(path)} to be a folder, and a link or a file has that name`);
    }
    this.#folders.set(path, undefined);
  }

  /** Last, and from the inside out, since a folder may be read-only, and filling it changes its time. */
  async #finishFolders(time: TimeSlices): Promise<void> {
    const { preserve, sync } = this.#options;
    if (!preserve && !sync) return;
    this.#restoring = preserve;
    for (const [path, { mode, mtime } = {}] of [...this.#folders].reverse()) {
      if (sync) await syncFolder(this.#at(path));
      // Only a folder that can be written to can be moved.
      restore(this.#at(path), {
        mtime,
        mode: path === this.#top && mode !== undefined ? mode | 0o700 : mode,
      });
      if (time.due) await time.rest();
    }
  }
}

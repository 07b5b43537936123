// A folder whose files are replaced and removed one at a time, by paths that are not trusted.
import type { Body } from "../../common/bytes.ts";
import { BridgeError, quote, usage } from "../../common/errors.ts";
import { syncFolder } from "../../os/file_io.ts";
import { lockFolder, type Part, type PartOptions, removeQuietly, writePart } from "../../os/whole_file.ts";
import { type Attributes, restore } from "./attributes.ts";
import { found, innerPath } from "./confine.ts";

/** A file that is being written. All are at the top, so that one look finds those that a killed process left. */
const PART_NAME = /^\.natsbridge-mirror-[0-9a-f-]{36}\.part$/;

/** The first of a path's parents that is not a real folder, and what has its name instead. */
interface Gap {
  path: string;
  info: Deno.FileInfo | undefined;
}

function refusedPath(path: string, why: string): BridgeError {
  return new BridgeError("data", `the path ${quote(path)} ${why}`);
}

/** A message's `path` in the form that a {@link Tree} takes. It throws for one that names no file inside. */
export function treePath(given: unknown): string {
  if (typeof given !== "string") throw new BridgeError("data", "it has no path in its metadata");
  if (!given.isWellFormed()) throw refusedPath(given, "is not Unicode text");
  const path = innerPath(given, refusedPath);
  if (path === "") throw refusedPath(given, "names no file");
  return path;
}

/** The folders that lead to a path, from the top down: `a` and `a/b` for `a/b/c`. */
export function parentsOf(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}

/** A folder that only this process changes. Paths come from {@link treePath}. */
export class Tree {
  /** The folder's own path, without symbolic links. */
  readonly root: string;
  #atExit: Required<PartOptions>["atExit"];

  /** Makes the folder, locks it until the exit, and removes the parts that a killed process left. */
  constructor(folder: string, atExit: Required<PartOptions>["atExit"]) {
    Deno.mkdirSync(folder, { recursive: true });
    this.root = Deno.realPathSync(folder);
    this.#atExit = atExit;
    const unlock = lockFolder(this.root);
    if (!unlock) throw usage(`another mirror is writing to ${folder}`);
    atExit(unlock);
    for (const { name } of Deno.readDirSync(this.root)) {
      if (PART_NAME.test(name)) removeQuietly(this.#at(name));
    }
  }

  /** True if a file at this path would take the place of something. */
  isTaken(path: string): boolean {
    return this.#gapIn(path)?.info !== undefined || found(this.#at(path)) !== undefined;
  }

  /** Writes a file under a hidden name, for {@link put}. */
  async stage(body: Body, attributes: Attributes): Promise<Part> {
    const part = await writePart(body, {
      name: () => this.#at(`.natsbridge-mirror-${crypto.randomUUID()}.part`),
      // A private file is private while it is written, too.
      mode: attributes.mode === undefined ? undefined : 0o600,
      atExit: this.#atExit,
    });
    restore(part.path, attributes);
    return part;
  }

  /** Gives a staged file its path, in place of whatever is in the way. It gives the folders to {@link sync}. */
  put(part: Part, path: string): string[] {
    const parents = ["", ...parentsOf(path)];
    const gap = this.#checkedGap(path);
    if (gap?.info) Deno.removeSync(this.#at(gap.path));
    if (gap) Deno.mkdirSync(this.#at(parents.at(-1)!), { recursive: true });
    if (found(this.#at(path))?.isDirectory) Deno.removeSync(this.#at(path), { recursive: true });
    Deno.renameSync(part.path, this.#at(path));
    return gap ? parents : parents.slice(-1);
  }

  /** Removes a file, and the folders that this leaves empty. It gives the folders to {@link sync}. */
  remove(path: string): string[] {
    const parents = parentsOf(path);
    const gap = this.#checkedGap(path);
    const info = gap ? undefined : found(this.#at(path));
    if (info?.isDirectory) return [];
    if (info) Deno.removeSync(this.#at(path));
    // This is done for a file that has gone already too, since a process may have been killed just here.
    const folders = gap ? parents.slice(0, parents.indexOf(gap.path)) : parents;
    // A folder that is not empty stays.
    for (const folder of folders.toReversed()) removeQuietly(this.#at(folder));
    return ["", ...folders];
  }

  /** Makes the changes in these folders survive a power cut. */
  async sync(folders: string[]): Promise<void> {
    for (const folder of folders) {
      await syncFolder(this.#at(folder)).catch((error) => {
        // A later change may have removed the folder, and syncs that itself.
        const isGone = error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory;
        if (!isGone) throw error;
      });
    }
  }

  #at(path: string): string {
    return `${this.root}/${path}`;
  }

  #gapIn(path: string): Gap | undefined {
    for (const parent of parentsOf(path)) {
      const info = found(this.#at(parent));
      if (!info?.isDirectory) return { path: parent, info };
    }
  }

  #checkedGap(path: string): Gap | undefined {
    const gap = this.#gapIn(path);
    if (gap?.info?.isSymlink) throw refusedPath(path, `leads through the symbolic link ${quote(gap.path)}`);
    return gap;
  }
}

// Reading one version of a file: the one that a scan found, or none.
import type { Chunks } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { collectingGarbage } from "../../os/garbage.ts";
import { newHasher } from "../../payload/checksum.ts";
import { attributeMetadata } from "../../payload/folder/attributes.ts";
import type { Payload } from "../../payload/source.ts";
import { SteadyFile } from "../../payload/steady_file.ts";
import { type FoundFile, stampOf, unreadable } from "./scan.ts";

/** Reads a file, and names its version: its size, permission bits and SHA-256. */
export class VersionReader {
  /** The version's name, once the file has been read to its end. */
  version = "";
  /** Hears how far each reading has got. */
  onProgress: (position: number) => void = () => {};
  #found: FoundFile;
  #fullPath: string;
  #signal: AbortSignal;
  #metadata: Record<string, unknown>;
  #steady: SteadyFile;

  /** It throws if the file is no longer as it was found. */
  constructor(top: string, found: FoundFile, signal: AbortSignal) {
    this.#found = found;
    this.#fullPath = `${top}/${found.path}`;
    this.#signal = signal;
    const info = this.check();
    this.#metadata = { path: found.path, ...attributeMetadata(info) };
    this.#steady = new SteadyFile(this.#fullPath, info, () => {});
  }

  /** Throws {@link Changed} if the file has changed or gone. */
  check(): Deno.FileInfo {
    try {
      const info = Deno.lstatSync(this.#fullPath);
      if (stampOf(info) === this.#found.stamp) return info;
    } catch (cause) {
      if (!(cause instanceof Deno.errors.NotFound)) throw unreadable(this.#fullPath, cause);
    }
    throw new Changed("data", `${this.#fullPath} changed while it was read`);
  }

  /** True if the file is this version. It is read only if its size and permissions leave that open. */
  async is(version: string | null | undefined): Promise<boolean> {
    if (!version?.startsWith(this.#versionWith(""))) return false;
    if (!this.version) {
      for await (const _chunk of collectingGarbage(this.#read())) {
        // Only the hash is wanted.
      }
    }
    return this.version === version;
  }

  payload(): Payload {
    const { path, size } = this.#found;
    return {
      dataname: path.slice(path.lastIndexOf("/") + 1),
      metadata: this.#metadata,
      source: { size, repeatable: true, open: () => this.#read(this.onProgress) },
    };
  }

  #versionWith(hash: string): string {
    return `${this.#found.size} ${this.#metadata.mode} ${hash}`;
  }

  async *#read(onProgress?: (position: number) => void): Chunks {
    const hasher = newHasher();
    let position = 0;
    try {
      using file = await Deno.open(this.#fullPath);
      for await (const chunk of this.#steady.read(file, this.#signal)) {
        hasher.update(chunk);
        position += chunk.length;
        onProgress?.(position);
        yield chunk;
      }
    } catch (cause) {
      this.#signal.throwIfAborted();
      this.check();
      throw cause instanceof BridgeError
        ? new Changed("data", cause.message)
        : unreadable(this.#fullPath, cause);
    }
    this.version = this.#versionWith(hasher.digest("hex"));
  }
}

/** A file is not as it was found. It must settle again. */
export class Changed extends BridgeError {}

// A regular file is sent as it was when it was opened, or not at all.
import { nodeZlib } from "../os/runtime.ts";
import type { Chunks } from "../common/bytes.ts";
import { BridgeError } from "../common/errors.ts";
import { readChunks, type Reader } from "../os/file_io.ts";
import { MiB } from "../common/limits.ts";
import { readAt, readInto } from "../os/spool.ts";
import { pause } from "../common/wait.ts";
import type { Slices } from "./source.ts";

/** An append sets a file's time before its size, and may take this many milliseconds between the two. */
const APPEND_WAIT = 200;
/** Up to this size, a file that was written a moment ago is read again even if it shows no sign of change. */
const RECHECK_BYTES = 64 * MiB;

/** Adds a chunk to a fingerprint, which starts at 0 and tells one reading from another. It is no defence against a forger. */
function fingerprintWith(chunk: Uint8Array, fingerprint: number): number {
  return nodeZlib()!.crc32(chunk, fingerprint);
}

const sameTime = (a: Date | null, b: Date | null): boolean => a?.getTime() === b?.getTime();

/** False for the files of /proc and /sys, which claim to hold nothing, or a page, whatever they hold. */
export function hasTrueSize(path: string, info: Deno.FileInfo): boolean {
  if (!info.isFile || info.size === 0) return false;
  if (info.blocks !== 0) return true;
  try {
    using file = Deno.openSync(path);
    file.seekSync(info.size - 1, Deno.SeekMode.Start);
    return file.readSync(new Uint8Array(1)) === 1 || file.statSync().size !== info.size;
  } catch {
    return false;
  }
}

/** Holds every reading of a file to the state in which it was first found. */
export class SteadyFile {
  #fingerprint: number | undefined;
  #noticed = false;
  readonly #found = Date.now();

  /** Its bytes are those from `start` to the size in `first`. `notice` is called, once, if more are added. */
  constructor(
    private readonly name: string,
    private readonly first: Deno.FileInfo,
    private readonly notice: (text: string) => void,
    private readonly start = 0,
  ) {}

  /** How many bytes each reading gives. */
  get size(): number {
    return Math.max(0, this.first.size - this.start);
  }

  /** The error for a change. */
  changed(how: string): BridgeError {
    return new BridgeError("data", `${this.name} changed while it was read: it ${how}`, {
      hint: "Try again when nothing is writing to it, or use a copy.",
    });
  }

  /**
   * One reading, through `reader` if that is another handle on `file`. The last chunk comes only after every
   * check, since a store that knows the size takes an upload for complete at its last byte.
   */
  async *read(file: Deno.FsFile, signal: AbortSignal, reader: Reader = file): Chunks {
    let fingerprint = 0;
    let left = this.size;
    for await (const chunk of readChunks(reader, { length: left, signal })) {
      fingerprint = fingerprintWith(chunk, fingerprint);
      left -= chunk.length;
      const now = await this.#check(file, signal);
      if (left === 0) await this.#confirm(file, now, fingerprint, signal);
      yield chunk;
    }
    if (left > 0) throw this.changed("shrank");
  }

  /** A reading in any order, which closes `file`. It has no fingerprint, so the file may not even grow. */
  slices(file: Deno.FsFile): Slices {
    const { first } = this;
    const checkUnchanged = (): void => {
      const now = file.statSync();
      if (now.ino !== first.ino || now.dev !== first.dev) throw this.changed("was replaced");
      if (now.size !== first.size || !sameTime(now.mtime, first.mtime)) throw this.changed("was rewritten");
    };
    return {
      size: this.size,
      slice: (start, end) => {
        const bytes = readAt(file, this.start + start, this.start + Math.min(end, this.size));
        checkUnchanged();
        return bytes;
      },
      fill: (buffer, start) => {
        readInto(buffer, file, this.start + start);
        checkUnchanged();
      },
      [Symbol.dispose]: () => file.close(),
    };
  }

  async #check(file: Deno.FsFile, signal: AbortSignal): Promise<Deno.FileInfo> {
    const { first } = this;
    const rewritten = ({ size, mtime }: Deno.FileInfo): boolean =>
      size === first.size && !sameTime(mtime, first.mtime);
    let now = file.statSync();
    if (now.ino !== first.ino || now.dev !== first.dev) throw this.changed("was replaced");
    if (rewritten(now)) {
      await pause(APPEND_WAIT, signal);
      now = file.statSync();
    }
    if (rewritten(now)) throw this.changed("was rewritten");
    if (now.size < first.size) throw this.changed("shrank");
    return now;
  }

  /** Only a second look at the bytes tells an append, a rename or a chmod from a rewrite. */
  async #confirm(
    file: Deno.FsFile,
    now: Deno.FileInfo,
    read: number,
    signal: AbortSignal,
  ): Promise<void> {
    this.#fingerprint ??= read;
    if (this.#fingerprint !== read) throw this.changed("was rewritten");
    const grew = now.size > this.first.size;
    // The runtime gives ctime in whole seconds, so it misses a change that comes just after another.
    const fresh = this.#found - Number(this.first.ctime) < 1100 && this.size <= RECHECK_BYTES;
    if (!grew && !fresh && sameTime(now.ctime, this.first.ctime)) return;
    let again = 0;
    await file.seek(this.start, Deno.SeekMode.Start);
    for await (const chunk of readChunks(file, { length: this.size, signal })) {
      again = fingerprintWith(chunk, again);
    }
    if (again !== read) throw this.changed("was rewritten");
    if (grew && !this.#noticed) {
      this.#noticed = true;
      this.notice(
        `${this.name} grew while it was read; only the ${this.size} bytes that it had at first are used`,
      );
    }
  }
}

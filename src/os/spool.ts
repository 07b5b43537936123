import { type Body, chunksOf, concat } from "../common/bytes.ts";
import { BridgeError, reason } from "../common/errors.ts";
import { writeAllSync } from "./file_io.ts";
import { MiB } from "../common/limits.ts";
import { pause } from "../common/wait.ts";

/**
 * Bytes kept for reading again: in memory while they are few, then in a temporary file. The file loses its
 * name as soon as it is open, so not even SIGKILL leaves it behind.
 */
export class Spool {
  #pieces: Uint8Array[] = [];
  #file: Deno.FsFile | undefined;
  #inMemory: number;
  /** Bytes written so far. */
  size = 0;

  /** Makes an empty spool that holds up to `inMemory` bytes before it turns to a file. */
  constructor(inMemory: number = 4 * MiB) {
    this.#inMemory = inMemory;
  }

  /** A spool that holds all of `chunks`. If they fail, nothing is left open. */
  static async of(chunks: Body, inMemory?: number): Promise<Spool> {
    const spool = new Spool(inMemory);
    try {
      for await (const chunk of chunksOf(chunks)) spool.write(chunk);
      return spool;
    } catch (error) {
      spool.close();
      throw error;
    }
  }

  /** Appends bytes. */
  write(bytes: Uint8Array): void {
    this.#pieces.push(bytes);
    if (this.size + bytes.length > this.#inMemory) this.#spill();
    this.size += bytes.length;
  }

  #spill(): void {
    try {
      if (!this.#file) {
        const path = Deno.makeTempFileSync({ prefix: "natsbridge-" });
        this.#file = Deno.openSync(path, { read: true, write: true });
        Deno.removeSync(path);
      } else {
        this.#file.seekSync(this.size, Deno.SeekMode.Start);
      }
      for (const piece of this.#pieces.splice(0)) writeAllSync(this.#file, piece);
    } catch (cause) {
      this.#pieces = [];
      throw new BridgeError("other", `cannot write a temporary file: ${reason(cause)}`, {
        cause,
        hint: "Free some space, or point TMPDIR at a folder that has it.",
      });
    }
  }

  /** The bytes from `start` up to `end`. */
  slice(start: number, end: number): Uint8Array {
    if (this.#file) return readAt(this.#file, start, Math.min(end, this.size));
    this.#pieces = [concat(this.#pieces)];
    return this.#pieces[0].subarray(start, end);
  }

  /** Fills `target` with the bytes from `start` on. */
  fill(target: Uint8Array, start: number): void {
    if (this.#file) readInto(target, this.#file, start);
    else target.set(this.slice(start, start + target.length));
  }

  /** Everything, from the start. */
  async *open(): AsyncGenerator<Uint8Array> {
    for (let start = 0; start < this.size; start += MiB / 4) {
      // Reading here never waits, so signals and sockets are given a turn now and then.
      if (start > 0 && start % (8 * MiB) === 0) await pause(0);
      yield this.slice(start, start + MiB / 4);
    }
  }

  /** Everything, as the pieces that are in memory or else as one stream. */
  bodies(): Body[] {
    return this.#file ? [this.open()] : this.#pieces;
  }

  /** The same as {@link close}, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** Frees the memory or the file. */
  close(): void {
    this.#file?.close();
    this.#file = undefined;
    this.#pieces = [];
  }
}

/** The bytes of a file from `start` up to `end`, or up to its own end. */
export function readAt(file: Deno.FsFile, start: number, end: number): Uint8Array {
  return readInto(new Uint8Array(Math.max(0, end - start)), file, start);
}

/** Fills `bytes` from `start` on, and gives as many of them as the file had. */
export function readInto(bytes: Uint8Array, file: Deno.FsFile, start: number): Uint8Array {
  file.seekSync(start, Deno.SeekMode.Start);
  let filled = 0;
  while (filled < bytes.length) {
    const count = file.readSync(bytes.subarray(filled));
    if (!count) break;
    filled += count;
  }
  return bytes.subarray(0, filled);
}

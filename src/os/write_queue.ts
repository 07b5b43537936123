import { type Chunks, concat, toBytes } from "../common/bytes.ts";
import { writeAll, type Writer } from "./file_io.ts";
import { MiB } from "../common/limits.ts";
import { markHandled } from "../common/wait.ts";

/** Bytes that may wait before the producer should. */
const HIGH_WATER = MiB;
/** A piece of this size is worth a write of its own, without being copied. */
const LARGE = 128 * 1024;

/** Writes in order. While one write is on its way, small pieces gather for a single larger one. */
export class WriteQueue {
  #writer: Writer;
  #waiting: Uint8Array[] = [];
  /** The bytes that wait, and those that are being written. */
  #size = 0;
  #draining: Promise<void> | undefined;
  #current: Promise<void> | undefined;

  constructor(writer: Writer) {
    this.#writer = writer;
  }

  /** True when the producer should wait for {@link room}. */
  get full(): boolean {
    return this.#size >= HIGH_WATER;
  }

  /** Adds text, or bytes, which must not change until they are written. */
  add(data: Uint8Array | string): void {
    const bytes = typeof data === "string" ? toBytes(data) : data;
    this.#waiting.push(bytes);
    this.#size += bytes.length;
    this.#draining ??= markHandled(this.#drain());
  }

  /** Takes the bytes of the next write: one large piece, or the small ones before the next large one. */
  #takeNext(): Uint8Array {
    const firstLarge = this.#waiting.findIndex((piece) => piece.length >= LARGE);
    const count = firstLarge < 0 ? this.#waiting.length : Math.max(1, firstLarge);
    return concat(this.#waiting.splice(0, count));
  }

  async #drain(): Promise<void> {
    // Pieces that are added in the same turn go in one write.
    await null;
    while (this.#waiting.length > 0) {
      const bytes = this.#takeNext();
      this.#current = writeAll(this.#writer, bytes);
      await this.#current;
      this.#size -= bytes.length;
    }
    this.#draining = undefined;
  }

  /** Waits until the queue is no longer full. Rejects if a write has failed. */
  async room(): Promise<void> {
    while (this.full) await this.#current;
  }

  /** Settles when everything has been written, or is undefined if it has been. Rejects if a write has failed. */
  written(): Promise<void> | undefined {
    return this.#draining;
  }
}

/** Writes every chunk, fetching the next ones while the earlier are on their way. */
export async function writeChunks(writer: Writer, chunks: Chunks): Promise<void> {
  const queue = new WriteQueue(writer);
  try {
    for await (const chunk of chunks) {
      queue.add(chunk);
      if (queue.full) await queue.room();
    }
  } finally {
    await queue.written();
  }
}

import { type Chunks, concat } from "./bytes.ts";
import { writeAll, type Writer } from "./file_io.ts";
import { MiB } from "./limits.ts";
import { later } from "./wait.ts";

/** Bytes that may wait before the producer should. */
const HIGH_WATER = MiB;
/** A piece of this size is worth a write of its own, without being copied. */
const LARGE = 128 * 1024;

/** Writes in order. While one write is on its way, small pieces gather for a single larger one. */
export class WriteQueue {
  #writer: Writer;
  #waiting: Uint8Array[] = [];
  #size = 0;
  #draining: Promise<void> | undefined;
  #current: Promise<void> | undefined;

  /** Makes a queue in front of `writer`. */
  constructor(writer: Writer) {
    this.#writer = writer;
  }

  /** True when the producer should wait for {@link room}. */
  get full(): boolean {
    return this.#size >= HIGH_WATER;
  }

  /** Adds bytes, which must not change until they are written. */
  add(bytes: Uint8Array): void {
    this.#waiting.push(bytes);
    this.#size += bytes.length;
    this.#draining ??= later(this.#drain());
  }

  async #drain(): Promise<void> {
    // What is added together goes in one write.
    await null;
    while (this.#waiting.length > 0) {
      const large = this.#waiting.findIndex(({ length }) => length >= LARGE);
      const bytes = concat(this.#waiting.splice(0, large < 0 ? Infinity : Math.max(1, large)));
      await (this.#current = writeAll(this.#writer, bytes));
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

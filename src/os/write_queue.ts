import { type Chunks, EMPTY } from "../common/bytes.ts";
import { writeAll, type Writer } from "./file_io.ts";
import { MiB } from "../common/limits.ts";
import { markHandled } from "../common/wait.ts";

/** Bytes that may wait before the producer should. */
const HIGH_WATER = MiB;
/** A piece of this size is worth a write of its own, without being copied. */
const LARGE = 128 * 1024;
/** The sizes between which the buffer for small pieces grows, so that a short command takes little. */
const SMALLEST_BUFFER = 8 * 1024;
const BUFFER = 256 * 1024;
const encoder = new TextEncoder();

/** Writes in order. While one write is on its way, small pieces gather for a single larger one. */
export class WriteQueue {
  #writer: Writer;
  /** What is next to be written, each with the buffer that is then free. */
  #waiting: { bytes: Uint8Array; buffer?: Uint8Array }[] = [];
  /** What follows that, up to `#used`. */
  #buffer = EMPTY;
  #used = 0;
  #spare: Uint8Array[] = [];
  #size = 0;
  #draining: Promise<void> | undefined;
  #current: Promise<void> | undefined;

  /** Makes a queue in front of `writer`, which must keep no bytes once it has written them. */
  constructor(writer: Writer) {
    this.#writer = writer;
  }

  /** True when the producer should wait for {@link room}. */
  get full(): boolean {
    return this.#size + this.#used >= HIGH_WATER;
  }

  /** Adds text, or bytes, which must not change until they are written. */
  add(data: Uint8Array | string): void {
    if (typeof data === "string") {
      if (3 * data.length >= LARGE) return this.add(encoder.encode(data));
      this.#makeRoom(3 * data.length);
      this.#used += encoder.encodeInto(data, this.#buffer.subarray(this.#used)).written;
    } else if (data.length < LARGE) return this.#copy(data);
    else {
      this.#seal();
      this.#waiting.push({ bytes: data });
      this.#size += data.length;
    }
    this.#draining ??= markHandled(this.#drain());
  }

  #copy(bytes: Uint8Array): void {
    this.#makeRoom(bytes.length);
    this.#buffer.set(bytes, this.#used);
    this.#used += bytes.length;
    this.#draining ??= markHandled(this.#drain());
  }

  #makeRoom(length: number): void {
    if (this.#used + length <= this.#buffer.length) return;
    const size = Math.max(length, SMALLEST_BUFFER, Math.min(BUFFER, 2 * (this.#size + this.#used + length)));
    this.#seal();
    const spare = this.#spare.pop();
    this.#buffer = spare && spare.length >= size ? spare : new Uint8Array(size);
  }

  /** Puts what has gathered in line. */
  #seal(): void {
    if (this.#used === 0) return;
    this.#waiting.push({ bytes: this.#buffer.subarray(0, this.#used), buffer: this.#buffer });
    this.#size += this.#used;
    this.#buffer = EMPTY;
    this.#used = 0;
  }

  async #drain(): Promise<void> {
    // What is added together goes in one write.
    await null;
    while (this.#waiting.length > 0 || this.#used > 0) {
      if (this.#waiting.length === 0) this.#seal();
      const { bytes, buffer } = this.#waiting.shift()!;
      this.#current = writeAll(this.#writer, bytes);
      await this.#current;
      this.#size -= bytes.length;
      if (buffer && this.#spare.length < 2 * HIGH_WATER / BUFFER) this.#spare.push(buffer);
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

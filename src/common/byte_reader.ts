import { type Chunks, EMPTY } from "./bytes.ts";

/** Reads chunks by the byte count. */
export class ByteReader {
  #chunks: AsyncIterator<Uint8Array>;
  #held = EMPTY;

  constructor(chunks: Chunks) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  /** True if there are no more bytes. */
  async atEnd(): Promise<boolean> {
    while (this.#held.length === 0) {
      const next = await this.#chunks.next();
      if (next.done) return true;
      this.#held = next.value;
    }
    return false;
  }

  /** Fills `buffer`, and gives the part of it that is filled, which is shorter only at the end. */
  async fill(buffer: Uint8Array): Promise<Uint8Array> {
    let filled = 0;
    while (filled < buffer.length && !await this.atEnd()) {
      const piece = this.#held.subarray(0, buffer.length - filled);
      buffer.set(piece, filled);
      filled += piece.length;
      this.#held = this.#held.subarray(piece.length);
    }
    return buffer.subarray(0, filled);
  }

  /** The next `length` bytes, or all that are left if there are fewer. They are copied only if they span chunks. */
  async take(length: number): Promise<Uint8Array> {
    if (length === 0 || await this.atEnd()) return EMPTY;
    if (this.#held.length < length) return await this.fill(new Uint8Array(length));
    const taken = this.#held.subarray(0, length);
    this.#held = this.#held.subarray(length);
    return taken;
  }

  /** Lets go of the chunks. It does not wait, since a read of a silent pipe may be under way. */
  close(): void {
    this.#chunks.return?.().catch(() => {});
  }
}

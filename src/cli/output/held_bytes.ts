import { MiB } from "../../common/limits.ts";
import { Spool } from "../../os/spool.ts";

const IN_MEMORY = 4 * MiB;
const IN_FILE = 256 * MiB;
/** A command that writes a byte at a time makes many pieces, each of which costs memory. */
const PIECES = 100_000;

/** Bytes in memory, or their place in the file. */
export type Piece = Uint8Array | { start: number; end: number };

/** Output that awaits its turn: a little in memory, and the rest in one temporary file for all messages. */
export class HeldBytes {
  #file = new Spool(0);
  #inFile = 0;
  #inMemory = 0;
  #pieces = 0;
  #diskFull = false;

  /** True when writers should wait. */
  get full(): boolean {
    return this.#diskFull || this.#file.size >= IN_FILE || this.#pieces >= PIECES;
  }

  /** Keeps bytes, even when {@link full}. */
  keep(bytes: Uint8Array): Piece {
    this.#pieces++;
    if (this.#inMemory + bytes.length > IN_MEMORY && !this.#diskFull) {
      try {
        const start = this.#file.size;
        this.#file.write(bytes);
        this.#inFile++;
        return { start, end: this.#file.size };
      } catch {
        // Spooling only saves time: without a disk, writers wait for their turn.
        this.#diskFull = true;
      }
    }
    this.#inMemory += bytes.length;
    // A copy, since a view would keep the whole of its buffer alive.
    return new Uint8Array(bytes);
  }

  /** Gives a piece's bytes, and forgets it. */
  take(piece: Piece): Uint8Array {
    if (--this.#pieces === 0) this.#diskFull = false;
    if (piece instanceof Uint8Array) {
      this.#inMemory -= piece.length;
      return piece;
    }
    const bytes = this.#file.slice(piece.start, piece.end);
    if (--this.#inFile === 0) {
      this.#file.close();
      this.#file = new Spool(0);
    }
    return bytes;
  }
}

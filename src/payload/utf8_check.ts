import { concat, EMPTY } from "../common/bytes.ts";
import { isUtf8 } from "../os/utf8.ts";

function sequenceLength(leadByte: number): number {
  if (leadByte >= 0xf0) return 4;
  return leadByte >= 0xe0 ? 3 : 2;
}

/** Checks that a stream is UTF-8, wherever its chunks are cut. */
export class Utf8Check {
  #partial = EMPTY;
  #valid = true;

  /** Adds a chunk, and says whether everything so far can be UTF-8. */
  push(chunk: Uint8Array): boolean {
    if (!this.#valid) return false;
    const bytes = this.#partial.length > 0 ? concat([this.#partial, chunk]) : chunk;
    let cut = bytes.length;
    for (let back = 1; back <= 3 && back <= bytes.length; back++) {
      const byte = bytes[bytes.length - back];
      if (byte < 0x80) break;
      if (byte < 0xc0) continue;
      if (back < sequenceLength(byte)) cut -= back;
      break;
    }
    this.#partial = bytes.subarray(cut);
    this.#valid = isUtf8(bytes.subarray(0, cut));
    return this.#valid;
  }

  /** Whether the stream, if it ends here, is UTF-8. */
  get valid(): boolean {
    return this.#valid && this.#partial.length === 0;
  }
}

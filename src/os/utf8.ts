// Telling UTF-8 from other bytes, by the built-in decoder.
import { toText } from "../common/bytes.ts";
import { MiB } from "../common/limits.ts";

const STRICT = { ignoreBOM: true, fatal: true };
const decoder = new TextDecoder("utf-8", STRICT);

/** The text of some bytes, or undefined if they are not UTF-8. A leading U+FEFF is kept. */
export function utf8Text(bytes: Uint8Array): string | undefined {
  try {
    // Every fault shows as U+FFFD, so only such text needs the strict decoder, which is much slower.
    const text = toText(bytes);
    return text.includes("\uFFFD") ? decoder.decode(bytes) : text;
  } catch {
    return undefined;
  }
}

/** True for valid UTF-8. */
export function isUtf8(bytes: Uint8Array): boolean {
  if (bytes.length <= MiB) return utf8Text(bytes) !== undefined;
  const check = new Utf8Check();
  return check.push(bytes) && check.end();
}

/** Checks that a stream is UTF-8, wherever its chunks are cut. */
export class Utf8Check {
  #decoder = new TextDecoder("utf-8", STRICT);
  #valid = true;

  /** Adds a chunk, and says whether everything so far can be UTF-8. */
  push(chunk: Uint8Array): boolean {
    // A chunk may be longer than the longest string.
    for (let at = 0; at < chunk.length; at += MiB) this.#decode(chunk.subarray(at, at + MiB));
    return this.#valid;
  }

  /** Ends the stream, and says whether all of it was UTF-8. */
  end(): boolean {
    this.#decode(undefined);
    return this.#valid;
  }

  #decode(piece: Uint8Array | undefined): void {
    try {
      if (this.#valid) this.#decoder.decode(piece, { stream: piece !== undefined });
    } catch {
      this.#valid = false;
    }
  }
}

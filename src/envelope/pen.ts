// For bridge/pack_run.ts: the parts of an envelope that differ from the one before, written straight to bytes. Making
// a string of each, joining them and encoding the whole takes four times as long.
import { EQUALS, MINUS } from "../common/ascii.ts";
import { allocate, toBytes } from "../common/bytes.ts";
import { BASE64, toBase64 } from "./base64.ts";

/** Characters in a UUID. */
export const UUID_LENGTH = 36;
/** From this many bytes on, the built-in Base64 makes up for the cost of calling it. */
const LONG = 512;
const HEX = toBytes("0123456789abcdef");

const random = new Uint8Array(16 * 1024);
let randomUsed = random.length;

/** Fills a buffer from its start. */
export class Pen {
  /** What has been written, once all of it has. */
  readonly bytes: Uint8Array;
  #at = 0;

  /** Makes room for exactly `length` bytes. */
  constructor(length: number) {
    this.bytes = allocate(length);
  }

  /** Writes bytes as they are. */
  copy(bytes: Uint8Array): this {
    this.bytes.set(bytes, this.#at);
    this.#at += bytes.length;
    return this;
  }

  /** Writes text that is known to be ASCII. */
  ascii(text: string): this {
    const { bytes } = this;
    let at = this.#at;
    for (let index = 0; index < text.length; index++) bytes[at++] = text.charCodeAt(index);
    this.#at = at;
    return this;
  }

  /** Writes a new UUID v4. */
  uuid(): this {
    if (randomUsed === random.length) {
      crypto.getRandomValues(random);
      randomUsed = 0;
    }
    const { bytes } = this;
    const first = (randomUsed += 16) - 16;
    random[first + 6] = random[first + 6] & 0x0f | 0x40;
    random[first + 8] = random[first + 8] & 0x3f | 0x80;
    let at = this.#at;
    for (let index = 0; index < 16; index++) {
      if (index === 4 || index === 6 || index === 8 || index === 10) bytes[at++] = MINUS;
      bytes[at++] = HEX[random[first + index] >> 4];
      bytes[at++] = HEX[random[first + index] & 15];
    }
    this.#at = at;
    return this;
  }

  /** Writes padded standard Base64. */
  base64(data: Uint8Array): this {
    const { length } = data;
    if (length >= LONG) return this.copy(toBytes(toBase64(data)));
    const { bytes } = this;
    let at = this.#at;
    for (let from = 0; from < length; from += 3) {
      const left = length - from;
      const bits = data[from] << 16 | (left > 1 ? data[from + 1] << 8 : 0) | (left > 2 ? data[from + 2] : 0);
      bytes[at++] = BASE64[bits >> 18];
      bytes[at++] = BASE64[bits >> 12 & 63];
      bytes[at++] = left > 1 ? BASE64[bits >> 6 & 63] : EQUALS;
      bytes[at++] = left > 2 ? BASE64[bits & 63] : EQUALS;
    }
    this.#at = at;
    return this;
  }
}

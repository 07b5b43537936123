// The cells of a CSV, gathered as bytes. Numbers are spelt here, since a string for each costs more than all the rest.
import { APOSTROPHE, DOT, MINUS, QUOTE, SPACE } from "../../payload/ascii.ts";
import { floatText } from "../output/cell_text.ts";

/** A table that has 1 for each of these characters. */
export function byteSet(chars: string): Uint8Array {
  return Uint8Array.from({ length: 256 }, (_, byte) => +chars.includes(String.fromCharCode(byte)));
}

/** Every delimiter that a reader might guess, so that none of them misleads it. */
const SPECIAL = byteSet('",;|\t\r\n');

/** Writes the last `count` digits of a number below 2^31, to end before `end`. */
function putDigits(bytes: Uint8Array, end: number, count: number, value: number): void {
  for (let at = end - 1; at >= end - count; at--) {
    const rest = value / 10 | 0;
    bytes[at] = 0x30 + value - 10 * rest;
    value = rest;
  }
}

function digitsIn(value: number): number {
  if (value < 100) return value < 10 ? 1 : 2;
  if (value < 1e4) return value < 1e3 ? 3 : 4;
  if (value < 1e6) return value < 1e5 ? 5 : 6;
  if (value < 1e8) return value < 1e7 ? 7 : 8;
  return value < 1e9 ? 9 : 10;
}

/** Gathers cells. */
export class Cells {
  #bytes = new Uint8Array(512 * 1024);
  size = 0;

  #reserve(length: number): Uint8Array {
    if (this.size + length + 8 <= this.#bytes.length) return this.#bytes;
    const larger = new Uint8Array(2 * (this.size + length + 8));
    larger.set(this.#bytes);
    this.#bytes = larger;
    return larger;
  }

  byte(byte: number): void {
    const bytes = this.#reserve(1);
    bytes[this.size++] = byte;
  }

  /** Adds ASCII that needs no quotes. */
  plain(text: string): void {
    const { length } = text;
    const bytes = this.#reserve(length);
    const at = this.size;
    for (let i = 0; i < length; i++) bytes[at + i] = text.charCodeAt(i);
    this.size = at + length;
  }

  /** Adds a whole number whose size is below 2^31. */
  integer(value: number): void {
    const bytes = this.#reserve(11);
    if (value < 0) bytes[this.size++] = MINUS;
    const size = Math.abs(value) | 0;
    const count = digitsIn(size);
    this.size += count;
    putDigits(bytes, this.size, count, size);
  }

  /** Adds what {@link floatText} gives. */
  float(value: number): void {
    const size = Math.abs(value);
    const millionths = Math.round(size * 1e6);
    // No two numbers of up to 15 digits are the same float, so these digits are the fewest that give it back.
    if (!(size > 0 && size < 1e9 && millionths / 1e6 === size)) return this.plain(floatText(value));
    const bytes = this.#reserve(32);
    if (value < 0) bytes[this.size++] = MINUS;
    const whole = size | 0;
    this.integer(whole);
    bytes[this.size] = DOT;
    let end = this.size + 7;
    putDigits(bytes, end, 6, millionths - whole * 1e6 | 0);
    while (bytes[end - 1] === 0x30 && end > this.size + 2) end--;
    this.size = end;
  }

  /** Adds any text, in quotes if it needs them. */
  text(text: Uint8Array, start: number, end: number, guarded: boolean): void {
    const bytes = this.#reserve(2 * (end - start));
    const special = SPECIAL;
    // A leading U+FEFF would pass for a byte-order mark, and a leading bracket for JSON.
    const misleads = start === end || text[start] === SPACE || text[end - 1] === SPACE ||
      text[start] === 0xef ||
      (text[start] | 0x20) === 0x7b;
    let quoted = misleads ? 1 : 0;
    let at = this.size;
    if (guarded) bytes[at++] = APOSTROPHE;
    for (let i = start; i < end && !quoted; i++) {
      const byte = text[i];
      bytes[at++] = byte;
      quoted = special[byte];
    }
    if (quoted) {
      at = this.size;
      bytes[at++] = QUOTE;
      if (guarded) bytes[at++] = APOSTROPHE;
      for (let i = start; i < end; i++) {
        const byte = text[i];
        bytes[at++] = byte;
        if (byte === QUOTE) bytes[at++] = QUOTE;
      }
      bytes[at++] = QUOTE;
    }
    this.size = at;
  }

  take(): Uint8Array {
    const taken = this.#bytes.slice(0, this.size);
    this.size = 0;
    return taken;
  }
}

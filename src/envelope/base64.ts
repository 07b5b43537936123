import { lazyBuffer } from "../common/builtin.ts";
import { allocate } from "../common/bytes.ts";

/** Padded standard Base64. */
export function toBase64(bytes: Uint8Array): string {
  // The built-in is four times as fast on large input; Node before 25 lacks it.
  return bytes.toBase64?.() ??
    lazyBuffer().from(bytes.buffer, bytes.byteOffset, bytes.length).toString("base64");
}

/** The length of the Base64 text for this many bytes. */
export function base64Length(bytes: number): number {
  return Math.ceil(bytes / 3) * 4;
}

/** Decodes Base64, or gives undefined if it is not. Padding is optional, and line breaks are skipped. */
export function fromBase64(text: string): Uint8Array | undefined {
  const bytes = lazyBuffer().from(text, "base64");
  // `Buffer` skips what it does not know, so only the exact length shows that it skipped nothing.
  const padding = text.endsWith("==") ? 2 : text.endsWith("=") ? 1 : 0;
  if (bytes.length === text.length / 4 * 3 - padding && !/[\u0100-\uffff]/.test(text)) return bytes;
  const bare = text.replace(/\s+/g, "").replace(/={1,2}$/, "");
  return bare.length % 4 !== 1 && !/[^\w+/-]/.test(bare) ? lazyBuffer().from(bare, "base64") : undefined;
}

const DIGITS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
/** Each digit's value by its character code, and -1 for what is no digit. */
const VALUES = new Int8Array(256).fill(-1);
for (let value = 0; value < 64; value++) VALUES[DIGITS.charCodeAt(value)] = value;

/** Decodes a short stretch of padded standard Base64 with no string in between, or gives undefined if it is not that. */
export function fromBase64Bytes(text: Uint8Array, start: number, end: number): Uint8Array | undefined {
  if ((end - start) % 4 !== 0) return undefined;
  const padding = end === start || text[end - 1] !== 0x3d ? 0 : text[end - 2] !== 0x3d ? 1 : 2;
  const bytes = allocate((end - start) / 4 * 3 - padding);
  const values = VALUES;
  let all = 0;
  let out = 0;
  let at = start;
  for (const whole = padding ? end - 4 : end; at < whole; at += 4) {
    const group = values[text[at]] << 18 | values[text[at + 1]] << 12 | values[text[at + 2]] << 6 |
      values[text[at + 3]];
    all |= group;
    bytes[out++] = group >> 16;
    bytes[out++] = group >> 8;
    bytes[out++] = group;
  }
  // The last group has one digit more than it has bytes.
  for (let shift = 2; out < bytes.length; shift += 2, at++) {
    const pair = values[text[at]] << 6 | values[text[at + 1]];
    all |= pair;
    bytes[out++] = pair >> (6 - shift);
  }
  return all < 0 ? undefined : bytes;
}

// The form parser looks for its boundary with Buffer's indexOf, which in Deno tries every byte, and took as long as
// both checksums of an upload. This search looks at two bytes for each length of the boundary.
import { Buffer } from "node:buffer";

/** 1 for each pair of neighbours in the needle, and for a few others. */
const pairs = new Uint8Array(4096);

const pairAt = (bytes: Uint8Array, at: number): number => bytes[at] << 4 ^ bytes[at + 1];

function search(bytes: Uint8Array, needle: Uint8Array, from: number): number {
  const step = needle.length - 1;
  pairs.fill(0);
  for (let at = 0; at < step; at++) pairs[pairAt(needle, at)] = 1;
  // A needle that starts in any of the `step` places up to `probe` covers the pair there.
  for (let probe = from + step - 1; probe + 1 < bytes.length; probe += step) {
    if (pairs[pairAt(bytes, probe)] === 0) continue;
    for (let at = probe - step + 1; at <= probe && at + step < bytes.length; at++) {
      let same = 0;
      while (same <= step && bytes[at + same] === needle[same]) same++;
      if (same > step) return at;
    }
  }
  return -1;
}

function indexOf(this: Buffer, needle: unknown, from = 0, ...rest: unknown[]): number {
  return needle instanceof Uint8Array && needle.length > 1 && Number.isInteger(from) && from >= 0
    ? search(this, needle, from)
    : Buffer.prototype.indexOf.call(this, needle, from, ...rest);
}

/** A Buffer over the same bytes, in which a long run of bytes is found quickly. */
export function searchable({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Object.assign(Buffer.from(buffer, byteOffset, length), { indexOf });
}

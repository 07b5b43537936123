// The form parser looks for its boundary with Buffer's indexOf, which in Deno tries every byte, and took as long as
// both checksums of an upload. This search looks at four bytes for each length of the boundary.
import { Buffer } from "node:buffer";
import { viewOf } from "../../common/bytes.ts";

/** 1 for the hash of each four bytes in a row in the needle. */
const known = new Uint8Array(1 << 15);

const hashAt = (view: DataView, at: number): number => Math.imul(view.getInt32(at, true), 0x9e3779b1) >>> 17;

function search(bytes: Uint8Array, needle: Uint8Array, from: number): number {
  const view = viewOf(bytes);
  const needleView = viewOf(needle);
  const step = needle.length - 3;
  known.fill(0);
  for (let at = 0; at < step; at++) known[hashAt(needleView, at)] = 1;
  // A needle that starts in any of the `step` places up to `probe` covers the four bytes there.
  for (let probe = from + step - 1; probe + 3 < bytes.length; probe += step) {
    if (known[hashAt(view, probe)] === 0) continue;
    for (let at = probe - step + 1; at <= probe && at + needle.length <= bytes.length; at++) {
      let same = 0;
      while (same < needle.length && bytes[at + same] === needle[same]) same++;
      if (same === needle.length) return at;
    }
  }
  return -1;
}

function indexOf(this: Buffer, needle: unknown, from = 0, ...rest: unknown[]): number {
  return needle instanceof Uint8Array && needle.length > 3 && Number.isInteger(from) && from >= 0
    ? search(this, needle, from)
    : Buffer.prototype.indexOf.call(this, needle, from, ...rest);
}

/** A Buffer over the same bytes, in which a long run of bytes is found quickly. */
export function searchable({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Object.assign(Buffer.from(buffer, byteOffset, length), { indexOf });
}

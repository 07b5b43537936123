// SHA-256 of a few bytes (FIPS 180-4). A call into `node:crypto` costs more than hashing a short payload here, and
// loading that module takes longer than the rest of a short command.
import { lazyBuffer } from "../common/builtin.ts";

/** The first 32 bits of the fractions of the first primes' square or cube roots. */
function rootBits(count: number, root: (prime: number) => number): Int32Array {
  const primes: number[] = [];
  for (let n = 2; primes.length < count; n++) if (primes.every((prime) => n % prime !== 0)) primes.push(n);
  return Int32Array.from(primes, (prime) => (root(prime) % 1) * 2 ** 32);
}

const INITIAL = rootBits(8, Math.sqrt);
const ROUND = rootBits(64, Math.cbrt);
const state = new Int32Array(8);
const words = new Int32Array(64);
const digest = new Uint8Array(32);
const digestView = new DataView(digest.buffer);

function rotate(word: number, bits: number): number {
  return (word >>> bits) | (word << (32 - bits));
}

/** Mixes the block in the first 16 `words` into `state`. */
function compress(): void {
  for (let i = 16; i < 64; i++) {
    const x = words[i - 15], y = words[i - 2];
    words[i] = words[i - 16] + (rotate(x, 7) ^ rotate(x, 18) ^ (x >>> 3)) + words[i - 7] +
      (rotate(y, 17) ^ rotate(y, 19) ^ (y >>> 10));
  }
  let a = state[0],
    b = state[1],
    c = state[2],
    d = state[3],
    e = state[4],
    f = state[5],
    g = state[6],
    h = state[7];
  for (let i = 0; i < 64; i++) {
    const first =
      (h + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) + (g ^ (e & (f ^ g))) + ROUND[i] + words[i]) | 0;
    const second = ((rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) + ((a & b) | (c & (a | b)))) | 0;
    h = g, g = f, f = e, e = (d + first) | 0, d = c, c = b, b = a, a = (first + second) | 0;
  }
  state[0] += a,
    state[1] += b,
    state[2] += c,
    state[3] += d,
    state[4] += e,
    state[5] += f,
    state[6] += g,
    state[7] += h;
}

/** Leaves the SHA-256 of less than 256 MiB in `state`. */
function hash(bytes: Uint8Array): void {
  const { length } = bytes;
  for (let i = 0; i < 8; i++) state[i] = INITIAL[i];
  let [at, filled] = [0, 0];
  for (; at + 4 <= length; at += 4) {
    words[filled++] = (bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3];
    if (filled === 16) compress(), filled = 0;
  }
  // The last bytes, then a single one bit. Zeros follow, and at the very end the length in bits.
  let last = 0;
  for (let n = at; n < at + 4; n++) last = (last << 8) | (n < length ? bytes[n] : n === length ? 0x80 : 0);
  words[filled++] = last;
  if (filled > 14) {
    while (filled < 16) words[filled++] = 0;
    compress(), filled = 0;
  }
  while (filled < 15) words[filled++] = 0;
  words[15] = length * 8;
  compress();
}

/** The SHA-256, in hex, of less than 256 MiB. */
export function sha256(bytes: Uint8Array): string {
  hash(bytes);
  for (let i = 0; i < 8; i++) digestView.setInt32(4 * i, state[i]);
  return digest.toHex?.() ?? lazyBuffer().from(digest).toString("hex");
}

const HEX = Uint8Array.from("0123456789abcdef", (digit) => digit.charCodeAt(0));

/** True if `hex` is the text of {@link sha256}. No string is made. */
export function hasSha256(bytes: Uint8Array, hex: Uint8Array): boolean {
  if (hex.length !== 64) return false;
  hash(bytes);
  let differs = 0;
  for (let at = 0; at < 64; at += 4) {
    const half = state[at >> 3] >>> (at & 4 ? 0 : 16);
    differs |= (hex[at] ^ HEX[half >> 12 & 15]) | (hex[at + 1] ^ HEX[half >> 8 & 15]) |
      (hex[at + 2] ^ HEX[half >> 4 & 15]) | (hex[at + 3] ^ HEX[half & 15]);
  }
  return differs === 0;
}

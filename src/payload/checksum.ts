import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "@noble/hashes/utils.js";
import { nodeCrypto } from "../os/runtime.ts";
import type { Chunks } from "../common/bytes.ts";
import { BridgeError } from "../common/errors.ts";
import { fromBase64 } from "../envelope/base64.ts";
import type { PayloadInfo } from "../envelope/types.ts";

/** A hash in progress. */
export interface Hasher {
  /** Adds bytes. */
  update(bytes: Uint8Array): unknown;
  /** The result. */
  digest(encoding: "hex"): string;
}

/** Up to this many bytes, hashing takes less time than loading `node:crypto` would add to a short command. */
const SHORT = 1024;

/** The SHA-256 of some bytes, in hex. */
export function checksum(bytes: Uint8Array): string {
  const native = bytes.length > SHORT ? nodeCrypto() : undefined;
  return native ? native.hash("sha256", bytes) : bytesToHex(sha256(bytes));
}

/** Starts a SHA-256 of a stream. A browser's own digest takes no stream, and needs a secure context. */
export function newHasher(): Hasher {
  const native = nodeCrypto()?.createHash("sha256");
  if (native) return native;
  const hash = sha256.create();
  return { update: (bytes) => hash.update(bytes), digest: () => bytesToHex(hash.digest()) };
}

/** A digest that is given in Base64 of either alphabet, in hex. */
export function hexOfBase64(digest: string): string | undefined {
  const bytes = fromBase64(digest);
  return bytes && bytesToHex(bytes);
}

/** What some bytes are claimed to be. */
export interface Expected {
  /** Their length. */
  size?: number;
  /** Their SHA-256, in lower-case hex. */
  checksum?: string;
  /** A checksum of another kind, in lower-case hex. It counts only where there is no SHA-256. */
  digest?: { name: string; value: string; start(): Promise<Hasher> };
}

/** The SHA-256 that a payload's metadata names. Peers also put placeholders there, which name none. */
export function checksumIn(metadata: Record<string, unknown>): string | undefined {
  const claim = metadata.checksum;
  return typeof claim === "string"
    ? /^(?:sha256:)?([0-9a-f]{64})$/i.exec(claim)?.[1].toLowerCase()
    : undefined;
}

function checkSize(expected: number | undefined, size: number, more = ""): void {
  if (expected === undefined || expected === size) return;
  throw new BridgeError("data", `size mismatch: expected ${expected} bytes, got ${more}${size}`);
}

function checkDigest(expected: string, actual: string, name = "SHA-256"): void {
  if (expected === actual) return;
  const want = expected.slice(0, 12);
  const got = actual.slice(0, 12);
  throw new BridgeError("data", `checksum mismatch: expected ${name} ${want}…, got ${got}…`);
}

/** Throws unless `bytes` have their payload's size, and the checksum that its metadata names. */
export function verify(bytes: Uint8Array, { size, metadata }: PayloadInfo): void {
  checkSize(size, bytes.length);
  if (metadata.checksum === undefined) return;
  const actual = checksum(bytes);
  if (actual !== metadata.checksum) checkDigest(checksumIn(metadata) ?? actual, actual);
}

/**
 * Passes chunks through, and throws if they are not what was expected. The last chunk is held back until the
 * check has passed, so that damaged data never comes out at its full length. A source may fill in `expected`
 * itself, up to the moment of its first chunk.
 */
export async function* verified(chunks: Chunks, expected: Expected): AsyncGenerator<Uint8Array> {
  const start = (): Hasher | Promise<Hasher> => expected.checksum ? newHasher() : expected.digest!.start();
  let hasher: Hasher | undefined;
  let held: Uint8Array | undefined;
  let size = 0;
  for await (const chunk of chunks) {
    if (chunk.length === 0) continue;
    size += chunk.length;
    if (size > (expected.size ?? Infinity)) checkSize(expected.size, size, "at least ");
    if (held) yield held;
    if (expected.checksum || expected.digest) hasher ??= await start();
    hasher?.update(chunk);
    held = chunk;
  }
  checkSize(expected.size, size);
  const claim = expected.checksum ? { name: "SHA-256", value: expected.checksum } : expected.digest;
  if (claim) checkDigest(claim.value, (hasher ?? await start()).digest("hex"), claim.name);
  if (held) yield held;
}

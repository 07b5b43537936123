import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "@noble/hashes/utils.js";
import type { Chunks } from "../common/bytes.ts";
import { BridgeError } from "../common/errors.ts";

/** A SHA-256 in progress. */
export interface Hasher {
  /** Adds bytes. */
  update(bytes: Uint8Array): unknown;
  /** The result. */
  digest(encoding: "hex"): string;
}

// Loading `node:crypto` takes longer than the rest of a short command. So the first few small payloads are
// hashed in JavaScript, and the native code is loaded once there is enough work to pay for it.
let native: typeof import("node:crypto") | undefined;
let scriptBudget = 128 * 1024;

function nativeCrypto(): typeof import("node:crypto") {
  return native ??= globalThis.process.getBuiltinModule("node:crypto");
}

/** The SHA-256 of some bytes, in hex. */
export function checksum(bytes: Uint8Array): string {
  if (!native && (scriptBudget -= bytes.length + 1024) > 0) return bytesToHex(sha256(bytes));
  return nativeCrypto().hash("sha256", bytes);
}

/** Starts a SHA-256 of a stream. */
export function newHasher(): Hasher {
  return nativeCrypto().createHash("sha256");
}

/** What some bytes are claimed to be. */
export interface Expected {
  /** Their length. */
  size?: number;
  /** Their SHA-256, in lower-case hex. */
  checksum?: string;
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

function checkDigest(expected: string, actual: string): void {
  if (expected === actual) return;
  const [want, got] = [expected.slice(0, 12), actual.slice(0, 12)];
  throw new BridgeError("data", `checksum mismatch: expected SHA-256 ${want}…, got ${got}…`);
}

/** Throws unless `bytes` have this size, and the checksum that `metadata` names. */
export function verify(bytes: Uint8Array, size: number | undefined, metadata: Record<string, unknown>): void {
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
  let hasher: Hasher | undefined;
  let held: Uint8Array | undefined;
  let size = 0;
  for await (const chunk of chunks) {
    if (chunk.length === 0) continue;
    size += chunk.length;
    if (size > (expected.size ?? Infinity)) checkSize(expected.size, size, "at least ");
    if (held) yield held;
    if (expected.checksum) (hasher ??= newHasher()).update(chunk);
    held = chunk;
  }
  checkSize(expected.size, size);
  if (expected.checksum) checkDigest(expected.checksum, (hasher ?? newHasher()).digest("hex"));
  if (held) yield held;
}

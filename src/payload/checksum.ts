import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "@noble/hashes/utils.js";
import { nodeCrypto } from "../os/runtime.ts";
import type { Chunks } from "../common/bytes.ts";
import { BridgeError } from "../common/errors.ts";
import { noteNativeObject } from "../os/garbage.ts";
import { fromBase64 } from "../envelope/base64.ts";
import type { PayloadInfo } from "../envelope/types.ts";
import { type Hash, type Hasher, systemHash } from "./system_hash.ts";

export type { Hasher };

/** For a browser, whose own digest takes no stream, and is missing from a page that is not a secure context. */
const SCRIPT: Hash = {
  of: (bytes) => bytesToHex(sha256(bytes)),
  start(): Hasher {
    const hash = sha256.create();
    return { update: (bytes) => hash.update(bytes), digest: () => bytesToHex(hash.digest()) };
  },
};

function nodeSha256(): Hash | undefined {
  const crypto = nodeCrypto();
  return crypto && {
    of: (bytes) => (noteNativeObject(), crypto.hash("sha256", bytes)),
    start: () => crypto.createHash("sha256"),
  };
}

let loaded: Hash | undefined;
const fastest = (): Hash => loaded ??= systemHash("SHA256") ?? nodeSha256() ?? SCRIPT;

/** Bytes to hash in JavaScript before it pays to load native code. */
let scriptBudget = 64 * 1024;

/** The SHA-256 of some bytes, in hex. */
export function checksum(bytes: Uint8Array): string {
  return (loaded ?? ((scriptBudget -= bytes.length + 256) > 0 ? SCRIPT : fastest())).of(bytes);
}

/** Starts a SHA-256 of a stream. */
export function newHasher(): Hasher {
  return fastest().start();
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
  const [want, got] = [expected.slice(0, 12), actual.slice(0, 12)];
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
    if (expected.checksum || expected.digest) (hasher ??= await start()).update(chunk);
    held = chunk;
  }
  checkSize(expected.size, size);
  const claim = expected.checksum ? { name: "SHA-256", value: expected.checksum } : expected.digest;
  if (claim) checkDigest(claim.value, (hasher ?? await start()).digest("hex"), claim.name);
  if (held) yield held;
}

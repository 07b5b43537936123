// A short cut: hashes from the system's OpenSSL 3. For each hash `node:crypto` makes a native object, which costs six
// times as much as hashing a short message, and it takes as long to load as Deno does to start.
import { systemLibrary } from "../os/system_library.ts";

const DIGEST_BYTES = { SHA256: 32, MD5: 16 };
/** More than the state of either takes. */
const STATE_BYTES = 128;

/** A hash in progress. */
export interface Hasher {
  /** Adds bytes. */
  update(bytes: Uint8Array): unknown;
  /** The result. */
  digest(encoding: "hex"): string;
}

/** The two ways to use a hash function. */
export interface Hash {
  /** Gives the digest of some bytes, in hex. */
  of(bytes: Uint8Array): string;
  /** Starts on a stream. */
  start(): Hasher;
}

/** Loads a hash function, if the system has it. */
export function systemHash(name: keyof typeof DIGEST_BYTES): Hash | undefined {
  const library = systemLibrary("libcrypto.so.3", {
    init: { name: `${name}_Init`, parameters: ["buffer"], result: "i32" },
    update: { name: `${name}_Update`, parameters: ["buffer", "buffer", "usize"], result: "i32" },
    final: { name: `${name}_Final`, parameters: ["buffer", "buffer"], result: "i32" },
  });
  if (!library) return undefined;
  const { init, update, final } = library;
  // V8 keeps a small array in its own heap, and would have to move it out for each call.
  const [shared, digest] = [STATE_BYTES, DIGEST_BYTES[name]].map((size) =>
    new Uint8Array(new ArrayBuffer(size))
  );
  const finish = (state: Uint8Array): string => (final(digest, state), digest.toHex());
  return {
    of(bytes: Uint8Array): string {
      init(shared);
      update(shared, bytes, BigInt(bytes.length));
      return finish(shared);
    },
    start(): Hasher {
      const state = new Uint8Array(STATE_BYTES);
      init(state);
      return { update: (bytes) => update(state, bytes, BigInt(bytes.length)), digest: () => finish(state) };
    },
  };
}

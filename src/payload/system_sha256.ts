// A short cut: SHA-256 from the system's OpenSSL 3, on Linux. For each hash `node:crypto` makes a native object, which
// costs six times as much as hashing a short message, and it takes as long to load as Deno does to start.
const CALLS = {
  SHA256_Init: { parameters: ["buffer"], result: "i32" },
  SHA256_Update: { parameters: ["buffer", "buffer", "usize"], result: "i32" },
  SHA256_Final: { parameters: ["buffer", "buffer"], result: "i32" },
} as const;
/** More than a `SHA256_CTX` takes. */
const STATE_BYTES = 128;

/** A SHA-256 in progress. */
export interface Hasher {
  /** Adds bytes. */
  update(bytes: Uint8Array): unknown;
  /** The result. */
  digest(encoding: "hex"): string;
}

/** The two ways to hash. */
export interface Sha256 {
  /** Gives the digest of some bytes, in hex. */
  of(bytes: Uint8Array): string;
  /** Starts on a stream. */
  start(): Hasher;
}

/** Loads the library. Gives undefined if there is none, or if a program that runs this has not allowed it. */
export function systemSha256(): Sha256 | undefined {
  try {
    if (Deno.build.os !== "linux" || Deno.permissions.querySync({ name: "ffi" }).state !== "granted") return;
    const { SHA256_Init, SHA256_Update, SHA256_Final } = Deno.dlopen("libcrypto.so.3", CALLS).symbols;
    const [shared, digest] = [STATE_BYTES, 32].map((size) => new Uint8Array(new ArrayBuffer(size)));
    const finish = (state: Uint8Array): string => (SHA256_Final(digest, state), digest.toHex());
    return {
      of(bytes: Uint8Array): string {
        SHA256_Init(shared);
        SHA256_Update(shared, bytes, BigInt(bytes.length));
        return finish(shared);
      },
      start(): Hasher {
        const state = new Uint8Array(STATE_BYTES);
        SHA256_Init(state);
        return {
          update: (bytes) => SHA256_Update(state, bytes, BigInt(bytes.length)),
          digest: () => finish(state),
        };
      },
    };
  } catch {
    return undefined;
  }
}

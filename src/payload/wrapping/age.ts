// Encryption in the age format, streamed. All cryptography is the library's.
import { Decrypter, Encrypter, generateX25519Identity, identityToRecipient } from "age-encryption";
import type { Chunks } from "../../common/bytes.ts";
import { BridgeError, markContentFree, quote, reason, usage } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import { option, phrase } from "../../common/phrase.ts";
import { valuesOf, webStreamOf } from "../../common/shims.ts";
import { inTurns } from "../../common/time_slices.ts";

/** The library works through a whole chunk at once, and queues all that comes of it. */
const CHUNK_BYTES = MiB / 4;
/** It holds a header in memory however long that is. This has room for thousands of recipients. */
const MOST_HEADER_BYTES = MiB;

/** A new secret key, and its public half. */
export async function newKey(): Promise<{ identity: string; recipient: string }> {
  const identity = await generateX25519Identity();
  return { identity, recipient: await identityToRecipient(identity) };
}

/** Throws for a recipient that is mistyped, and for a mix of kinds in which the weaker would open the payload. */
export function encrypterFor(recipients: readonly string[]): Encrypter {
  const postQuantum = recipients.filter((recipient) => /^age1(?:tag)?pq1/.test(recipient));
  if (postQuantum.length > 0 && postQuantum.length < recipients.length) {
    throw usage(
      phrase`${option("encrypt-to")} cannot mix post-quantum and classic recipients`,
      "The classic key would undo the other's protection. Use keys of one kind.",
    );
  }
  const encrypter = new Encrypter();
  for (const recipient of recipients) {
    try {
      encrypter.addRecipient(recipient);
    } catch {
      throw usage(phrase`the ${option("encrypt-to")} key ${quote(recipient, 16)} is mistyped, or a plugin's`);
    }
  }
  return encrypter;
}

/** Throws for an identity that is mistyped. The library's own error would quote it. */
export function decrypterFor(identities: readonly string[]): Decrypter {
  const decrypter = new Decrypter();
  try {
    for (const identity of identities) decrypter.addIdentity(identity);
  } catch {
    throw usage(phrase`a key in ${option("identity")} is damaged: its checksum is wrong`);
  }
  return decrypter;
}

export async function* encrypt(chunks: Chunks, recipients: readonly string[]): Chunks {
  const plain = webStreamOf(withoutLargeChunks(chunks));
  yield* inTurns(valuesOf(await encrypterFor(recipients).encrypt(plain)));
}

/** Cuts chunks that are too large, and holds none back, since a pipe may pause. */
async function* withoutLargeChunks(chunks: Chunks): Chunks {
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at += CHUNK_BYTES) yield chunk.subarray(at, at + CHUNK_BYTES);
  }
}

function damaged(why: string, cause?: unknown): BridgeError {
  return new BridgeError("data", `its encryption is damaged or cut short: ${why}`, { cause });
}

function asDataError(cause: unknown): BridgeError {
  if (!/no identity matched/.test(reason(cause))) return damaged(reason(cause).slice(0, 80), cause);
  return new BridgeError("data", phrase`it is encrypted, and no key in ${option("identity")} fits`);
}

/** Each piece has been authenticated when it comes out, and a stream that is cut short throws at its end. */
export async function* decrypt(chunks: Chunks, identities: readonly string[]): Chunks {
  const decrypter = decrypterFor(identities);
  let inHeader = true;
  let sourceFailure: { error: unknown } | undefined;
  const source = (async function* (): Chunks {
    let size = 0;
    try {
      for await (const chunk of withoutLargeChunks(chunks)) {
        if (inHeader && size > MOST_HEADER_BYTES) throw damaged("its header has no end");
        size += chunk.length;
        yield chunk;
      }
    } catch (error) {
      sourceFailure = { error };
      throw error;
    }
  })();
  try {
    const plain = await decrypter.decrypt(webStreamOf(source));
    inHeader = false;
    yield* inTurns(valuesOf(plain));
  } catch (cause) {
    throw sourceFailure ? sourceFailure.error : markContentFree(asDataError(cause));
  } finally {
    // The library leaves its input open when it gives up on a header.
    source[Symbol.asyncIterator]().return?.().catch(() => {});
  }
}

import type { Chunks } from "../../common/bytes.ts";
import { BridgeError, reason } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import { formatLimit } from "../../common/units.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import { collectingGarbage } from "../../os/garbage.ts";
import { checksumIn, verified } from "../checksum.ts";
import { decompress } from "./zstd.ts";

/** How wrapped payloads are opened. */
export interface Unwrapping {
  /** The most bytes that one may unwrap to. */
  maxSize: number;
  /** The age keys to decrypt with. */
  identities: readonly string[];
}

async function* decompressed(chunks: Chunks): Chunks {
  try {
    yield* decompress(chunks);
  } catch (cause) {
    if (cause instanceof BridgeError || cause instanceof DOMException) throw cause;
    throw new BridgeError("data", `its Zstandard is damaged or cut short: ${reason(cause)}`, { cause });
  }
}

async function* decrypted(chunks: Chunks, identities: readonly string[]): Chunks {
  if (identities.length === 0) {
    throw new BridgeError("data", phrase`it is encrypted, and no ${option("identity")} was given`);
  }
  const { decrypt } = await import("./age.ts");
  yield* decrypt(chunks, identities);
}

/** The bytes of a wrapped payload, out of those that travelled. They are verified, and stop at the size that it states. */
export function unwrap(payload: DecodedPayload, travelled: Chunks, unwrapping: Unwrapping): Chunks {
  const { maxSize, identities } = unwrapping;
  const { size, metadata, wrapped } = payload;
  if (size! > maxSize) {
    throw new BridgeError(
      "data",
      phrase`it unwraps to more than ${option("max-size", formatLimit(maxSize))}`,
    );
  }
  let chunks = travelled;
  for (const step of wrapped!.by.toReversed()) {
    chunks = step === "age" ? decrypted(chunks, identities) : decompressed(chunks);
  }
  return verified(collectingGarbage(chunks), { size, checksum: checksumIn(metadata) });
}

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
}

async function* decompressed(chunks: Chunks): Chunks {
  try {
    yield* decompress(chunks);
  } catch (cause) {
    if (cause instanceof BridgeError || cause instanceof DOMException) throw cause;
    throw new BridgeError("data", `its Zstandard is damaged or cut short: ${reason(cause)}`, { cause });
  }
}

/** The bytes of a wrapped payload, out of those that travelled. They are verified, and stop at the size that it states. */
export function unwrap(payload: DecodedPayload, travelled: Chunks, { maxSize }: Unwrapping): Chunks {
  const { size, metadata, wrapped } = payload;
  if (size! > maxSize) {
    throw new BridgeError(
      "data",
      phrase`it unwraps to more than ${option("max-size", formatLimit(maxSize))}`,
    );
  }
  let chunks = travelled;
  for (const _ of wrapped!.by.toReversed()) chunks = decompressed(chunks);
  return verified(collectingGarbage(chunks), { size, checksum: checksumIn(metadata) });
}

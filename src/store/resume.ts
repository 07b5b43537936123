// Going on with a download that an earlier run left unfinished.
import type { Chunks } from "../common/bytes.ts";
import { BridgeError, isKind, messageOf } from "../common/errors.ts";
import type { Text } from "../common/phrase.ts";
import { type Expected, verified } from "../payload/checksum.ts";

/** The start of a download, from an earlier run. */
export interface Kept {
  /** Bytes that are at hand already. */
  readonly offset: number;
  /** Tells this content from any other at the same link. The download sets it before its first chunk, if it can. */
  version?: string;
  /** Reads those bytes. */
  read(): Chunks;
}

/** The bytes at hand are not the start of what the store has now. */
export class StalePart extends BridgeError {
  constructor(message: Text = "the file has changed in the store since the download began") {
    super("store", message);
  }
}

/** The kept bytes and then the rest, verified as a whole. */
export async function* rejoined(kept: Kept, rest: Chunks, expected: Expected): AsyncGenerator<Uint8Array> {
  async function* whole(): Chunks {
    let joined = false;
    // Only with its first chunk has the store said what the whole should be.
    for await (const chunk of rest) {
      if (!joined) yield* kept.read();
      joined = true;
      yield chunk;
    }
    if (!joined) yield* kept.read();
  }
  try {
    yield* verified(whole(), expected);
  } catch (error) {
    throw isKind(error, "data") ? new StalePart(messageOf(error)) : error;
  }
}

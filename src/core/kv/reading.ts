// A key-value bucket's links are deleted when their value is replaced, which can happen in mid-download.
import { BridgeError, isKind } from "../../common/errors.ts";
import type { Bucket } from "../../jetstream/kv/bucket.ts";
import type { Message } from "../../nats/message.ts";

/** How many replacements in a row a reader follows. */
const MOST_REPLACEMENTS = 20;

async function isReplaced(bucket: Bucket, { change, stored }: Message): Promise<boolean> {
  return (await bucket.next(change!.key, stored!.seq))?.stored.seq !== stored!.seq;
}

/**
 * Gives what `read` makes of a value. If the value is replaced before its links are fetched, `successor` gives the one to
 * read instead; without it, that is a failure.
 */
export async function readWhole<M extends Message | undefined, T>(
  bucket: Bucket,
  first: M,
  read: (message: M) => Promise<T>,
  successor?: () => Promise<M>,
): Promise<T> {
  let message = first;
  for (let replacements = 0;; replacements++) {
    try {
      return await read(message);
    } catch (error) {
      if (!message || !isKind(error, "store", "data") || !await isReplaced(bucket, message)) throw error;
      if (!successor || replacements === MOST_REPLACEMENTS) {
        throw new BridgeError("data", "the value was replaced before it could be fetched", { cause: error });
      }
    }
    message = await successor();
  }
}

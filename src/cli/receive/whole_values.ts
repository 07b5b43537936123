// A key-value bucket's links are deleted when their value is replaced, which can happen in mid-download.
import type { Message } from "../../nats/message.ts";
import { BridgeError, isKind } from "../../common/errors.ts";
import type { Bucket } from "../../jetstream/kv/bucket.ts";
import type { Output } from "../process/stdout.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import type { Sink } from "./sink.ts";

/** How many replacements in a row a reader follows. */
const MOST_REPLACEMENTS = 20;

/**
 * Gives `sink` a value only once its links have been fetched whole. If the value was replaced first, `successor`
 * gives the one to take instead; without it, that is the message's failure.
 */
export function wholeValues(
  sink: Sink,
  bucket: Bucket,
  successor?: () => Promise<Message>,
): Sink {
  const write = async (opened: OpenMessage, output: Output, replacements: number): Promise<void> => {
    try {
      for (const payload of sink.linksRead(opened)) await opened.downloadNow(payload);
    } catch (error) {
      const { change, stored } = opened.received.message;
      const isKept = async (): Promise<boolean> =>
        (await bucket.next(change!.key, stored!.seq))?.stored.seq === stored!.seq;
      if (!isKind(error, "store", "data") || await isKept()) throw error;
      if (!successor || replacements === MOST_REPLACEMENTS) {
        throw new BridgeError("data", "the value was replaced before it could be fetched", { cause: error });
      }
      opened.close();
      const next = sink.open(await successor());
      if (!next) throw new BridgeError("data", "the value was replaced by one that --match rules out");
      return await write(next, output, replacements + 1).finally(() => next.close());
    }
    await sink.write(opened, output);
  };
  return {
    ...sink,
    write: (opened, output) =>
      sink.linksRead(opened).length > 0 ? write(opened, output, 0) : sink.write(opened, output),
  };
}

import { BridgeError } from "../../common/errors.ts";
import { readWhole } from "../../core/kv/reading.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import type { Bucket } from "../../jetstream/kv/bucket.ts";
import type { Message } from "../../nats/message.ts";
import type { Output } from "../process/stdout.ts";
import type { Sink } from "./sink.ts";

/** Gives `sink` a key's value only once its links have been fetched whole. For `successor`, see {@link readWhole}. */
export function wholeValues(sink: Sink, bucket: Bucket, successor?: () => Promise<Message>): Sink {
  const { open, ahead } = sink.reader;
  const write = async (first: OpenMessage, output: Output): Promise<void> => {
    let opened: OpenMessage | undefined = first;
    const fetch = async (message: Message): Promise<void> => {
      if (message !== first.received.message) {
        opened?.close();
        opened = open(message);
        if (await opened?.isWanted?.() === false) opened = undefined;
      }
      for (const payload of opened ? ahead.linksRead(opened) : []) await opened!.downloadNow(payload);
    };
    try {
      await readWhole(bucket, first.received.message, fetch, successor);
      if (!opened) throw new BridgeError("data", "the value was replaced by one that --match rules out");
      await sink.write(opened, output);
    } finally {
      if (opened !== first) opened?.close();
    }
  };
  return {
    ...sink,
    write: (opened, output) =>
      ahead.linksRead(opened).length > 0 ? write(opened, output) : sink.write(opened, output),
  };
}

// Following a stream, and noticing the messages that leave the stream before the follower reaches them.
import type { StreamInfo } from "@nats-io/jetstream";
import { abortable } from "../../common/wait.ts";
import { type JetStream, Recovery } from "../jetstream.ts";
import { findStream, isMarker, type StoredMessage } from "../streams.ts";
import { gapOf, type Missed, takesAll } from "./losses.ts";
import { readSteps, readStream, type Stretch } from "./stream_reader.ts";

/** Where a stream starts now, however long the server takes to answer. It gives 0 once `stop` aborts. */
async function firstSeq(js: JetStream, name: string, stop: AbortSignal): Promise<number> {
  const recovery = new Recovery(js, true);
  while (!stop.aborted) {
    try {
      return (await abortable(findStream(js, [], name), stop)).state.first_seq;
    } catch (error) {
      await recovery.failed(error, stop);
    }
  }
  return 0;
}

/**
 * Yields live messages from `from` on. A follower of every subject knows each loss by a gap in the sequence numbers.
 * A follower of some subjects can only see that the stream's start passed its place while it had no pull.
 */
export async function* readLive(
  js: JetStream,
  info: StreamInfo,
  { subjects, from }: Stretch,
  missed: Missed,
  stop: AbortSignal,
): AsyncGenerator<StoredMessage[]> {
  const stretch = { subjects, from, to: Infinity };
  // Workers are meant to take a queue's messages.
  if (info.config.retention !== "limits") return yield* readStream(js, info, stretch, stop);
  const readsAll = takesAll(info, subjects);
  let place = from;
  let streamStart = 0;
  const skipTo = (seq: number): void => {
    if (seq <= place) return;
    missed(gapOf(info, readsAll ? undefined : subjects, place, seq - 1));
    place = seq;
  };
  for await (const { messages, lapsed, idleAt = 0 } of readSteps(js, info, stretch, stop)) {
    if (lapsed) {
      streamStart = await firstSeq(js, info.config.name, stop);
      continue;
    }
    // A message that was delivered is not lost, even if it has left the stream since.
    skipTo(Math.min(streamStart, messages[0]?.stored.seq ?? Infinity));
    streamStart = 0;
    for (const { stored: { seq } } of messages) {
      if (readsAll) skipTo(seq);
      place = seq + 1;
    }
    if (!readsAll) place = Math.max(place, idleAt + 1);
    yield messages.filter((message) => !isMarker(message));
  }
}

// Following a stream, and noticing the messages that leave it before the follower reaches them.
import type { StreamInfo } from "@nats-io/jetstream";
import { messageOf } from "../../common/errors.ts";
import { plural } from "../../common/units.ts";
import { abortable } from "../../common/wait.ts";
import { type JetStream, Recovery } from "../jetstream.ts";
import { findStream, isMarker, type StoredMessage } from "../streams.ts";
import { lossOf, type MaybeDelivered, type Missed, takesAll } from "./losses.ts";
import { readStream, type Stretch } from "./stream_reader.ts";

/**
 * Milliseconds spent on one batch from which a follower may have been overtaken, and for which that is then suspected.
 * A user who may not pull has no other sign of it.
 */
const STALL = 100;
const AFTER_STALL = 1000;

/** Where a stream starts now, however long it takes to answer. Undefined once `stop` aborts. */
async function firstSeq(js: JetStream, name: string, stop: AbortSignal): Promise<number | undefined> {
  const recovery = new Recovery(js, true);
  while (!stop.aborted) {
    try {
      return (await abortable(findStream(js, [], name), stop)).state.first_seq;
    } catch (error) {
      await recovery.failed(error, stop);
    }
  }
}

/**
 * Yields live messages from `from` on. A reader of every subject knows each loss by a gap in the sequence numbers.
 * Any other can only see that the stream's start has overtaken it.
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
  const all = takesAll(info, subjects);
  const { name, max_msgs_per_subject: perSubject } = info.config;
  let next = from;
  let behind = false;
  let lapsed = false;
  let stalledAt = -Infinity;
  const onLapse = (): void => {
    lapsed = true;
  };
  const report = (last: number): void => {
    const which = last === next ? `sequence ${next}` : `sequences ${next} to ${last}`;
    const what = all ? plural(last - next + 1, "message") : `any messages on ${subjects.join(", ")}`;
    const error = lossOf(info, `${what} (${which})`);
    // A stream that keeps the latest of each subject sends the newer ones instead.
    if (perSubject > 0 && all) {
      js.reporter.warn(`messages of ${name} are replaced or removed faster than they are read`);
    } else if (perSubject <= 0 && (all || behind)) missed(error);
    else js.reporter.warn(messageOf(error));
  };
  for await (const batch of readStream(js, info, { ...stretch, markers: true, onLapse }, stop)) {
    const first: MaybeDelivered | undefined = batch[0];
    const reconnected = first?.consumerSeq === 1;
    // Nothing was pending when the last batch was sent, but much may have come and gone while it was handled.
    const stalled = performance.now() - stalledAt < AFTER_STALL;
    const unexplained = first
      ? !all && first.stored.seq > next && (behind || lapsed || reconnected || stalled)
      : behind || lapsed;
    lapsed = false;
    if (unexplained) {
      const start = await firstSeq(js, name, stop) ?? next;
      const reached = Math.min(start, first?.stored.seq ?? Infinity);
      if (reached > next) report(reached - 1);
      next = Math.max(next, reached);
    }
    for (const { stored: { seq } } of batch) {
      if (all && seq > next) report(seq - 1);
      next = seq + 1;
    }
    const last: MaybeDelivered | undefined = batch.at(-1);
    behind = Boolean(last?.pending);
    const handedOver = performance.now();
    yield batch.filter((message) => !isMarker(message));
    if (performance.now() - handedOver > STALL) stalledAt = performance.now();
  }
}

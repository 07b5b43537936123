// A range of history, as a user names it, turned into sequence numbers and read.
import type { StreamInfo } from "@nats-io/jetstream";
import { abortable, after } from "../../common/wait.ts";
import { type JetStream, Recovery } from "../jetstream.ts";
import type { Message, MessageSource } from "../../nats/message.ts";
import { readSteps, readStream, type Stretch } from "./stream_reader.ts";
import { getMessage, nextMessage } from "./get_message.ts";
import { gapOf, type Missed, takesAll } from "./losses.ts";
import { type Snapshot, SnapshotReader } from "./snapshot.ts";
import { findStream, isMarker, seqAfter, type StoredMessage, streamInfo } from "../streams.ts";

/** Which messages to read. The limits combine; without any, it is everything. */
export interface Range {
  /** Only messages on these. */
  subjects: readonly string[];
  /** Stored at or after this, in milliseconds since 1970. */
  since?: number;
  /** Stored at or before this. */
  until?: number;
  /** From this sequence number. */
  fromSeq?: number;
  /** Only so many from the end. */
  last?: number;
  /** Only the newest of each subject. Default: false. */
  lastPerSubject?: boolean;
  /** Go on with live messages. Default: false. */
  follow?: boolean;
}

/** The first sequence number that was stored at or after `time`, found by halving. */
async function seqAtTime(js: JetStream, { config, state }: StreamInfo, time: number): Promise<number> {
  let low = Math.max(1, state.first_seq);
  let high = state.last_seq + 1;
  if (state.messages === 0 || time <= Date.parse(state.first_ts)) return low;
  if (time > Date.parse(state.last_ts)) return high;
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    const found = (await nextMessage(js, config.name, [">"], middle))?.stored;
    if (found && found.time < time) low = found.seq + 1;
    else high = middle;
  }
  return low;
}

/** Where the last `count` messages of a stretch start, found by looking ever further back. */
async function startOfLast(
  js: JetStream,
  info: StreamInfo,
  stretch: Stretch,
  count: number,
): Promise<number> {
  let missing = count;
  let { to } = stretch;
  let span = count;
  while (to >= stretch.from) {
    const seqs: number[] = [];
    const window = { ...stretch, from: Math.max(stretch.from, to - span + 1), to, headersOnly: true };
    for await (const batch of readStream(js, info, window, js.broker.signal)) {
      for (const { stored } of batch) {
        seqs.push(stored.seq);
      }
    }
    js.broker.check();
    if (seqs.length >= missing) return seqs[seqs.length - missing];
    missing -= seqs.length;
    to -= span;
    span = Math.min(span * 4, 1_000_000);
  }
  return stretch.from;
}

/** The sequence number of each subject's newest message in a stretch, in order. */
async function newestSeqs(js: JetStream, info: StreamInfo, stretch: Stretch): Promise<number[]> {
  const { name } = info.config;
  const newest = new Map<string, number>();
  let serverKnows = stretch.to >= info.state.last_seq;
  // The server knows each subject's last message, which is the answer unless it lies beyond the stretch.
  for (const subjects_filter of serverKnows ? stretch.subjects : []) {
    const { state, total = 0 }: StreamInfo & { total?: number } =
      await streamInfo(js, name, { subjects_filter }) ?? info;
    const subjects = Object.keys(state.subjects ?? {});
    if (subjects.length < total) serverKnows = false;
    for (const subject of subjects) {
      const last = serverKnows ? await getMessage(js, name, { last_by_subj: subject }) : undefined;
      const seq = last?.stored.seq;
      if (seq && seq > stretch.to) serverKnows = false;
      else if (seq && seq >= stretch.from && !isMarker(last)) newest.set(subject, seq);
    }
  }
  if (!serverKnows) {
    for await (const batch of readStream(js, info, { ...stretch, headersOnly: true }, js.broker.signal)) {
      for (const { subject, stored } of batch) newest.set(subject, stored.seq);
    }
    js.broker.check();
  }
  return [...newest.values()].sort((a, b) => a - b);
}

/** The stretch of the stream, as it stood in `info`, that a range names. */
export async function stretchOf(js: JetStream, info: StreamInfo, range: Range): Promise<Stretch> {
  const { subjects, since, until, fromSeq = 1, last } = range;
  const stretch = {
    subjects,
    from: Math.max(fromSeq, info.state.first_seq, since === undefined ? 1 : await seqAtTime(js, info, since)),
    to: until === undefined ? info.state.last_seq : await seqAtTime(js, info, until + 1) - 1,
  };
  if (last && !range.lastPerSubject) stretch.from = await startOfLast(js, info, stretch, last);
  return stretch;
}

/** What the range asks of the stream as it stood in `info`. */
async function snapshotOf(js: JetStream, info: StreamInfo, range: Range, live: boolean): Promise<Snapshot> {
  const { last, lastPerSubject, until = Infinity } = range;
  const stretch = await stretchOf(js, info, range);
  const allAreNewest = info.config.max_msgs_per_subject === 1 && !last;
  const picked = lastPerSubject && !allAreNewest
    ? (await newestSeqs(js, info, stretch)).slice(-(last ?? Infinity))
    : undefined;
  const snapshot = { ...stretch, picked, most: last, endless: live };
  if (live) return { ...snapshot, replacement: "live" };
  return { ...snapshot, replacement: until > Date.now() ? "newer" : "none" };
}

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
async function* readLive(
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

/**
 * The messages in a range. With `follow`, live messages start at the next sequence number, so there is no seam.
 * `missed` hears of those that left the stream before they were read.
 */
export async function history(
  js: JetStream,
  info: StreamInfo,
  range: Range,
  missed: Missed,
): Promise<MessageSource> {
  const { subjects, since = -Infinity, until = Infinity } = range;
  const live = Boolean(range.follow) && until > Date.now();
  const snapshot = await snapshotOf(js, info, range, live);

  return async function* (stop: AbortSignal): AsyncGenerator<Message[]> {
    yield* new SnapshotReader(js, info, snapshot, missed).read(stop);
    if (!live) return;
    const due = new AbortController();
    const cancel = after(until - Date.now(), () => due.abort());
    let next = Math.max(snapshot.from, snapshot.to + 1);
    try {
      const stretch = { subjects, from: next, to: Infinity };
      for await (const batch of readLive(js, info, stretch, missed, AbortSignal.any([stop, due.signal]))) {
        next = seqAfter(batch, next);
        yield batch.filter(({ stored }) => stored.time >= since && stored.time <= until);
      }
    } finally {
      cancel();
    }
    // The time is up, but a slow reader may not have reached it yet.
    if (!due.signal.aborted || stop.aborted) return;
    const now = await streamInfo(js, info.config.name) ?? info;
    const rest = await stretchOf(js, now, { subjects, since: range.since, until, fromSeq: next });
    yield* new SnapshotReader(js, now, { ...rest, replacement: "none" }, missed).read(stop);
  };
}

// A bucket's current values, and then its changes.
import type { MessageSource } from "../../nats/message.ts";
import { overlaps } from "../../nats/subject.ts";
import { BridgeError } from "../../common/errors.ts";
import { AS_FLAGS } from "../../common/phrase.ts";
import { plural } from "../../common/units.ts";
import type { Missed } from "../reading/losses.ts";
import { type Bucket, type Entry, entryOf } from "./bucket.ts";
import { type Snapshot, SnapshotReader } from "../reading/snapshot.ts";

/** A command of the NATS CLI. */
const EDIT_HISTORY = `nats kv edit ${AS_FLAGS.option("history", undefined)}`;

/** The values that were current when the bucket was opened. One that has been replaced since comes as a change. */
async function* currentValues(
  bucket: Bucket,
  pattern: string,
  missed: Missed,
  stop: AbortSignal,
): AsyncGenerator<Entry[]> {
  const { js, info } = bucket;
  const range = { from: Math.max(1, info.state.first_seq), to: info.state.last_seq };
  const newest = new Map<string, number>();
  if (bucket.history > 1) {
    for await (const batch of bucket.read(pattern, { ...range, headersOnly: true }, stop)) {
      for (const { subject, stored } of batch) newest.set(subject, stored.seq);
    }
  }
  const isCurrent = ({ subject, stored: { seq }, change }: Entry): boolean =>
    change.operation === "PUT" && (newest.get(subject) ?? seq) === seq;
  const snapshot: Snapshot = { ...range, subjects: [bucket.subjectOf(pattern)], replacement: "live" };
  for await (const batch of new SnapshotReader(js, info, snapshot, missed).read(stop)) {
    yield batch.map(entryOf).filter(isCurrent);
  }
}

/**
 * Whether revisions that were dropped, from `first` on, may have been of keys that match. Nothing records their
 * keys. But unless they expired, newer revisions of those keys pushed them out, after all the older ones.
 */
async function mayConcern(bucket: Bucket, pattern: string, first: number): Promise<boolean> {
  const { config, state } = await bucket.now();
  if (config.allow_msg_ttl || (state.first_seq > first && (config.max_age > 0 || config.discard !== "new"))) {
    return true;
  }
  const range = { from: first, to: state.last_seq, headersOnly: true };
  const cleared = new Set<string>();
  for await (const batch of bucket.read(pattern, range, bucket.js.broker.signal)) {
    for (const { change: { key } } of batch) {
      if (cleared.has(key)) continue;
      const oldest = await bucket.next(key, 1);
      if (!oldest || oldest.stored.seq >= first) return true;
      cleared.add(key);
    }
  }
  // A matching key may have been replaced again while that was read.
  const newest = await bucket.last(pattern);
  return newest !== undefined && newest.stored.seq > state.last_seq;
}

/**
 * The current values of the keys that match, and then their changes. `missed` hears of changes that the bucket
 * dropped before they were read. Only a gap in the revisions shows that, so the changes of every key are read.
 * Only `interrupt` cuts the current values short.
 */
export function watch(
  bucket: Bucket,
  pattern: string,
  missed: Missed,
  interrupt: AbortSignal,
): MessageSource {
  const noteGap = async (first: number, last: number): Promise<void> => {
    const all = pattern === ">";
    if (!all && !await mayConcern(bucket, pattern, first)) return;
    const which = first === last ? `revision ${first}` : `revisions ${first} to ${last}`;
    const what = all
      ? `missed ${plural(last - first + 1, "change")}`
      : `may have missed a change to ${pattern}`;
    missed(
      new BridgeError("data", `${what}: the bucket ${bucket.name} no longer has ${which}`, {
        hint: `It keeps ${plural(bucket.history, "revision")} of each key; see \`${EDIT_HISTORY}\`.`,
      }),
    );
  };

  return async function* (stop: AbortSignal): AsyncGenerator<Entry[]> {
    // The current values exist, however long after the caller's wait they arrive.
    yield* currentValues(bucket, pattern, missed, interrupt);
    let next = bucket.info.state.last_seq + 1;
    for await (const batch of bucket.read(">", { from: next, to: Infinity }, stop)) {
      let wanted: Entry[] = [];
      for (const entry of batch) {
        const { seq } = entry.stored;
        if (seq > next) {
          // What came before the gap may be all that the reader wants.
          yield wanted;
          wanted = [];
          await noteGap(next, seq - 1);
        }
        next = seq + 1;
        if (overlaps(pattern, entry.change.key)) wanted.push(entry);
      }
      yield wanted;
    }
  };
}

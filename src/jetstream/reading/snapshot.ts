// Reading a stretch as it stood at the start, from a stream that goes on changing.
import type { StreamInfo } from "@nats-io/jetstream";
import { messageOf } from "../../common/errors.ts";
import { plural } from "../../common/units.ts";
import type { JetStream } from "../jetstream.ts";
import { findStream, isMarker, type StoredMessage } from "../streams.ts";
import { Continuity } from "./continuity.ts";
import { getMessage, nextMessage } from "./get_message.ts";
import { anyLeft, lossOf, type Missed, Tally } from "./losses.ts";
import { listSubjects, mostReplaced, replacements, replaces } from "./replaced.ts";
import { readStream, type Stretch } from "./stream_reader.ts";

/** What to read of a stretch, and what stands in for a message that is replaced before it is read. */
export interface Snapshot extends Stretch {
  /** Only the messages with these sequence numbers. */
  picked?: readonly number[];
  /** How many messages were asked for. Default: all. */
  most?: number;
  /** With `newer`, a later message of its subject is fetched. With `live`, the caller reads on, and so gets it. */
  replacement: "newer" | "live" | "none";
}

/** One reading of a snapshot. */
export class SnapshotReader {
  #js: JetStream;
  #info: StreamInfo;
  #snapshot: Snapshot;
  #missed: Missed;
  /** The subjects that must be there, and have not been read. */
  #unread: Set<string> | undefined;
  #yielded = 0;
  #lost = 0;
  #lostAtStart = 0;

  /** `missed` hears of messages that left the stream unread, with nothing in their place. */
  constructor(js: JetStream, info: StreamInfo, snapshot: Snapshot, missed: Missed) {
    this.#js = js;
    this.#info = info;
    this.#snapshot = snapshot;
    this.#missed = missed;
  }

  /** Yields the messages in order, and ends quietly when `stop` aborts. */
  async *read(stop: AbortSignal): AsyncGenerator<StoredMessage[]> {
    const { subjects, from, to, picked, most, replacement } = this.#snapshot;
    const { name } = this.#info.config;
    if (from > to) return;
    const bySubject = picked !== undefined || (replaces(this.#info) && most === undefined);
    if (replacement === "newer" && bySubject) this.#unread = await listSubjects(this.#js, name, subjects);
    for await (const batch of picked ? this.#readPicked(picked, stop) : this.#readAll(stop)) {
      for (const { subject } of batch) this.#unread?.delete(subject);
      const messages = batch.filter((message) => !isMarker(message));
      this.#yielded += messages.length;
      yield messages;
    }
    const isShort = most === undefined ? Boolean(this.#unread?.size) : this.#yielded < most;
    if (stop.aborted || (this.#lost + this.#lostAtStart === 0 && !isShort)) return;
    const now = await findStream(this.#js, [], name);
    if (!anyLeft(this.#info, now)) return;
    const before = this.#yielded;
    if (replacement === "newer" && isShort) yield* this.#readNewer(stop);
    if (!stop.aborted) this.#report(this.#yielded - before, now);
  }

  async *#readAll(stop: AbortSignal): AsyncGenerator<StoredMessage[]> {
    const tally = new Tally(this.#js, this.#info, this.#snapshot);
    let whole = false;
    try {
      const stretch = { ...this.#snapshot, markers: true };
      for await (const batch of readStream(this.#js, this.#info, stretch, stop)) {
        await tally.add(batch);
        yield batch;
      }
      whole = !stop.aborted;
      this.#lost = tally.lost;
      this.#lostAtStart = tally.lostAtStart;
    } finally {
      // A caller that has had enough must still hear of a hole in what it got.
      if (!whole && tally.skipped > 0 && !replaces(this.#info)) this.#lose(plural(tally.skipped, "message"));
    }
  }

  async *#readPicked(picked: readonly number[], stop: AbortSignal): AsyncGenerator<StoredMessage[]> {
    const continuity = new Continuity(this.#js, this.#info);
    for (const seq of picked) {
      if (stop.aborted) return;
      const message = await getMessage(this.#js, this.#info.config.name, { seq });
      if (continuity.hasReconnected) await continuity.check();
      continuity.note(message?.stored);
      if (message) yield [message];
      else this.#lost++;
    }
    if (!continuity.isProven) await continuity.check();
  }

  async *#readNewer(stop: AbortSignal): AsyncGenerator<StoredMessage[]> {
    const { subjects, to, most = Infinity } = this.#snapshot;
    if (this.#unread) {
      for await (const batch of replacements(this.#js, this.#info, this.#snapshot, this.#unread, stop)) {
        const messages = batch.slice(0, most - this.#yielded);
        this.#yielded += messages.length;
        yield messages;
        if (this.#yielded === most) return this.#unread.clear();
      }
    } else if (replaces(this.#info)) {
      // The last so many are made up to their number with those that came next.
      let seq = to + 1;
      while (this.#yielded < most && !stop.aborted) {
        const message = await nextMessage(this.#js, this.#info.config.name, subjects, seq);
        if (!message) return;
        seq = message.stored.seq + 1;
        if (isMarker(message)) continue;
        this.#yielded++;
        yield [message];
      }
    }
  }

  /** Says what became of the messages that were not read, for which `newer` others have been yielded. */
  #report(newer: number, now: StreamInfo): void {
    const { name } = this.#info.config;
    const gone = this.#lost + this.#lostAtStart;
    let unreplaced = gone - newer;
    if (this.#unread && replaces(this.#info)) unreplaced = Math.min(this.#unread.size, gone);
    if (this.#snapshot.replacement === "live") unreplaced = gone - mostReplaced(this.#info, now);
    const replaced = unreplaced > 0 ? newer : Math.max(newer, gone);
    if (replaced > 0) {
      this.#js.reporter.notice(
        `newer messages stand in for ${plural(replaced, "message")} that ${name} dropped meanwhile`,
      );
    }
    if (unreplaced <= 0) return;
    // A stream at its limits always drops its oldest while a reader starts, which leaves no hole in what is read.
    const fromOldest = this.#snapshot.from <= this.#info.state.first_seq;
    const onlyOldest = fromOldest && this.#lost === 0 && this.#yielded > 0;
    this.#lose(plural(Math.max(unreplaced, gone - newer), "message"), onlyOldest);
  }

  #lose(what: string, isExpected = false): void {
    const error = lossOf(this.#info, what);
    // Workers are meant to take a queue's messages.
    if (this.#info.config.retention === "limits" && !isExpected) this.#missed(error);
    else this.#js.reporter.warn(messageOf(error));
  }
}

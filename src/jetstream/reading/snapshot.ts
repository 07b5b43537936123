// Reading a stretch as it stood at the start, from a stream that goes on changing.
import type { StreamInfo } from "@nats-io/jetstream";
import { messageOf } from "../../common/errors.ts";
import { plural } from "../../common/units.ts";
import { CODES, type JetStream, mayPass, unless, unlessForbidden } from "../jetstream.ts";
import { findStream, isMarker, type StoredMessage, streamInfo } from "../streams.ts";
import { Continuity, lossOf, type Missed, takesAll } from "./losses.ts";
import { BY_REQUEST, getMessage, nextMessage } from "./get_message.ts";
import { readStream, type Stretch } from "./stream_reader.ts";
import type { Delivered } from "../consumers.ts";
import { ReadingConsumer } from "./reading_consumer.ts";

/** What to read of a stretch, and what stands in for a message that is replaced before it is read. */
export interface Snapshot extends Stretch {
  /** Only the messages with these sequence numbers. */
  picked?: readonly number[];
  /** How many messages were asked for. Default: all. */
  most?: number;
  /** With `newer`, a later message of its subject is fetched. With `live`, the caller reads on, and so gets it. */
  replacement: "newer" | "live" | "none";
}

/** How many subjects each page of a listing repeats from the page before. Subjects that go meanwhile shift the rest. */
const PAGE_OVERLAP = 1000;
/** With no more subjects than this to find, each is asked for by name. */
const FEW = 16;
/** The most times that the stream's new messages are read. A writer can always be ahead. */
const MOST_ROUNDS = 20;

/** True if a new message can push out an older one of its subject. */
function replaces({ config }: StreamInfo): boolean {
  return config.max_msgs_per_subject > 0 || config.allow_rollup_hdrs;
}

/** The most messages that newer ones can have pushed out between two stream infos. A rollup removes a whole subject. */
function mostReplaced(before: StreamInfo, now: StreamInfo): number {
  const { max_msgs_per_subject: perSubject } = before.config;
  const added = replaces(before) ? now.state.last_seq - before.state.last_seq : 0;
  return added * (perSubject > 0 ? perSubject : before.state.messages);
}

/** The subjects that match a pattern and have a message now. */
export async function listSubjects(
  js: JetStream,
  stream: string,
  patterns: readonly string[],
): Promise<Set<string>> {
  const subjects = new Set<string>();
  for (const subjects_filter of patterns) {
    for (let offset = 0;;) {
      const page: (StreamInfo & { total?: number }) | undefined = await streamInfo(js, stream, {
        subjects_filter,
        offset,
      });
      const names = Object.keys(page?.state.subjects ?? {});
      for (const name of names) subjects.add(name);
      if (names.length <= PAGE_OVERLAP || offset + names.length >= (page?.total ?? 0)) break;
      offset += names.length - PAGE_OVERLAP;
    }
  }
  return subjects;
}

/**
 * Yields, in order, one message from beyond a stretch for each subject in `unread`. What is left in `unread`
 * afterwards are the subjects that have no message any more.
 */
async function* replacements(
  js: JetStream,
  info: StreamInfo,
  { subjects, to: end }: Stretch,
  unread: Set<string>,
  stop: AbortSignal,
): AsyncGenerator<StoredMessage[]> {
  const { name } = info.config;
  let to = end;
  for (let round = 0; round < MOST_ROUNDS && unread.size > FEW && !stop.aborted; round++) {
    const before = unread.size;
    const from = to + 1;
    to = (await findStream(js, [], name)).state.last_seq;
    for await (const batch of readStream(js, info, { subjects, from, to }, stop)) {
      yield batch.filter(({ subject }) => unread.delete(subject));
    }
    if (unread.size === before) break;
  }
  // Asking by name finds a subject however fast it is replaced.
  const found: StoredMessage[] = [];
  const names = [...unread];
  while (names.length > 0 && !stop.aborted) {
    const asking = names.splice(-FEW).map((subject) => getMessage(js, name, { last_by_subj: subject }));
    for (const message of await Promise.all(asking)) {
      const isNew = message !== undefined && message.stored.seq > to;
      if (!message || (isNew && isMarker(message))) continue;
      unread.delete(message.subject);
      if (isNew) found.push(message);
    }
  }
  yield found.sort((a, b) => a.stored.seq - b.stored.seq);
}

/** True if any message has left a stream between two looks at it. */
function anyLeft({ state: before }: StreamInfo, { state: now }: StreamInfo): boolean {
  return now.messages < before.messages + (now.last_seq - before.last_seq);
}

/** Compares the count of messages that are read from a stretch with the count that the reading began with. */
class Tally {
  #js: JetStream;
  #info: StreamInfo;
  #stretch: Stretch;
  #expected = 0;
  #count = 0;
  #first = 0;
  #last = 0;

  constructor(js: JetStream, info: StreamInfo, stretch: Stretch) {
    this.#js = js;
    this.#info = info;
    this.#stretch = stretch;
  }

  /** Counts a batch, which must include the server's markers. */
  async add(batch: readonly StoredMessage[]): Promise<void> {
    if (batch.length === 0) return;
    if (this.#count === 0) {
      this.#first = batch[0].stored.seq;
      // A fault that passes costs only the count, since the reading recovers from it.
      this.#expected = await this.#countFrom(batch[0]).catch((error) =>
        mayPass(error) ? 0 : Promise.reject(error)
      );
    }
    this.#count += batch.length;
    this.#last = batch.at(-1)!.stored.seq;
  }

  /** How many messages the stretch has from this message on, or 0 if unknown. Under a writer the count can be too low. */
  async #countFrom({ pending, stored }: StoredMessage & Partial<Delivered>): Promise<number> {
    const { config, state } = this.#info;
    const { subjects, to } = this.#stretch;
    const isWhole = stored.seq === state.first_seq && to === state.last_seq;
    if (isWhole && takesAll(this.#info, subjects)) return state.messages;
    if (this.#isDense) return to - stored.seq + 1;
    if (!pending) return 0;
    // A user who may not ask has to assume that there are messages beyond the stretch.
    const beyond = await nextMessage(this.#js, config.name, subjects, to + 1, BY_REQUEST)
      .catch((error) => unlessForbidden(error) ?? true);
    if (!beyond) return pending + 1;
    const consumer = await ReadingConsumer.open(this.#js, config.name, { subjects, from: to + 1 })
      .catch(unless(CODES.tooManyConsumers));
    await consumer?.close();
    return consumer ? pending + 1 - consumer.pending : 0;
  }

  /** True if the stretch had a message at every sequence number. */
  get #isDense(): boolean {
    const { messages, first_seq, last_seq } = this.#info.state;
    return messages === last_seq - first_seq + 1 && takesAll(this.#info, this.#stretch.subjects);
  }

  /** How many are known to have left from among those that were read, for a reading that ended early. */
  get skipped(): number {
    return this.#count > 0 && this.#isDense ? this.#last - this.#first + 1 - this.#count : 0;
  }

  /** How many left before the first message was read, for a reading that ended. A reader of some subjects gets 0. */
  get lostAtStart(): number {
    const { state } = this.#info;
    const { subjects, from, to } = this.#stretch;
    const isWhole = from <= state.first_seq && to === state.last_seq && takesAll(this.#info, subjects);
    if (isWhole) return Math.max(0, state.messages - this.#count - this.lost);
    return this.#isDense ? Math.max(0, to - from + 1 - this.#count - this.lost) : 0;
  }

  /** How many left unread after the first message was read, for a reading that reached the end. */
  get lost(): number {
    const unseen = this.#stretch.to - this.#first + 1 - this.#count;
    return Math.max(0, Math.min(this.#expected - this.#count, unseen));
  }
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
      // If some of the last N messages have left, the messages after the stretch make up the number.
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

  /** Says what became of the messages that were not read. `newer` later messages have been yielded in their place. */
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

// The stream that an import fills: whether it can take the archive, and its settings during the import and after.
import type { StreamInfo } from "@nats-io/jetstream";
import { covers, overlaps, widest } from "../nats/subject.ts";
import { BridgeError, quote } from "../common/errors.ts";
import { plural } from "../common/units.ts";
import { pause } from "../common/wait.ts";
import { exactConfig } from "../jetstream/add_stream.ts";
import type { JetStream } from "../jetstream/jetstream.ts";
import { withoutStreamId, withStreamId } from "../jetstream/stream_id.ts";
import { findStream, NANOS, streamInfo } from "../jetstream/streams.ts";
import { CLEANUP_TIMEOUT } from "../store/store.ts";
import { createStream, explainOverlap } from "./create_stream.ts";
import type { Manifest } from "./format.ts";
import { type Note, noteIn, withNote } from "./note.ts";
import { settingsFrom, subjectRefusal } from "./settings.ts";

/** The shortest duplicate window that a server allows, in milliseconds. An import runs with it. */
export const SHORT_WINDOW = 100;

/** Subjects that are added one by one, before they are added by their first token. */
const SINGLE_SUBJECTS = 100;

/** An import's hold on its stream. */
export class Target {
  readonly name: string;
  #js: JetStream;
  #wanted: ReturnType<typeof settingsFrom>;
  #note: Note;
  #info: StreamInfo | undefined;
  /** The stream's settings with every digit, as they are sent back. */
  #exact: object | undefined;
  #isOpen = false;
  #surelyImported = Infinity;

  /** Checks the archive's settings. */
  constructor(js: JetStream, { id, stream }: Manifest, name: string) {
    this.name = name;
    this.#js = js;
    this.#wanted = settingsFrom(stream, name);
    const { config } = this.#wanted;
    // The archive may be of a stream that was itself imported, or half so.
    config.duplicate_window = noteIn(config)?.window ?? config.duplicate_window;
    config.subject_delete_marker_ttl ??= noteIn(config)?.markerTtl;
    this.#note = { id, base: 0, made: true };
  }

  /** The stream as it last stood. It is there after {@link make}. */
  get info(): StreamInfo {
    return this.#info!;
  }

  /** The sequence number before that of the archive's first message. */
  get base(): number {
    return this.#note.base;
  }

  /** Up to this sequence number, a message that has left the stream is known to have been the archive's. */
  get surelyImported(): number {
    return this.#surelyImported;
  }

  /** Looks at the stream, changing nothing, and throws if the archive cannot go into it. */
  async inspect(): Promise<void> {
    this.#info = await streamInfo(this.#js, this.name);
    if (!this.#info) return;
    const { config, state } = this.#info;
    const note = noteIn(config);
    const ours = note?.id === this.#note.id;
    // Only the archive's own transform is turned off for the import, and on again after it.
    const { subject_transform: transform } = config;
    const archived = this.#wanted.config.subject_transform;
    const isOwnTransform = ours && note.made && transform?.dest === archived?.dest &&
      (transform?.src || ">") === (archived?.src || ">");
    const settings = ["sealed", "mirror", "no_ack", "allow_msg_counter"] as const;
    let obstacle: string | undefined = settings.find((key) => config[key]);
    if (config.sources?.length) obstacle ??= "sources";
    if (transform && !isOwnTransform) obstacle ??= "subject_transform";
    if (obstacle) {
      throw this.refusal(`has the setting ${obstacle}, so it cannot take the messages as they are`);
    }
    if (config.retention === "interest" && state.consumer_count === 0) {
      throw this.refusal("has interest retention and no consumer, so it would drop every message");
    }
    if (!ours && state.messages > 0) {
      throw this.refusal(
        `already holds ${plural(state.messages, "message")} that this archive did not bring`,
      );
    }
    // Where messages do not go by themselves, an empty stream was purged, and is to be filled again.
    const purged = state.messages === 0 && config.retention === "limits" && !config.max_age;
    if (ours && !purged) {
      this.#note = note;
      this.#surelyImported = note.end ?? (config.subject_delete_marker_ttl ? note.base : Infinity);
    } else {
      this.#note = {
        id: this.#note.id,
        base: state.last_seq,
        made: ours && note.made,
        window: note?.window,
        markerTtl: note?.markerTtl,
      };
    }
    if (!ours) this.#js.reporter.notice(`the stream ${this.name} exists, and keeps its own settings`);
    if (config.republish) this.#js.reporter.warn(`the stream ${this.name} republishes what is imported`);
    await this.settle();
  }

  /** The error for a stream that the archive cannot go into. */
  refusal(problem: string): BridgeError {
    return new BridgeError("broker", `the stream ${this.name} ${problem}`, {
      hint: "Import into a stream that is new or empty: remove this one, or use another broker.",
    });
  }

  /** Throws unless a message may be published on this subject, and with so many bytes. */
  check(subject: string, bytes: number): void {
    const { prefix, broker } = this.#js;
    const config = this.#info?.config ?? this.#wanted.config;
    const refusal = subjectRefusal(subject, this.name);
    if (refusal) throw new BridgeError("data", refusal);
    if ([prefix, broker.settings.inbox_prefix].some((own) => own && subject.startsWith(`${own}.`))) {
      throw new BridgeError("data", `the subject ${quote(subject)} is reserved for this connection`);
    }
    if (!this.#note.made && !this.#takes(subject)) {
      throw this.refusal(`does not take the subject ${quote(subject)}`);
    }
    const limits = {
      "broker's max_payload": broker.maxPayload,
      "stream's max_msg_size": config.max_msg_size!,
    };
    for (const [limit, most] of Object.entries(limits)) {
      if (most > 0 && bytes > most) {
        throw new BridgeError("data", `its ${bytes} bytes are over the ${limit}, ${most}`);
      }
    }
  }

  #takes(subject: string): boolean {
    return this.info.config.subjects?.some((pattern) => covers(pattern, subject)) ?? false;
  }

  /** Makes the stream, if it is missing. Its id is new, or its prune would delete the uploads of the original. */
  async make(): Promise<void> {
    if (this.#info) return;
    const { config, changes } = this.#wanted;
    const metadata = withStreamId(withoutStreamId(config.metadata));
    const settings = withNote({ ...config, metadata }, this.#note);
    this.#info = await createStream(this.#js, settings, changes);
  }

  /** Waits until nothing more arrives of what was on its way, and gives the last sequence number. */
  async settle(): Promise<number> {
    let before = -1;
    for (let tries = 0; tries < 50; tries++) {
      const { last_seq } = (await this.refresh()).state;
      if (last_seq === before || this.#note.window === undefined) break;
      before = last_seq;
      await pause(2 * SHORT_WINDOW, this.#js.broker.signal);
    }
    return this.info.state.last_seq;
  }

  /** Asks for the stream's state again. */
  async refresh(): Promise<StreamInfo> {
    this.#info = await findStream(this.#js, [], this.name);
    return this.#info;
  }

  /**
   * Readies the stream to store messages on these subjects as they are: under no other subject, and though their ids
   * repeat. One that was a mirror, or had sources or a transform, holds subjects that its settings do not name.
   */
  async open(subjects: readonly string[]): Promise<void> {
    const own = this.info.config.subjects ?? [];
    let more = [...new Set(subjects)].filter((subject) => !this.#takes(subject));
    if (this.#isOpen && more.length === 0) return;
    if (own.length + more.length > SINGLE_SUBJECTS) {
      more = more.map((subject) => subject.replace(/\..*/, ".>"));
    }
    // A stream's subjects may not overlap one another.
    const all = widest([...own.filter((old) => !more.some((added) => overlaps(old, added))), ...more]);
    const hadIds = !this.#isOpen && this.info.state.last_seq > 0;
    this.#note.window ??= this.info.config.duplicate_window;
    this.#note.markerTtl ??= this.info.config.subject_delete_marker_ttl;
    this.#note.end = undefined;
    this.#exact ??= await exactConfig(this.#js, this.name);
    this.#isOpen = true;
    try {
      await this.#shorten(SHORT_WINDOW, all);
    } catch (error) {
      throw await explainOverlap(this.#js, this.name, more, error);
    }
    if (hadIds) await this.forgetIds();
    // A pattern that made way may have been the one that took some of them.
    if (more.length > 0) await this.open(subjects);
  }

  /**
   * Has the stream forget the ids from before {@link open}. Only its leader does so, at a change of window, and it may
   * go by the window before the change.
   */
  async forgetIds(): Promise<void> {
    for (const window of [SHORT_WINDOW + 1, SHORT_WINDOW]) {
      await this.#shorten(window, this.info.config.subjects);
    }
    await pause(2 * SHORT_WINDOW, this.#js.broker.signal);
  }

  async #shorten(window: number, subjects: string[]): Promise<void> {
    this.#info = await this.#js.call<StreamInfo>(`STREAM.UPDATE.${this.name}`, {
      ...withNote(this.#exact!, this.#note),
      subjects,
      subject_transform: undefined,
      subject_delete_marker_ttl: undefined,
      duplicate_window: Math.min(window * NANOS, this.info.config.max_age || Infinity),
    });
  }

  /** Undoes {@link open}, that of an earlier run included, once all the archive's `count` messages are in. */
  async close(count: number): Promise<void> {
    const { window, markerTtl, ...note } = this.#note;
    if (window === undefined && markerTtl === undefined) return;
    this.#exact ??= await exactConfig(this.#js, this.name);
    await this.#js.call(`STREAM.UPDATE.${this.name}`, {
      ...this.#closed({ ...note, end: note.base + count }),
      subject_delete_marker_ttl: markerTtl,
    });
  }

  /** Tries once to undo it after a failure. It asks the client directly, which works after a signal too. */
  async abandon(): Promise<void> {
    if (!this.#isOpen) return;
    const { broker, prefix, reporter } = this.#js;
    const settings = {
      ...this.#closed({ ...this.#note, window: undefined }),
      subject_delete_marker_ttl: undefined,
    };
    if (this.#note.markerTtl) {
      reporter.warn(`the stream ${this.name} has no subject_delete_marker_ttl until its import is finished`);
    }
    const subject = `${prefix}.STREAM.UPDATE.${this.name}`;
    await broker.connection.request(subject, JSON.stringify(settings), { timeout: CLEANUP_TIMEOUT })
      .catch(() => {});
  }

  #closed(note: Note): object {
    const { subjects, subject_transform } = this.#wanted.config;
    return {
      ...withNote(this.#exact!, note),
      ...note.made &&
        { subjects: subjects?.length ? subjects : this.info.config.subjects, subject_transform },
      duplicate_window: this.#note.window ?? this.info.config.duplicate_window,
    };
  }
}

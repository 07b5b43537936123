// The stream that an import fills: making it, and the note in its settings by which a second run knows it.
import type { StreamConfig, StreamInfo } from "@nats-io/jetstream";
import { covers, overlaps, widest } from "../nats/subject.ts";
import { BridgeError, quote } from "../common/errors.ts";
import { parseObject } from "../common/json.ts";
import { plural } from "../common/units.ts";
import { pause } from "../common/wait.ts";
import { exactConfig } from "../jetstream/add_stream.ts";
import { changedSettings } from "../jetstream/changed_settings.ts";
import { CODES, hasCode, type JetStream } from "../jetstream/jetstream.ts";
import { findStream, NANOS, streamInfo, streamsHolding } from "../jetstream/streams.ts";
import { CLEANUP_TIMEOUT } from "../store/store.ts";
import type { Manifest } from "./format.ts";
import { settingsFrom, subjectRefusal } from "./settings.ts";

/** The shortest duplicate window that a server allows, in milliseconds. An import runs with it. */
export const SHORT_WINDOW = 100;

const NOTE = "natsbridge.import";
/** Before 2.10 a stream has no metadata, and the note ends its description. */
const NOTE_IN_TEXT = / ?natsbridge\.import=(\S+)$/;
/** Subjects that are added one by one, before they are added by their first token. */
const SINGLE_SUBJECTS = 100;
const SUBJECTS_OVERLAP = 10065;
/** No cluster, too few servers, and no tier for so many. */
const REPLICA_CODES = [10074, 10005, CODES.noSuchTier];

interface Note {
  /** The archive's. */
  id: string;
  /** The archive's message number N has the sequence number `base` + N. */
  base: number;
  /** The import made the stream. */
  made?: boolean;
  /** The duplicate window to go back to. It is there only while an import is unfinished. */
  window?: number;
  /**
   * The `subject_delete_marker_ttl` to go back to. A marker takes a sequence number, and would pass for an imported
   * message, so there are none until the import is finished.
   */
  markerTtl?: number;
  /** The sequence number at which a finished import ended. */
  end?: number;
}

function noteIn({ metadata, description = "" }: Partial<StreamConfig>): Note | undefined {
  return parseObject(metadata?.[NOTE] ?? NOTE_IN_TEXT.exec(description)?.[1] ?? "") as Note | undefined;
}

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
    if (!(this.#info = await streamInfo(this.#js, this.name))) return;
    const { config, state } = this.#info;
    const note = noteIn(config);
    const ours = note?.id === this.#note.id;
    // Only the archive's own transform is turned off for the import, and on again after it.
    const { subject_transform: transform } = config;
    const archived = this.#wanted.config.subject_transform;
    const isOwnTransform = ours && note.made && transform?.dest === archived?.dest &&
      (transform?.src || ">") === (archived?.src || ">");
    const obstacle =
      (["sealed", "mirror", "no_ack", "allow_msg_counter"] as const).find((key) => config[key]) ??
        (config.sources?.length ? "sources" : transform && !isOwnTransform && "subject_transform");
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
    const refusal = subjectRefusal(subject, this.name) ??
      ([prefix, broker.settings.inbox_prefix].some((own) => own && subject.startsWith(`${own}.`)) &&
        `the subject ${quote(subject)} is reserved for this connection`);
    if (refusal) throw new BridgeError("data", refusal);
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

  /** Makes the stream, if it is missing. */
  async make(): Promise<void> {
    if (this.#info) return;
    const { config, changes } = this.#wanted;
    const asked = config.num_replicas ?? 1;
    let first: unknown;
    for (const num_replicas of new Set([asked, ...asked > 3 ? [3, 1] : [1, 3]])) {
      try {
        const settings = { ...this.#noted(config), num_replicas };
        this.#info = await this.#js.call<StreamInfo>(`STREAM.CREATE.${this.name}`, settings);
        if (num_replicas !== asked) {
          changes.push(`with ${plural(num_replicas, "replica")}: this broker cannot hold ${asked}`);
        }
        // The server adds to the metadata, and the note may be in the description.
        const compared = { ...settings, metadata: undefined, description: undefined };
        changes.push(...changedSettings(compared, this.#info.config).map((change) => `with ${change}`));
        for (const change of changes) this.#js.reporter.warn(`the stream ${this.name} is made ${change}`);
        return;
      } catch (error) {
        if (!REPLICA_CODES.some((code) => hasCode(error, code))) {
          throw await this.#explain(error, config.subjects);
        }
        first ??= error;
      }
    }
    throw first;
  }

  async #explain(error: unknown, subjects: readonly string[] = []): Promise<unknown> {
    if (!hasCode(error, SUBJECTS_OVERLAP)) return error;
    let other: string | undefined;
    for (const subject of subjects) {
      other ??= (await streamsHolding(this.#js, subject).catch(() => [])).find((name) => name !== this.name);
    }
    const whose = other ? `the stream ${other}` : "another stream";
    return new BridgeError("broker", `the subjects of ${this.name} would overlap those of ${whose}`, {
      cause: error,
      hint: "Messages keep their subjects: remove that stream, or use another broker or account.",
    });
  }

  /** Waits until nothing more arrives of what was on its way, and gives the last sequence number. */
  async settle(): Promise<number> {
    for (let tries = 0, before = -1; tries < 50; tries++) {
      const { last_seq } = (await this.refresh()).state;
      if (last_seq === before || this.#note.window === undefined) break;
      before = last_seq;
      await pause(2 * SHORT_WINDOW, this.#js.broker.signal);
    }
    return this.info.state.last_seq;
  }

  /** Asks for the stream's state again. */
  async refresh(): Promise<StreamInfo> {
    return this.#info = await findStream(this.#js, [], this.name);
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
    await this.#shorten(SHORT_WINDOW, all).catch(async (error) =>
      Promise.reject(await this.#explain(error, more))
    );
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
      ...this.#noted(this.#exact!),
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
      ...this.#noted(this.#exact!, note),
      ...note.made &&
        { subjects: subjects?.length ? subjects : this.info.config.subjects, subject_transform },
      duplicate_window: this.#note.window ?? this.info.config.duplicate_window,
    };
  }

  #noted(config: Partial<StreamConfig>, note: Note = this.#note): Partial<StreamConfig> {
    const text = JSON.stringify(note);
    const description = config.description && String(config.description).replace(NOTE_IN_TEXT, "");
    return this.#js.isAtLeast(10)
      ? { ...config, description, metadata: { ...config.metadata, [NOTE]: text } }
      : { ...config, description: `${description ?? ""} ${NOTE}=${text}`.trim(), metadata: undefined };
  }
}

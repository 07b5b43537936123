// The stream that an import fills: whether it can take the archive, and its settings during the import and after.
import type { StreamConfig, StreamInfo } from "@nats-io/jetstream";
import type { Outgoing } from "../nats/message.ts";
import { covers, overlaps, widest } from "../nats/subject.ts";
import { toBytes } from "../common/bytes.ts";
import { BridgeError, quote } from "../common/errors.ts";
import { parseObject } from "../common/json.ts";
import { plural } from "../common/units.ts";
import { exactConfig } from "../jetstream/add_stream.ts";
import type { JetStream } from "../jetstream/jetstream.ts";
import { withoutStreamId, withStreamId } from "../jetstream/stream_id.ts";
import { findStream, streamInfo } from "../jetstream/streams.ts";
import { CLEANUP_TIMEOUT } from "../store/store.ts";
import { createStream, explainOverlap, settingsFrom, subjectRefusal } from "./settings.ts";
import type { Manifest } from "./format.ts";

/** Subjects that are added one by one, before they are added by their first token. */
const SINGLE_SUBJECTS = 100;

/** The most that a stream counts for a message, beyond its subject, headers and body. */
const RECORD_BYTES = 34;

const NOTE = "natsbridge.import";

/** What an import leaves in its stream's metadata, by which a second run knows the stream. */
interface Note {
  /** The archive's id. */
  id: string;
  /** The archive's message number N has the sequence number `base` + N. */
  base: number;
  /** The import made the stream. */
  made?: boolean;
  /** The `duplicate_window` to go back to. Earlier releases shortened it until the import was finished. */
  window?: number;
  /**
   * The `subject_delete_marker_ttl` to go back to. A marker takes a sequence number, and would pass for an imported
   * message, so there are none until the import is finished.
   */
  markerTtl?: number;
  /** The sequence number at which a finished import ended. */
  end?: number;
}

function noteIn({ metadata }: Partial<StreamConfig>): Note | undefined {
  return parseObject(metadata?.[NOTE] ?? "") as Note | undefined;
}

/** These settings, with `note` in place of any that they had. */
function withNote(config: Partial<StreamConfig>, note: Note): Partial<StreamConfig> {
  return { ...config, metadata: { ...config.metadata, [NOTE]: JSON.stringify(note) } };
}

/** The stream that an import fills. */
export class ImportStream {
  readonly name: string;
  #js: JetStream;
  #wanted: ReturnType<typeof settingsFrom>;
  #note: Note;
  #info: StreamInfo | undefined;
  /** The stream's settings for sending back, with no 64-bit number rounded. */
  #exact: object | undefined;
  #isOpen = false;
  #surelyImported = Infinity;

  /** Checks the archive's settings. */
  constructor(js: JetStream, { id, stream }: Manifest, name: string) {
    this.name = name;
    this.#js = js;
    this.#wanted = settingsFrom(stream, name);
    const { config } = this.#wanted;
    // The archive may be of a stream whose own import was unfinished, with some settings still changed.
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

  /** The most bytes in a message, headers included. */
  get maxBytes(): number {
    const { max_msg_size: most = -1 } = this.#info?.config ?? this.#wanted.config;
    return Math.min(this.#js.broker.maxPayload, most > 0 ? most : Infinity);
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
    if (ours && config.retention !== "limits" && state.messages < state.last_seq - note.base) {
      throw this.refusal("is a queue that has lost messages, so it is unknown which of the archive's it had");
    }
    // A stream that is empty again, as after a purge, is filled from the archive's start.
    if (ours && state.messages > 0) {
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
    if (config.republish) this.#js.reporter.warn(`the stream ${this.name} republishes what is imported`);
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
    const refusal = subjectRefusal(subject, this.name);
    if (refusal) throw new BridgeError("data", refusal);
    if ([prefix, broker.settings.inbox_prefix].some((own) => own && subject.startsWith(`${own}.`))) {
      throw new BridgeError("data", `the subject ${quote(subject)} is reserved for this connection`);
    }
    if (!this.#note.made && !this.#takes(subject)) {
      throw this.refusal(`does not take the subject ${quote(subject)}`);
    }
    if (bytes > this.maxBytes) {
      const limit = bytes > broker.maxPayload ? "broker's max_payload" : "stream's max_msg_size";
      throw new BridgeError("data", `its ${bytes} bytes are over the ${limit}, ${this.maxBytes}`);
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

  /** Asks for the stream's state again. */
  async refresh(): Promise<StreamInfo> {
    this.#info = await findStream(this.#js, [], this.name);
    return this.#info;
  }

  /**
   * Readies the stream to store messages under these very subjects, with no markers between them. The archive of a
   * mirror, or of a stream with sources or a transform, holds subjects that its settings do not name.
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
    this.#note.markerTtl ??= this.info.config.subject_delete_marker_ttl;
    this.#note.end = undefined;
    this.#exact ??= await exactConfig(this.#js, this.name);
    this.#isOpen = true;
    try {
      this.#info = await this.#js.call<StreamInfo>(`STREAM.UPDATE.${this.name}`, {
        ...withNote(this.#exact, this.#note),
        subjects: all,
        subject_transform: undefined,
        subject_delete_marker_ttl: undefined,
      });
    } catch (error) {
      throw await explainOverlap(this.#js, this.name, more, error);
    }
    // A pattern that was taken out may have covered some of the subjects.
    if (more.length > 0) await this.open(subjects);
  }

  /**
   * Raises `max_bytes` as far as these messages need, in a stream that the import made. Messages grow by the headers
   * that an import adds, so the archive of a full stream would otherwise not fit.
   */
  async makeRoom(messages: readonly Outgoing[]): Promise<void> {
    if (!this.#note.made || this.info.config.max_bytes <= 0) return;
    const { config, state } = await this.refresh();
    let needed = state.bytes;
    for (const { subject, headerBlock, data } of messages) {
      needed += RECORD_BYTES + toBytes(subject).length + (headerBlock?.length ?? 0) + data.length;
    }
    if (needed <= config.max_bytes) return;
    this.#exact = { ...this.#exact, max_bytes: needed };
    const settings = { ...await exactConfig(this.#js, this.name), max_bytes: needed };
    this.#info = await this.#js.call<StreamInfo>(`STREAM.UPDATE.${this.name}`, settings);
    this.#js.reporter.warn(
      `the stream ${this.name} gets a higher max_bytes, for the headers that an import adds`,
    );
  }

  /** Undoes {@link open}, that of an earlier run included, once all the archive's `count` messages are in. */
  async close(count: number): Promise<void> {
    const { markerTtl, ...note } = this.#note;
    if (note.end !== undefined || count === 0) return;
    this.#exact ??= await exactConfig(this.#js, this.name);
    await this.#js.call(`STREAM.UPDATE.${this.name}`, {
      ...this.#closed({ ...note, end: note.base + count }),
      subject_delete_marker_ttl: markerTtl,
    });
  }

  /**
   * Tries once to undo {@link open} after a failure, but leaves expiry markers off. It uses the client's own request,
   * which a signal does not cancel.
   */
  async abandon(): Promise<void> {
    if (!this.#isOpen) return;
    const { broker, prefix } = this.#js;
    const settings = {
      ...this.#closed(this.#note),
      subject_delete_marker_ttl: undefined,
    };
    const subject = `${prefix}.STREAM.UPDATE.${this.name}`;
    await broker.connection.request(subject, JSON.stringify(settings), { timeout: CLEANUP_TIMEOUT })
      .catch(() => {});
  }

  /** The stream's settings as they were before {@link open}. */
  #closed({ window, ...note }: Note): object {
    const { subjects, subject_transform } = this.#wanted.config;
    return {
      ...withNote(this.#exact!, note),
      ...note.made &&
        { subjects: subjects?.length ? subjects : this.info.config.subjects, subject_transform },
      ...window !== undefined && { duplicate_window: window },
    };
  }
}

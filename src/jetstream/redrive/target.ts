// A stream that jobs go back to, and what it has been sent already.
import type { StreamInfo } from "@nats-io/jetstream";
import { headerBytes, headersOf, headerValue } from "../../nats/message.ts";
import { overlaps } from "../../nats/subject.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import { plural } from "../../common/units.ts";
import { acknowledgedMessage } from "../acknowledged.ts";
import { filtersOf } from "../consumers.ts";
import type { JetStream } from "../jetstream.ts";
import { listDurables } from "../manage/durables.ts";
import { stretchOf } from "../reading/history.ts";
import { readStream } from "../reading/stream_reader.ts";
import { StreamPublisher } from "../stream_publisher.ts";
import { findStream, NANOS, RECORD_OVERHEAD } from "../streams.ts";
import { ID_PREFIX, type Job } from "./letter.ts";

/** Milliseconds by which the clocks of two servers may differ. */
const CLOCK_SKEW = 60_000;
/** Messages whose reading takes long enough to be mentioned. */
const LONG_SCAN = 10_000;

/** A job was stored where its worker will not get it. */
export class Misplaced extends BridgeError {}

/**
 * A stream knows a repeated id only for its duplicate window. A run that was killed between sending a job and
 * removing its letter may lie further back, so the stream's headers are read for the ids that are there.
 */
export class Target {
  #js: JetStream;
  #info: StreamInfo;
  #ids = new Set<string>();
  /** Where the last scan ended, and when it began. */
  #next: number | undefined;
  #scannedAt = -Infinity;

  constructor(js: JetStream, info: StreamInfo) {
    this.#js = js;
    this.#info = info;
    if (!info.config.duplicate_window) {
      js.reporter.warn(
        `the stream ${info.config.name} has no duplicate_window, so run one redrive at a time`,
      );
    }
  }

  /** Why the stream would not keep the job, or would not say that it has. */
  async obstacleTo({ subject, data, headers }: Job): Promise<BridgeError | undefined> {
    const { name, no_ack, retention, max_msg_size, max_bytes } = this.#info.config;
    if (no_ack) {
      return new BridgeError("broker", `the stream ${name} has no_ack set, and acknowledges nothing`);
    }
    const size = data.length + headerBytes(headers);
    const most = Math.min(
      this.#js.broker.maxPayload,
      max_msg_size > 0 ? max_msg_size : Infinity,
      max_bytes > 0 ? max_bytes - subject.length - RECORD_OVERHEAD : Infinity,
    );
    if (size > most) {
      return new BridgeError(
        "data",
        `its ${size} bytes are more than the ${most} that the stream ${name} takes`,
      );
    }
    if (retention !== "interest") return;
    for await (const { config } of listDurables(this.#js, name)) {
      if (config && filtersOf(config).some((filter) => overlaps(filter, subject))) return;
    }
    return new BridgeError(
      "broker",
      `the stream ${name} has interest retention, and no durable that wants it`,
    );
  }

  /** True if an id could have come since the last scan, and be forgotten by the time of the next send. */
  get stale(): boolean {
    return performance.now() - this.#scannedAt >= this.#info.config.duplicate_window / NANOS / 2;
  }

  /** Reads the ids that have come since the last scan, or at first since the time `since`. */
  async scan(since: number): Promise<void> {
    const js = this.#js;
    this.#scannedAt = performance.now();
    const info = await findStream(js, [], this.#info.config.name);
    this.#info = info;
    const start = this.#next === undefined ? { since: since - CLOCK_SKEW } : { fromSeq: this.#next };
    const stretch = await stretchOf(js, info, { subjects: [">"], ...start });
    const count = Math.min(stretch.to - stretch.from + 1, info.state.messages);
    if (count > LONG_SCAN) {
      js.reporter.notice(
        `looking through ${plural(count, "message")} of ${info.config.name} for jobs already sent`,
      );
    }
    for await (const batch of readStream(js, info, { ...stretch, headersOnly: true }, js.broker.signal)) {
      for (const message of batch) {
        const id = headerValue(headersOf(message), "Nats-Msg-Id");
        if (id?.startsWith(ID_PREFIX)) this.#ids.add(`${id} ${message.subject}`);
      }
    }
    js.broker.check();
    this.#next = stretch.to + 1;
  }

  /** True if a scan has found the job, on its own subject. */
  has({ id, subject }: Job): boolean {
    return this.#ids.has(`${id} ${subject}`);
  }

  /** Has the job stored, by publishing it on `subject`. False if it had been already. */
  async send(job: Job, subject: string): Promise<boolean> {
    const { name: stream, duplicate_window: window } = this.#info.config;
    const publisher = new StreamPublisher(this.#js, -1, { stream, duplicateWindow: window / NANOS });
    try {
      await publisher.publish([{ ...job, subject }]);
      await publisher.finish();
      // No API shows the server's own mappings beforehand.
      const stored = await acknowledgedMessage(this.#js, publisher.last!);
      if (typeof stored === "object" && stored.subject !== job.subject) {
        throw new Misplaced(
          "broker",
          `the server's mappings or a subject_transform store ${quote(subject)} as ${quote(stored.subject)}`,
        );
      }
      return publisher.duplicates === 0;
    } finally {
      publisher.close();
    }
  }
}

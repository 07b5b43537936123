// What an archive may ask of a broker (which subjects, settings and headers), and making a stream from that.
import type { StreamConfig, StreamInfo } from "@nats-io/jetstream";
import { subjectProblem } from "../nats/subject.ts";
import { BridgeError, quote } from "../common/errors.ts";
import { isObject, type JsonObject } from "../common/json.ts";
import type { Reporter } from "../common/reporter.ts";
import { plural } from "../common/units.ts";
import { changedSettings } from "../jetstream/add_stream.ts";
import { CODES, hasCode, type JetStream } from "../jetstream/jetstream.ts";
import { streamsHolding } from "../jetstream/streams.ts";

/** The settings that reach nothing outside the stream, and do not stand in an import's way. */
const COPIED = new Set(
  `description subjects subject_transform retention storage num_replicas compression persist_mode metadata discard
  discard_new_per_subject max_age max_bytes max_msgs max_msgs_per_subject max_msg_size max_consumers consumer_limits
  duplicate_window deny_delete deny_purge allow_direct allow_rollup_hdrs allow_msg_ttl subject_delete_marker_ttl
  allow_atomic allow_batched allow_msg_schedules`.split(/\s+/),
);

/** The largest double that the server takes for a 64-bit integer. */
const LARGEST = 2 ** 63 - 1024;

/** Why an archive may not use a subject, if it may not. A subject with `$` is allowed only to the bucket that owns it. */
export function subjectRefusal(
  subject: string,
  stream: string,
  use: "publish" | "subscribe" = "publish",
): string | undefined {
  const [, kind, bucket] = /^(KV|OBJ)_(.+)/.exec(stream) ?? [];
  const reserved = /^(?:\$|_INBOX\.)/.test(subject) &&
    !(bucket && subject.startsWith(`$${kind === "KV" ? "KV" : "O"}.${bucket}.`));
  const problem = reserved ? "it is reserved for the broker, or for a bucket" : subjectProblem(subject, use);
  return problem && `the subject ${quote(subject)} cannot be imported into ${stream}: ${problem}`;
}

/** The settings to make a stream with, and a line for each of the archive's that it will not have. */
export function settingsFrom(
  archived: JsonObject,
  name: string,
): { config: Partial<StreamConfig>; changes: string[] } {
  const config: JsonObject = { name };
  const changes: string[] = [];
  for (const [key, value] of Object.entries(archived)) {
    if (COPIED.has(key)) config[key] = typeof value === "number" ? Math.min(value, LARGEST) : value;
    else if (key !== "name" && value && JSON.stringify(value).length > 2) {
      changes.push(`without the archive's setting ${quote(key, 40)}`);
    }
  }
  if (config.retention === "interest") {
    config.retention = "limits";
    changes.push("with retention limits: interest, with no durable yet, would drop every message");
  }
  const { subjects = [], metadata } = config;
  if (!Array.isArray(subjects)) throw new BridgeError("data", "the archive's subjects are not a list");
  for (const subject of subjects) {
    const refusal = subjectRefusal(String(subject), name, "subscribe");
    if (refusal) throw new BridgeError("data", refusal);
  }
  config.metadata = isObject(metadata)
    ? Object.fromEntries(Object.entries(metadata).filter(([key]) => !key.startsWith("_nats.")))
    : undefined;
  return { config, changes };
}

/** The headers that tell the server to do something. */
const INSTRUCTIONS =
  /(?<=\r\n)Nats-((?:Expected|Batch|Schedule|Trace)[\w-]*|Msg-Id|Rollup|TTL|Incr|Required-Api-Level)(?=:)/g;

/** The instructions, without their `Nats-`, that should be acted on again in this stream. */
export function allowedInstructions(config: StreamConfig): string[] {
  const allowed: string[] = [];
  if (config.allow_rollup_hdrs && !config.deny_purge) allowed.push("Rollup");
  if (config.allow_msg_ttl) allowed.push("TTL");
  return allowed;
}

/** Renames each instruction in a header block, unless it is `allowed`, so that the server does not act on it. */
export function withoutInstructions(block: string, allowed: readonly string[], reporter: Reporter): string {
  return block.replace(INSTRUCTIONS, (whole, name: string) => {
    if (allowed.includes(name)) return whole;
    // An id or an expectation did its work when the message was first stored, so nothing is lost with it.
    if (!/^(?:Msg-Id|Expected)/.test(name)) {
      const shown = name.slice(0, 50);
      reporter.warn(`the header Nats-${shown} cannot be acted on again, and becomes Natsbridge-Was-${shown}`);
    }
    return `Natsbridge-Was-${name}`;
  });
}

/** A header block, which may be empty, with the demand that the stream's last sequence number is `seq`. */
export function expectingSequence(block: string, seq: number): string {
  return (block || "NATS/1.0\r\n\r\n").replace("\r\n", `\r\nNats-Expected-Last-Sequence: ${seq}\r\n`);
}

const SUBJECTS_OVERLAP = 10065;
/** No cluster, too few servers, and no tier for so many. */
const REPLICA_CODES = [10074, 10005, CODES.noSuchTier];

/** Makes a stream, and warns of `knownChanges` and of every other way in which it differs from the archive's. */
export async function createStream(
  js: JetStream,
  config: Partial<StreamConfig>,
  knownChanges: readonly string[],
): Promise<StreamInfo> {
  const name = config.name!;
  const asked = config.num_replicas ?? 1;
  const fallbacks = asked > 3 ? [3, 1] : [1, 3];
  let firstError: unknown;
  for (const num_replicas of new Set([asked, ...fallbacks])) {
    try {
      const settings = { ...config, num_replicas };
      const info = await js.call<StreamInfo>(`STREAM.CREATE.${name}`, settings);
      const changes = [...knownChanges];
      if (num_replicas !== asked) {
        changes.push(`with ${plural(num_replicas, "replica")}: this broker cannot hold ${asked}`);
      }
      // The server adds to the metadata.
      const compared = { ...settings, metadata: undefined };
      changes.push(...changedSettings(compared, info.config).map((change) => `with ${change}`));
      for (const change of changes) js.reporter.warn(`the stream ${name} is made ${change}`);
      return info;
    } catch (error) {
      if (!REPLICA_CODES.some((code) => hasCode(error, code))) {
        throw await explainOverlap(js, name, config.subjects ?? [], error);
      }
      firstError ??= error;
    }
  }
  throw firstError;
}

/** Names the other stream, if `error` says that one has some of these subjects. Other errors pass unchanged. */
export async function explainOverlap(
  js: JetStream,
  stream: string,
  subjects: readonly string[],
  error: unknown,
): Promise<unknown> {
  if (!hasCode(error, SUBJECTS_OVERLAP)) return error;
  let other: string | undefined;
  for (const subject of subjects) {
    const holders = await streamsHolding(js, subject).catch(() => []);
    other = holders.find((name) => name !== stream);
    if (other) break;
  }
  const whose = other ? `the stream ${other}` : "another stream";
  return new BridgeError("broker", `the subjects of ${stream} would overlap those of ${whose}`, {
    cause: error,
    hint: "Messages keep their subjects: remove that stream, or use another broker or account.",
  });
}

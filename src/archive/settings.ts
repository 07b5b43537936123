// What an archive may ask of a broker: which subjects, settings and headers.
import type { StreamConfig } from "@nats-io/jetstream";
import { subjectProblem } from "../nats/subject.ts";
import { BridgeError, quote } from "../common/errors.ts";
import { isObject, type JsonObject } from "../common/json.ts";

/** The settings that reach nothing outside the stream, and do not stand in an import's way. */
const COPIED = new Set(
  `description subjects subject_transform retention storage num_replicas compression persist_mode metadata discard
  discard_new_per_subject max_age max_bytes max_msgs max_msgs_per_subject max_msg_size max_consumers consumer_limits
  duplicate_window deny_delete deny_purge allow_direct allow_rollup_hdrs allow_msg_ttl subject_delete_marker_ttl
  allow_atomic allow_batched allow_msg_schedules`.split(/\s+/),
);

/** The largest double that the server takes for a 64-bit integer. */
const LARGEST = 2 ** 63 - 1024;

/** Why an archive may not use a subject for this stream, if it may not. Of the `$` ones, a bucket has its own. */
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

/** The headers that tell the server to do something, other than `Nats-Msg-Id`. */
const INSTRUCTIONS =
  /(?<=\r\n)Nats-((?:Expected|Batch|Schedule|Trace)[\w-]*|Rollup|TTL|Incr|Required-Api-Level):([^\r]*)/g;

/** What takes the place of `Nats-` in the name of a header that must not be acted on again. */
export const RENAMED_PREFIX = "Natsbridge-Was-";

function stillHolds(name: string, value: string, config: StreamConfig, inPlace: boolean): boolean {
  if (name === "Expected-Stream") return value.trim() === config.name;
  if (name.startsWith("Expected")) return inPlace && config.retention === "limits";
  if (name === "Rollup") return config.allow_rollup_hdrs && !config.deny_purge;
  return name === "TTL" && Boolean(config.allow_msg_ttl);
}

/**
 * A header block, one character to a byte, without the instructions that would fail or do harm in this stream. `inPlace`
 * says that it and all before it have their old sequence numbers, so that what it expected still holds.
 */
export function withoutInstructions(
  block: string,
  config: StreamConfig,
  inPlace: boolean,
  renamed: (name: string) => void,
): string {
  return block.replace(INSTRUCTIONS, (line, name: string, value: string) => {
    if (stillHolds(name, value, config, inPlace)) return line;
    renamed(name);
    return `${RENAMED_PREFIX}${name}:${value}`;
  });
}

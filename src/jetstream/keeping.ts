// What a stream's acknowledgement is worth: some settings make it acknowledge a message that it does not keep.
import type { StreamInfo } from "@nats-io/jetstream";
import { BridgeError, quote } from "../common/errors.ts";
import { option, phrase } from "../common/phrase.ts";
import { overlaps } from "../nats/subject.ts";
import { filtersOf } from "./consumers.ts";
import { type JetStream, unlessForbidden } from "./jetstream.ts";
import { listDurables } from "./manage/durables.ts";
import { RECORD_OVERHEAD } from "./streams.ts";

/** The largest message that a stream keeps. One beyond `max_bytes` would be acknowledged, and dropped at once. */
export function largestKept({ config }: StreamInfo, subject: string): number {
  const { max_msg_size, max_bytes, discard } = config;
  const whole = max_bytes > 0 && discard !== "new"
    ? Math.max(1, max_bytes - subject.length - RECORD_OVERHEAD)
    : Infinity;
  return Math.min(max_msg_size > 0 ? max_msg_size : Infinity, whole);
}

/** False if the stream has interest retention, and no consumer that wants the subject. */
async function isWanted(js: JetStream, { config, state }: StreamInfo, subject: string): Promise<boolean> {
  if (config.retention !== "interest") return true;
  if (state.consumer_count === 0) return false;
  // Consumers filter on the subject that a transform gives.
  if (config.subject_transform) return true;
  let durables = 0;
  for await (const durable of listDurables(js, config.name)) {
    if (!durable.config || filtersOf(durable.config).some((filter) => overlaps(filter, subject))) return true;
    durables++;
  }
  // The others are not durable, and may want it.
  return durables < state.consumer_count;
}

/** Throws unless the stream acknowledges a message on this subject, and keeps what it acknowledges. */
export async function checkKeepsSubject(js: JetStream, info: StreamInfo, subject: string): Promise<void> {
  const stream = `the stream ${info.config.name}`;
  if (info.config.no_ack) {
    throw new BridgeError("broker", `${stream} has no_ack set, and acknowledges nothing`, {
      hint: "Turn no_ack off, or use a subject of another stream.",
    });
  }
  if (await isWanted(js, info, subject).catch(unlessForbidden) !== false) return;
  const problem = `${stream} has interest retention and no durable for ${
    quote(subject)
  }, so it would keep nothing`;
  const hint = phrase`Make its durables first: run a worker with ${option("durable")} and ${
    option("consume")
  }.`;
  throw new BridgeError("data", problem, { hint });
}

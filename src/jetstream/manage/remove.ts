// Removing a stream, or messages from it.
import type { PurgeResponse, StreamConfig, StreamInfo } from "@nats-io/jetstream";
import { BridgeError } from "../../common/errors.ts";
import { ApiError, CODES, type JetStream, mayPass, unless } from "../jetstream.ts";
import { getMessage } from "../reading/get_message.ts";
import { stretchOf } from "../reading/history.ts";
import type { Stretch } from "../reading/stream_reader.ts";
import { findStream } from "../streams.ts";

/** Throws if the stream's operator has ruled out this kind of removal. */
export function checkRemovable(
  config: StreamConfig,
  denial: "deny_purge" | "deny_delete",
  hint?: string,
): void {
  const obstacle = config.sealed ? "is sealed" : config[denial] && `has ${denial}`;
  if (!obstacle) return;
  throw new BridgeError("broker", `the stream ${config.name} ${obstacle}, so its messages stay`, { hint });
}

/** Which messages to purge. Default: all. */
export interface Purge {
  /** Only those on this subject, which may hold wildcards. */
  subject?: string;
  /** All but so many of the newest of them. */
  keep?: number;
}

/** The messages that a purge is for, in the stream as it stood in `info`. */
export async function stretchToPurge(js: JetStream, info: StreamInfo, purge: Purge): Promise<Stretch> {
  const subjects = [purge.subject ?? ">"];
  const { first_seq, last_seq } = info.state;
  // The server's own `keep` can take gaps in the sequence for messages, and then removes too many.
  const to = purge.keep ? (await stretchOf(js, info, { subjects, last: purge.keep })).from - 1 : last_seq;
  return { subjects, from: Math.max(1, first_seq), to };
}

/** Removes the messages up to a stretch's end, and says how many. */
export async function purgeStretch(
  js: JetStream,
  name: string,
  { subjects, from, to }: Stretch,
): Promise<number> {
  if (to < from) return 0;
  const filter = subjects[0] === ">" ? undefined : subjects[0];
  return (await js.call<PurgeResponse>(`STREAM.PURGE.${name}`, { filter, seq: to + 1 })).purged;
}

/** Removes messages, and says how many. */
export async function purgeStream(js: JetStream, name: string, purge: Purge): Promise<number> {
  if (!purge.keep) {
    return (await js.call<PurgeResponse>(`STREAM.PURGE.${name}`, { filter: purge.subject })).purged;
  }
  return await purgeStretch(js, name, await stretchToPurge(js, await findStream(js, [], name), purge));
}

/** Throws if this user may not purge the stream, or remove it. The server turns down the request itself as invalid. */
export async function checkPermitted(js: JetStream, name: string, action: "PURGE" | "DELETE"): Promise<void> {
  await js.call(`STREAM.${action}.${name}`, { seq: 2, keep: 1 }).catch((error) => {
    if (!(error instanceof ApiError)) throw error;
  });
}

/** Removes a stream with its durables. A try whose answer was lost may have done so already. */
export async function removeStream(js: JetStream, name: string): Promise<void> {
  await js.call(`STREAM.DELETE.${name}`).catch(unless(CODES.streamNotFound));
}

/** Removes one message, unless it has gone already. */
export async function removeMessage(js: JetStream, stream: string, seq: number): Promise<void> {
  try {
    await js.call(`STREAM.MSG.DELETE.${stream}`, { seq, no_erase: true });
  } catch (error) {
    // Servers differ in how they say that it has gone, and use the same code for real failures.
    if (!(error instanceof ApiError) || mayPass(error) || await getMessage(js, stream, { seq })) throw error;
  }
}

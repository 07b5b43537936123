// The dead letters that wait in a stream's default place.
import type { StreamInfo } from "@nats-io/jetstream";
import { messageOf } from "../../common/errors.ts";
import { phrase } from "../../common/phrase.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import { type JetStream, mayPass, unlessForbidden } from "../jetstream.ts";
import { failedStream, failedSubject } from "../letters.ts";
import { stretchOf } from "../reading/history.ts";
import { readStream } from "../reading/stream_reader.ts";
import { type StoredMessage, streamInfo, streamsHolding } from "../streams.ts";

/**
 * The streams that hold the default place of a durable's letters, or of every durable's for `*`. The `state.subjects`
 * of each counts those letters.
 */
export async function letterStreams(js: JetStream, stream: string, durable: string): Promise<StreamInfo[]> {
  const filter = { subjects_filter: failedSubject(stream, durable) };
  let names: string[];
  try {
    names = await streamsHolding(js, filter.subjects_filter);
  } catch (error) {
    if (!(error instanceof PermissionRefused)) throw error;
    // A user who may not look for streams may still know the usual stream by its name.
    const usual = await streamInfo(js, failedStream(stream), filter);
    if (!usual) throw error;
    return [usual];
  }
  const infos = await Promise.all(names.map((name) => streamInfo(js, name, filter)));
  return infos.filter((info) => info !== undefined);
}

/** Like {@link letterStreams}, for a report. Undefined if this user may not ask, or such a stream is offline. */
export async function knownLetterStreams(
  js: JetStream,
  stream: string,
  durable: string,
): Promise<StreamInfo[] | undefined> {
  try {
    return await letterStreams(js, stream, durable);
  } catch (error) {
    if (!mayPass(error)) return unlessForbidden(error);
    js.reporter.warn(phrase`the dead letters of ${stream} cannot be counted: ${messageOf(error)}`);
  }
}

/** How many letters the streams from {@link letterStreams} hold on a subject. */
export function countLetters(holders: readonly StreamInfo[], subject: string): number {
  return holders.reduce((sum, { state }) => sum + (state.subjects?.[subject] ?? 0), 0);
}

/** The headers of the newest `count` letters on a subject, oldest first. */
export async function lastLetters(
  js: JetStream,
  holder: StreamInfo,
  subject: string,
  count: number,
): Promise<StoredMessage[]> {
  const last = Math.min(count, countLetters([holder], subject));
  if (last === 0) return [];
  const stretch = await stretchOf(js, holder, { subjects: [subject], last });
  const batches = await Array.fromAsync(
    readStream(js, holder, { ...stretch, headersOnly: true }, js.broker.signal),
  );
  js.broker.check();
  return batches.flat();
}

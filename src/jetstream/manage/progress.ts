// How a durable's jobs stand: how many have failed, which is the oldest to do, and why the last ones failed.
import type { ConsumerInfo, StreamInfo } from "@nats-io/jetstream";
import { messageOf } from "../../common/errors.ts";
import { phrase } from "../../common/phrase.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import type { Stored } from "../../nats/message.ts";
import { filtersOf } from "../consumers.ts";
import { type JetStream, mayPass, unlessForbidden } from "../jetstream.ts";
import { failedStream, failedSubject } from "../letters.ts";
import { BY_REQUEST, nextMessage } from "../reading/get_message.ts";
import { stretchOf } from "../reading/history.ts";
import { readStream } from "../reading/stream_reader.ts";
import { type StoredMessage, streamInfo, streamsHolding } from "../streams.ts";
import { findDurable, listDurables, type ListedDurable } from "./durables.ts";

/** How many of a durable's newest letters are read. */
const LAST_LETTERS = 10;

/** A durable, with the number of its letters in the default place. That is null if it cannot be known. */
export type CountedDurable = ListedDurable & { failed: number | null };

/** All that is known of one durable. */
export interface Progress {
  durable: ConsumerInfo & { failed: number | null };
  /** Its oldest unfinished job, if it has one and this user may read it. */
  oldest: Stored | undefined;
  /** The headers of its newest letters, oldest first. Undefined if they cannot be read. */
  letters: StoredMessage[] | undefined;
}

/** Like {@link listDurables}, with each durable's letters counted. */
export async function* countedDurables(
  js: JetStream,
  stream: string,
  streamIsOffline = false,
): AsyncGenerator<CountedDurable> {
  let asking: ReturnType<typeof knownLetterStreams> | undefined;
  for await (const durable of listDurables(js, stream, streamIsOffline)) {
    asking ??= knownLetterStreams(js, stream, "*");
    const holders = await asking;
    const failed = holders ? countLetters(holders, failedSubject(stream, durable.name)) : null;
    yield { ...durable, failed };
  }
}

async function oldestUnfinished(js: JetStream, durable: ConsumerInfo): Promise<Stored | undefined> {
  const { stream_name, config, ack_floor, delivered, num_pending, num_ack_pending } = durable;
  if (num_pending + num_ack_pending === 0) return undefined;
  const finished = num_ack_pending > 0 ? ack_floor : delivered;
  // Until its first acknowledgement, a durable that starts in the middle of a stream may report a floor of 0.
  const from = Math.max(finished.stream_seq + 1, config.opt_start_seq ?? 1);
  const job = await nextMessage(js, stream_name, filtersOf(config), from, BY_REQUEST);
  return job?.stored;
}

/** The progress of a durable that must exist. */
export async function progressOf(js: JetStream, stream: string, name: string): Promise<Progress> {
  const durable = await findDurable(js, stream, name);
  const oldest = await oldestUnfinished(js, durable).catch(unlessForbidden);
  const holders = await knownLetterStreams(js, stream, name);
  if (!holders) return { durable: { ...durable, failed: null }, oldest, letters: undefined };
  const subject = failedSubject(stream, name);
  const [holder] = holders;
  const letters = holder ? await lastLetters(js, holder, subject, LAST_LETTERS).catch(unlessForbidden) : [];
  return { durable: { ...durable, failed: countLetters(holders, subject) }, oldest, letters };
}

// The dead letters that wait in a stream's default place.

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
async function lastLetters(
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

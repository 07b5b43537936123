// How a durable's jobs stand: how many have failed, which is the oldest to do, and why the last ones failed.
import type { ConsumerInfo } from "@nats-io/jetstream";
import type { Stored } from "../../nats/message.ts";
import { filtersOf } from "../consumers.ts";
import { type JetStream, unlessForbidden } from "../jetstream.ts";
import { failedSubject } from "../letters.ts";
import { BY_REQUEST, nextMessage } from "../reading/get_message.ts";
import type { StoredMessage } from "../streams.ts";
import { findDurable, listDurables, type ListedDurable } from "./durables.ts";
import { countLetters, knownLetterStreams, lastLetters } from "./failed.ts";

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

// Reading a stream in order, each message once, without removing any.
import type { StreamInfo } from "@nats-io/jetstream";
import { type BridgeError, messageOf } from "../../common/errors.ts";
import { phrase } from "../../common/phrase.ts";
import { abortable, markHandled, pause } from "../../common/wait.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import type { Delivered } from "../consumers.ts";
import { nextMessage } from "./get_message.ts";
import { CODES, hasCode, type JetStream, Recovery, Unavailable, unlessForbidden } from "../jetstream.ts";
import { ReadingConsumer } from "./reading_consumer.ts";
import { Continuity } from "./continuity.ts";
import { isMarker, seqAfter, type StoredMessage } from "../streams.ts";
import { overlaps } from "../../nats/subject.ts";

/** A stretch of a stream. */
export interface Stretch {
  /** Only messages on these. */
  subjects: readonly string[];
  /** The first sequence number. */
  from: number;
  /** The last, or `Infinity` to go on with live messages. */
  to: number;
  /** The bodies are not needed. Default: false. */
  headersOnly?: boolean;
  /** Also yield the server's own delete markers. Default: false. */
  markers?: boolean;
  /** Live messages are to follow, so a fault is waited out as for them. Default: false. */
  endless?: boolean;
  /** Called before a batch if messages may have come and gone unseen since the last one. */
  onLapse?: () => void;
}

/** Milliseconds between tries for a consumer, where the stream or the account has as many as it may. */
const CONSUMER_RETRY = 1000;
/** Milliseconds to wait for a consumer that is no longer wanted, so as to delete it. */
const CLOSING_TIME = 500;
/** Milliseconds between looks at a stream that no consumer may be put on. */
const POLL_INTERVAL = 200;
/** Milliseconds between checks that a stream whose consumer is silent has not gone back. */
const IDLE_CHECK = 5000;

/** Milliseconds that may have passed since the last check that the stream has not gone back, given what was read. */
function checkInterval(batch: readonly StoredMessage[]): number {
  if (batch.length === 0) return IDLE_CHECK;
  // A consumer goes with its stream's history, but single requests are answered by whatever has its name.
  return "consumerSeq" in batch[0] ? Infinity : POLL_INTERVAL / 2;
}

/**
 * Yields a stretch of a stream, and ends quietly when `stop` aborts. After a fault it carries on from the last
 * message that it yielded: without limit if the stretch has no end, and otherwise for the time that retries get. It
 * throws if the stream turns out to have gone back.
 */
export async function* readStream(
  js: JetStream,
  info: StreamInfo,
  stretch: Stretch,
  stop: AbortSignal | undefined,
): AsyncGenerator<StoredMessage[]> {
  let { from } = stretch;
  if (from > stretch.to) return;
  const continuity = new Continuity(js, info);
  const check = (): Promise<void> => abortable(continuity.check(), stop);
  const recovery = new Recovery(js, stretch.endless ?? stretch.to === Infinity);
  while (!stop?.aborted) {
    try {
      // Live messages come after a history, which may have taken long to read.
      if (recovery.recovering || stretch.to === Infinity) await check();
      for await (const batch of readBatches(js, info, { ...stretch, from }, stop)) {
        if (continuity.age >= checkInterval(batch)) await check();
        recovery.succeeded();
        continuity.note(batch.at(-1)?.stored);
        from = seqAfter(batch, from);
        yield !stretch.markers && batch.some(isMarker)
          ? batch.filter((message) => !isMarker(message))
          : batch;
      }
      // A stream that has gone back looks like one that has been read to its end.
      if (!stop?.aborted && !continuity.isProven) await check();
      return;
    } catch (error) {
      await recovery.failed(error, stop);
      stretch.onLapse?.();
    }
  }
}

/** Reads through a consumer, or one message at a time for as long as none can be had. */
async function* readBatches(
  js: JetStream,
  { config }: StreamInfo,
  stretch: Stretch,
  stop: AbortSignal | undefined,
): AsyncGenerator<StoredMessage[]> {
  // On a work-queue or interest stream, a consumer's deliveries would remove messages.
  if (config.retention !== "limits") return yield* readOneByOne(js, config.name, stretch, stop);
  let { from } = stretch;
  while (!stop?.aborted) {
    let obstacle: BridgeError;
    try {
      return yield* readByConsumer(js, config.name, { ...stretch, from }, stop);
    } catch (error) {
      const forbidden = error instanceof PermissionRefused && error.subject?.includes(".CONSUMER.CREATE.");
      if (!forbidden && !hasCode(error, CODES.tooManyConsumers)) throw error;
      obstacle = error as BridgeError;
    }
    const forbidden = obstacle instanceof PermissionRefused;
    const retryAt = Date.now() + (forbidden ? Infinity : CONSUMER_RETRY);
    let retryIsDue = false;
    try {
      for await (const batch of readOneByOne(js, config.name, { ...stretch, from }, stop)) {
        from = seqAfter(batch, from);
        yield batch;
        retryIsDue = Date.now() >= retryAt;
        if (retryIsDue) break;
      }
    } catch (error) {
      unlessForbidden(error);
      throw forbidden ? obstacle : new Unavailable(phrase`${messageOf(obstacle)} (max_consumers)`);
    }
    if (!retryIsDue) return;
  }
}

async function* readOneByOne(
  js: JetStream,
  stream: string,
  stretch: Stretch,
  stop: AbortSignal | undefined,
): AsyncGenerator<StoredMessage[]> {
  let { from } = stretch;
  while (from <= stretch.to && !stop?.aborted) {
    const message = await abortable(nextMessage(js, stream, stretch.subjects, from, true), stop);
    if ((message?.stored.seq ?? Infinity) > stretch.to) return;
    if (message) from = message.stored.seq + 1;
    else await pause(POLL_INTERVAL, stop);
    yield message ? [message] : [];
  }
}

/** An empty batch shows that all is well although nothing has come. */
async function* readByConsumer(
  js: JetStream,
  stream: string,
  stretch: Stretch,
  stop: AbortSignal | undefined,
): AsyncGenerator<StoredMessage[]> {
  const { subjects, to } = stretch;
  let { from } = stretch;
  // The leader is asked, since the consumer may sit on a replica that lags. Undefined if this user may not ask.
  const isOver = async (): Promise<boolean | undefined> => {
    if (from > to) return true;
    if (to === Infinity) return false;
    try {
      const next = await abortable(nextMessage(js, stream, subjects, from, true), stop);
      return !next || next.stored.seq > to;
    } catch (error) {
      return unlessForbidden(error);
    }
  };
  if (from > to) return;

  const opening = ReadingConsumer.open(js, stream, stretch);
  const consumer = await abortable(opening, stop).catch(async (error) => {
    // One that is just being made would stay on the server until it expires.
    const closing = opening.then((late) => late.close());
    if (stop?.aborted) await abortable(closing, AbortSignal.timeout(CLOSING_TIME)).catch(() => {});
    else markHandled(closing);
    throw error;
  });
  const wanted = ({ subject, stored: { seq } }: Delivered): boolean =>
    seq >= stretch.from && seq <= to &&
    (consumer.filtered || subjects.some((pattern) => overlaps(pattern, subject)));
  let count = 0;
  try {
    if (consumer.pending === 0 && await isOver()) return;
    for await (const batch of consumer.read(stop)) {
      const last = batch.at(-1);
      count += batch.length;
      from = Math.max(from, seqAfter(batch, from));
      yield batch.filter(wanted);
      if (from <= to && last?.pending) continue;
      const isDone = await isOver() ?? await consumer.isDrained(count);
      if (isDone) return;
    }
  } finally {
    await consumer.close();
  }
}

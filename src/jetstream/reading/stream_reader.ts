// Reading a stream in order, each message once, without removing any.
import type { StreamInfo } from "@nats-io/jetstream";
import { messageOf } from "../../common/errors.ts";
import { phrase } from "../../common/phrase.ts";
import { abortable, markHandled, pause } from "../../common/wait.ts";
import { PermissionRefused } from "../../nats/client_errors.ts";
import type { Delivered, Step } from "../consumers.ts";
import { BY_REQUEST, nextMessage } from "./get_message.ts";
import { CODES, hasCode, type JetStream, Recovery, Unavailable, unlessForbidden } from "../jetstream.ts";
import { ReadingConsumer } from "./reading_consumer.ts";
import { Continuity } from "./losses.ts";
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
}

/** Milliseconds to wait for a consumer that is no longer wanted, so as to delete it. */
const CLOSING_TIME = 500;
/** Milliseconds between looks at a stream that no consumer may be put on. */
const POLL_INTERVAL = 200;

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
  for await (const { messages, lapsed } of readSteps(js, info, stretch, stop)) {
    if (!lapsed) yield stretch.markers ? messages : messages.filter((message) => !isMarker(message));
  }
}

/** Like {@link readStream}, with the server's markers, and with what a follower needs to notice a loss. */
export async function* readSteps(
  js: JetStream,
  info: StreamInfo,
  stretch: Stretch,
  stop: AbortSignal | undefined,
): AsyncGenerator<Step> {
  let { from } = stretch;
  if (from > stretch.to) return;
  const continuity = new Continuity(js, info);
  const check = (): Promise<void> => abortable(continuity.check(), stop);
  const recovery = new Recovery(js, stretch.endless ?? stretch.to === Infinity);
  while (!stop?.aborted) {
    try {
      // Live messages come after a history, which may have taken long to read.
      let isInDoubt = recovery.recovering || stretch.to === Infinity;
      if (isInDoubt) await check();
      for await (const step of readAnyWay(js, info, { ...stretch, from }, continuity, stop)) {
        // The stream can go back between that check and the first pull. From then on, the pull would fail.
        if (isInDoubt) await check();
        isInDoubt = false;
        if (!step.lapsed) recovery.succeeded();
        continuity.note(step.messages.at(-1)?.stored);
        from = seqAfter(step.messages, from);
        yield step;
      }
      // A stream that has gone back looks like a stream that has been read to its end.
      if (!stop?.aborted && !continuity.isProven) await check();
      return;
    } catch (error) {
      await recovery.failed(error, stop);
    }
  }
}

/** Reads through a consumer, or one message at a time if no consumer can be had. */
async function* readAnyWay(
  js: JetStream,
  { config }: StreamInfo,
  stretch: Stretch,
  continuity: Continuity,
  stop: AbortSignal | undefined,
): AsyncGenerator<Step> {
  const oneByOne = (): AsyncGenerator<Step> => readOneByOne(js, config.name, stretch, continuity, stop);
  // On a work-queue or interest stream, a consumer's deliveries would remove messages.
  if (config.retention !== "limits") return yield* oneByOne();
  try {
    yield* readByConsumer(js, config.name, stretch, stop);
  } catch (obstacle) {
    const forbidden = obstacle instanceof PermissionRefused &&
      obstacle.subject?.includes(".CONSUMER.CREATE.");
    if (!forbidden && !hasCode(obstacle, CODES.tooManyConsumers)) throw obstacle;
    try {
      yield* oneByOne();
    } catch (error) {
      unlessForbidden(error);
      throw forbidden ? obstacle : new Unavailable(phrase`${messageOf(obstacle)} (max_consumers)`);
    }
  }
}

async function* readOneByOne(
  js: JetStream,
  stream: string,
  stretch: Stretch,
  continuity: Continuity,
  stop: AbortSignal | undefined,
): AsyncGenerator<Step> {
  let { from } = stretch;
  while (from <= stretch.to && !stop?.aborted) {
    yield { messages: [], lapsed: true };
    const message = await abortable(nextMessage(js, stream, stretch.subjects, from, BY_REQUEST), stop);
    // If the stream was made anew, a consumer would have gone with it. A request is just answered by the new stream.
    if (continuity.hasReconnected) await abortable(continuity.check(), stop);
    if ((message?.stored.seq ?? Infinity) > stretch.to) return;
    if (message) {
      from = message.stored.seq + 1;
      yield { messages: [message] };
    } else {
      yield { messages: [], idleAt: continuity.end };
      await pause(POLL_INTERVAL, stop);
      await abortable(continuity.check(), stop);
    }
  }
}

async function* readByConsumer(
  js: JetStream,
  stream: string,
  stretch: Stretch,
  stop: AbortSignal | undefined,
): AsyncGenerator<Step> {
  const { subjects, to } = stretch;
  let { from } = stretch;
  // The leader is asked, since the consumer may sit on a replica that lags. Undefined if this user may not ask.
  const isOver = async (): Promise<boolean | undefined> => {
    if (from > to) return true;
    if (to === Infinity) return false;
    try {
      const next = await abortable(nextMessage(js, stream, subjects, from, BY_REQUEST), stop);
      return !next || next.stored.seq > to;
    } catch (error) {
      return unlessForbidden(error);
    }
  };
  if (from > to) return;

  const opening = ReadingConsumer.open(js, stream, stretch);
  const consumer = await abortable(opening, stop).catch(async (error) => {
    // A consumer that is just being made would stay on the server until it expires.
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
    for await (const step of consumer.read(stop)) {
      const { messages, lapsed } = step;
      count += messages.length;
      from = Math.max(from, seqAfter(messages, from));
      // The consumer of overlapping subjects has no filter, and has passed over the messages that are not wanted.
      yield { messages: messages.filter(wanted), lapsed, idleAt: messages.at(-1)?.stored.seq ?? step.idleAt };
      if (lapsed || (from <= to && messages.at(-1)?.pending)) continue;
      const isDone = await isOver() ?? await consumer.isDrained(count);
      if (isDone) return;
    }
  } finally {
    await consumer.close();
  }
}

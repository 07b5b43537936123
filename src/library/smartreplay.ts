import { usage } from "../common/errors.ts";
import { isoTime } from "../common/units.ts";
import type { OpenMessage } from "../core/open_message.ts";
import { replay } from "../core/replay.ts";
import type { Range } from "../jetstream/reading/history.ts";
import { checkSubject, widest } from "../nats/subject.ts";
import type { SubscribeOptions } from "./listener.ts";
import { loopOver, type Subscription } from "./loop.ts";
import { type EitherCase, readOptions } from "./options/read.ts";
import {
  type DestructurablePayload,
  lazyEnvelopeOf,
  type LazyPayload,
  type ReceivedEnvelope,
  type ReceiveOptions,
  valuesOf,
} from "./smartreceive.ts";

/** An envelope from a stream. */
export interface StoredEnvelope<P = DestructurablePayload> extends ReceivedEnvelope<P> {
  /** The subject that it is stored under. */
  subject: string;
  /** The stream's name. */
  stream: string;
  /** Its sequence number there. */
  seq: number;
  /** When it was stored, in ISO 8601. */
  stored_at: string;
}

/** Where in a stream reading starts. The limits combine, and without any it is at the first message. */
export interface StartOptions extends Omit<SubscribeOptions, "queue" | "max_pending"> {
  /** The stream's name. Default: the one that holds the subjects. */
  stream?: string;
  /** A `Date`, milliseconds since 1970, ISO 8601, or how long ago, such as `"10m"`. */
  since?: Date | number | string;
  /** From this sequence number. */
  from_seq?: number;
  /** Only so many from the end. */
  last?: number;
  /** Only the newest of each subject. Default: false. */
  last_per_subject?: boolean;
}

/** Options of {@link smartreplay}. */
export interface ReplayOptions extends StartOptions {
  /** Only what was stored up to this time, in any form that `since` takes. */
  until?: Date | number | string;
  /** Go on with live messages, with no gap and no duplicate. Default: false. */
  follow?: boolean;
}

/** The range that checked options name. */
export function rangeOf(given: string | readonly string[], options: ReplayOptions): Range {
  const subjects: readonly string[] = Array.isArray(given) ? given : [given];
  if (subjects.length === 0) throw usage("there must be a subject to read");
  for (const subject of subjects) checkSubject(subject, "subscribe");
  return {
    subjects: widest(subjects),
    since: options.since as number | undefined,
    until: options.until as number | undefined,
    fromSeq: options.from_seq,
    last: options.last,
    lastPerSubject: options.last_per_subject,
    follow: options.follow,
  };
}

function withPlace<P>(envelope: ReceivedEnvelope<P>, opened: OpenMessage): StoredEnvelope<P> {
  const { stream, seq, time } = opened.received.message.stored!;
  return { ...envelope, subject: opened.subject, stream, seq, stored_at: isoTime(time) };
}

/** A message from a stream, with its payloads fetched. */
export async function storedValuesOf(opened: OpenMessage, options: ReceiveOptions): Promise<StoredEnvelope> {
  return withPlace(await valuesOf(opened, options), opened);
}

function readHistory<T>(
  subject: string | readonly string[],
  options: EitherCase<ReplayOptions> | undefined,
  valueOf: (opened: OpenMessage, options: ReceiveOptions) => Promise<T>,
  lazy: boolean,
): Subscription<T> & Promise<Subscription<T>> {
  return loopOver(() => {
    const settings = readOptions<ReplayOptions>(options);
    const range = rangeOf(subject, settings);
    return {
      options: settings,
      finite: !range.follow,
      lazy,
      async open({ endpoints, missed }) {
        const { source } = await replay(endpoints, { range, stream: settings.stream }, missed);
        return { source, valueOf };
      },
    };
  });
}

/**
 * Reads history from a stream, up to its end as it stood at the start. Looking removes nothing. A message that cannot
 * be read, or leaves the stream first, goes to `on_error`. Without that option or `follow`, the first such error is also
 * thrown at the end.
 *
 * ```ts ignore
 * for await (const { seq, payloads } of smartreplay("health.>", { since: "10m" })) console.log(seq, payloads);
 * ```
 */
export function smartreplay(
  subject: string | readonly string[],
  options?: EitherCase<ReplayOptions>,
): Subscription<StoredEnvelope> & Promise<Subscription<StoredEnvelope>> {
  return readHistory(subject, options, storedValuesOf, false);
}

/**
 * Like {@link smartreplay}, but fetches nothing until a payload is opened. So a link that is slow or dead holds up
 * nothing else. The loop's end cancels its downloads.
 */
export function smartreplay_stream(
  subject: string | readonly string[],
  options?: EitherCase<ReplayOptions>,
): Subscription<StoredEnvelope<LazyPayload>> & Promise<Subscription<StoredEnvelope<LazyPayload>>> {
  const valueOf = (opened: OpenMessage, settings: ReceiveOptions): Promise<StoredEnvelope<LazyPayload>> =>
    Promise.resolve(withPlace(lazyEnvelopeOf(opened, settings), opened));
  return readHistory(subject, options, valueOf, true);
}

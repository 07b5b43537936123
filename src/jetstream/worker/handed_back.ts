// The server counts every delivery of a message. One that a worker hands back, because the worker stops or its store is
// away, is not a try of the job. So the worker notes those in the durable's metadata, for whoever gets the job next.
import type { ConsumerInfo } from "@nats-io/jetstream";
import { HANDED_BACK } from "../durable_record.ts";

/** The most spans to remember. */
const MOST_SPANS = 100;

/** The messages from `first` to `last` were handed back so many times. Any between that were not gain a try. */
interface Span {
  first: number;
  last: number;
  times: number;
}

function spansOf({ config }: ConsumerInfo): Span[] {
  const found = (config.metadata?.[HANDED_BACK] ?? "").matchAll(/(\d+)-(\d+)x(\d+)/g);
  return [...found].map(([, first, last, times]) => ({ first: +first, last: +last, times: +times }));
}

/** How many deliveries of a message were handed back. */
export function timesHandedBack(durable: ConsumerInfo, seq: number): number {
  const spans = spansOf(durable).filter(({ first, last }) => first <= seq && seq <= last);
  return spans.reduce((sum, { times }) => sum + times, 0);
}

/** A durable's metadata, once these messages have been handed back too. */
export function withHandedBack(durable: ConsumerInfo, seqs: readonly number[]): Record<string, string> {
  const first = seqs.reduce((least, seq) => Math.min(least, seq));
  const last = seqs.reduce((most, seq) => Math.max(most, seq));
  const spans = spansOf(durable).filter((span) => span.last > durable.ack_floor.stream_seq);
  const same = spans.find((span) => span.first === first && span.last === last);
  if (same) same.times++;
  else spans.push({ first, last, times: 1 });
  const text = spans.slice(-MOST_SPANS).map((span) => `${span.first}-${span.last}x${span.times}`).join(" ");
  return { ...durable.config.metadata, [HANDED_BACK]: text };
}

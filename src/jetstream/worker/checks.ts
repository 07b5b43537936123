// A worker's defaults, and what it refuses before it takes a message.
import type { StreamInfo } from "@nats-io/jetstream";
import { DEFAULT_BACKOFF } from "../../common/wait.ts";
import { usage } from "../../common/errors.ts";
import { byAudience, option, phrase } from "../../common/phrase.ts";
import { overlaps } from "../../nats/subject.ts";

/** Tries of a failing message, unless the user says otherwise. */
export const DEFAULT_MAX_DELIVER = 5;

/** The milliseconds before a failed job's first retry, and the most before any. */
export interface RetryDelays {
  baseDelay: number;
  maxDelay: number;
}

/** A follower's job outlasts a short outage of what it depends on. A worker that is to end does not wait so long. */
export function retryDelays(follow: boolean, given: Partial<RetryDelays>): RetryDelays {
  const usual = follow ? { baseDelay: 5000, maxDelay: 300_000 } : DEFAULT_BACKOFF;
  return { baseDelay: given.baseDelay ?? usual.baseDelay, maxDelay: given.maxDelay ?? usual.maxDelay };
}

export function checkDeadLetter(deadLetter: string, subjects: readonly string[]): void {
  if (!subjects.some((subject) => overlaps(subject, deadLetter))) return;
  throw usage(
    "the worker would read its own dead letters",
    phrase`Give ${option("dead-letter")} a subject that it does not replay.`,
  );
}

/** Throws for a stream that deletes what is done. */
export function checkKeeps({ config: { name, retention } }: StreamInfo): void {
  if (retention === "limits") return;
  const looking = byAudience({ command: phrase`Leave out ${option("durable")}`, library: "Use smartreplay" });
  throw usage(
    phrase`${option("durable")} would remove messages from ${name}, whose retention is ${retention}`,
    phrase`${looking} to look, or add ${option("consume")} to work on it.`,
  );
}

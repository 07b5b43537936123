// What a durable's worker does while a store cannot be reached, is busy or is full. That is no fault of its job.
import { backoffDelay, pause } from "../common/wait.ts";
import { BridgeError, hintOf, isCausedBy, messageOf, Outage } from "../common/errors.ts";
import { phrase } from "../common/phrase.ts";

/** The waits between attempts, each of which has the retries of a transfer too. */
const DELAYS = { maxRetries: Infinity, baseDelay: 1000, maxDelay: 5000 };
/** Milliseconds between mentions of an outage that goes on. */
const NEXT_NOTICE = 60_000;

/** Runs an attempt, and repeats it for as long as it meets an outage. */
export type Outlast = <T>(attempt: () => Promise<T>) => Promise<T>;

/** Hears of an outage that jobs wait for. */
export interface OutageListener {
  waiting(error: BridgeError): void;
  over?(): void;
}

/** Thrown for a job that was waiting for a store when its worker stopped. */
export class Abandoned extends Error {}

/** Gives what keeps jobs waiting through an outage, until `stop`. */
export function outlasting(listener: OutageListener, stop: AbortSignal): Outlast {
  let waitingJobs = 0;
  let noticeAt = 0;
  const mention = (error: unknown): void => {
    if (Date.now() < noticeAt) return;
    noticeAt = Date.now() + NEXT_NOTICE;
    const text = phrase`${messageOf(error)}; the job stays reserved, and goes on when the store is back`;
    listener.waiting(new BridgeError("store", text, { cause: error, hint: hintOf(error) }));
  };
  return async (attempt) => {
    let retries = 0;
    try {
      while (true) {
        try {
          const result = await attempt();
          if (retries > 0 && waitingJobs === 1) listener.over?.();
          return result;
        } catch (error) {
          if (!isCausedBy(error, Outage)) throw error;
          mention(error);
        }
        if (retries === 0) waitingJobs++;
        retries++;
        await pause(backoffDelay(DELAYS, retries - 1), stop);
        if (stop.aborted) throw new Abandoned();
      }
    } finally {
      if (retries > 0) waitingJobs--;
      if (retries > 0 && waitingJobs === 0) noticeAt = 0;
    }
  };
}

import { backoffDelay } from "../common/backoff.ts";
import { BridgeError, hintOf, messageOf } from "../common/errors.ts";
import { phrase } from "../common/phrase.ts";
import { formatDuration, plural } from "../common/units.ts";
import { pause } from "../common/wait.ts";
import { Transient } from "./errors.ts";
import type { Transfer } from "./store.ts";

/** The longest `Retry-After` that is waited out. */
const LONGEST_RETRY_AFTER = 120_000;

/** Waits before retry number `retry` (from 0), or throws `error` if there should be none. */
export async function waitToRetry(error: unknown, retry: number, transfer: Transfer): Promise<void> {
  transfer.signal?.throwIfAborted();
  if (!(error instanceof Transient)) throw error;
  const tooLong = error.retryAfter > Math.max(LONGEST_RETRY_AFTER, transfer.maxDelay);
  if (retry >= transfer.maxRetries || tooLong) {
    const why = tooLong
      ? `it asks to wait ${formatDuration(error.retryAfter)}`
      : plural(retry + 1, "attempt");
    throw new BridgeError("store", phrase`${messageOf(error)} (${why})`, {
      cause: error,
      hint: hintOf(error),
    });
  }
  const delay = Math.max(error.retryAfter, backoffDelay(transfer, retry));
  transfer.reporter.trace?.("", phrase`${messageOf(error)}; trying again in ${formatDuration(delay)}`);
  await pause(delay, transfer.signal);
  transfer.signal?.throwIfAborted();
}

/** Runs `attempt` until it succeeds, fails for good, or runs out of retries. */
export async function retrying<T>(
  transfer: Transfer,
  attempt: () => Promise<T>,
  repeatable: () => boolean = () => true,
): Promise<T> {
  for (let retry = 0;; retry++) {
    try {
      return await attempt();
    } catch (error) {
      await waitToRetry(error, retry, repeatable() ? transfer : { ...transfer, maxRetries: 0 });
    }
  }
}

import { backoffDelay } from "../common/backoff.ts";
import { BridgeError, hintOf, messageOf } from "../common/errors.ts";
import { phrase } from "../common/phrase.ts";
import { formatDuration, plural } from "../common/units.ts";
import { pause } from "../common/wait.ts";
import { Transient } from "./errors.ts";
import type { Transfer } from "./store.ts";
import { MENTION_AFTER } from "./traffic.ts";

/** The longest `Retry-After` that is waited out. */
const LONGEST_RETRY_AFTER = 120_000;

/** Milliseconds for which a busy store is waited for without using a retry. */
const LONGEST_BUSY = 10 * 60_000;

/** The failures of one request, and the waits after them. */
export class Retries {
  #transfer: Transfer;
  #failures = 0;
  #used = 0;
  #firstFailureAt: number | undefined;

  constructor(transfer: Transfer) {
    this.#transfer = transfer;
  }

  /** Waits before the next attempt, or throws `error` if there should be none. */
  async wait(error: unknown, repeatable = true): Promise<void> {
    const { signal, maxDelay, maxRetries, reporter, traffic } = this.#transfer;
    signal?.throwIfAborted();
    if (!(error instanceof Transient)) throw error;
    this.#firstFailureAt ??= performance.now();
    const waited = performance.now() - this.#firstFailureAt;
    const isBusy = error.crowded || (error.toldToWait && maxRetries > 0);
    if (!isBusy || waited > LONGEST_BUSY) this.#used++;
    this.#failures++;
    if (error.retryAfter > Math.max(LONGEST_RETRY_AFTER, maxDelay)) {
      throw lastFailure(error, `it asks to wait ${formatDuration(error.retryAfter)}`);
    }
    if (this.#used > maxRetries || !repeatable) throw lastFailure(error, plural(this.#failures, "attempt"));
    const delay = Math.max(error.retryAfter, backoffDelay(this.#transfer, this.#failures - 1));
    const text = phrase`${messageOf(error)}; trying again in ${formatDuration(delay)}`;
    reporter.trace?.("", text);
    if (Math.max(waited, delay) >= MENTION_AFTER) traffic.mentionWait(reporter, text);
    await pause(delay, signal);
    signal?.throwIfAborted();
  }
}

function lastFailure(error: Transient, why: string): BridgeError {
  return new BridgeError("store", phrase`${messageOf(error)} (${why})`, {
    cause: error,
    hint: hintOf(error),
  });
}

/** Runs `attempt` until it succeeds, fails for good, or runs out of retries. It is told how many came before it. */
export async function retrying<T>(
  transfer: Transfer,
  attempt: (earlier: number) => Promise<T>,
  repeatable: () => boolean = () => true,
): Promise<T> {
  const retries = new Retries(transfer);
  for (let earlier = 0;; earlier++) {
    try {
      return await attempt(earlier);
    } catch (error) {
      await retries.wait(error, repeatable());
    }
  }
}

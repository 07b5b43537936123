import { backoffDelay } from "../common/backoff.ts";
import { BridgeError, type BridgeErrorOptions } from "../common/errors.ts";
import { formatDuration, plural } from "../common/units.ts";
import { pause } from "../common/wait.ts";
import type { Transfer } from "./store.ts";

/** A store's failure that another try may get past. */
export class Transient extends BridgeError {
  /** Milliseconds that the server asked to be left alone. */
  readonly retryAfter: number;

  /** Makes the error. */
  constructor(message: string, options: BridgeErrorOptions & { retryAfter?: number } = {}) {
    super("store", message, options);
    this.retryAfter = options.retryAfter ?? 0;
  }
}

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
    throw new BridgeError("store", `${error.message} (${why})`, { cause: error, hint: error.hint });
  }
  const delay = Math.max(error.retryAfter, backoffDelay(transfer, retry));
  transfer.reporter.trace?.("", `${error.message}; trying again in ${formatDuration(delay)}`);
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

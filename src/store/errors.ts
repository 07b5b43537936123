// The failures of a store that its callers tell apart, and trying again after those that may pass.
import { backoffDelay, pause } from "../common/wait.ts";
import {
  BridgeError,
  type BridgeErrorOptions,
  hintOf,
  messageOf,
  Outage,
  Permanent,
} from "../common/errors.ts";
import { byAudience, option, phrase, type Text } from "../common/phrase.ts";
import type { Reporter } from "../common/reporter.ts";
import { formatDuration, plural } from "../common/units.ts";
import type { Terms, Transfer } from "./store.ts";
import { MENTION_AFTER } from "./traffic.ts";

/** What follows a store's word that it is full. */
export const PRUNE_ADVICE = "`natsbridge store prune` deletes the uploads that no message names";

/** A failure that another try may get past. */
export class Transient extends Outage {
  /** Milliseconds that the server asked to be left alone. */
  readonly retryAfter: number;
  /** The server has no fault, but no room yet, and has said when to come back. */
  toldToWait = false;
  /** An earlier request of the same command was still under way, so the server may just take no more at once. */
  crowded = false;

  constructor(message: Text, options: BridgeErrorOptions & { retryAfter?: number } = {}) {
    super("store", message, options);
    this.retryAfter = options.retryAfter ?? 0;
  }
}

/** The store says that it does not have the upload behind a link. */
export class Gone extends Permanent {
  constructor(message: Text, options?: BridgeErrorOptions) {
    super("store", message, options);
  }
}

/** For a store that keeps a link only `limit` milliseconds: throws, or warns if the terms take the longest. */
export function settleForLess(store: string, limit: number, terms: Terms, reporter: Reporter): void {
  const most = formatDuration(limit);
  const problem = `${store} keeps links for ${most} at most`;
  const lower = phrase`${option("ttl")} to ${byAudience({ command: most, library: String(limit) })}`;
  if (terms.byUser) throw new BridgeError("store", problem, { hint: phrase`Lower ${lower}.` });
  const needed = terms.ttl === Infinity ? "ever" : formatDuration(terms.ttl!);
  const shortfall = `${problem}, and the stream needs this one for ${needed}`;
  if (terms.orLongest) return reporter.warn(`${shortfall}; the message will outlive its link`);
  const maxAge = byAudience({ command: option("max-age"), library: "max_age" });
  throw new BridgeError("store", shortfall, {
    hint:
      phrase`A link needs the stream's ${maxAge} and a day. Make that fit the store's limit, or set ${lower} to let the link end first.`,
  });
}

/** Adds to a dead link's error whether it has expired, if its sender said when it would. */
export function withExpiry(error: Gone, expires: unknown): Gone {
  const time = typeof expires === "string" ? Date.parse(expires) : NaN;
  if (Number.isNaN(time)) return error;
  const when = new Date(time).toISOString();
  const verdict = time <= Date.now() ? `it expired at ${when}` : `it was to last until ${when}`;
  return new Gone(phrase`${messageOf(error)}; ${verdict}`, { cause: error, hint: hintOf(error) });
}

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

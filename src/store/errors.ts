// The failures of a store that its callers tell apart.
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
import { formatDuration } from "../common/units.ts";
import type { Terms } from "./store.ts";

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
  const lower = phrase`${option("ttl")} to ${most}`;
  if (terms.byUser) throw new BridgeError("store", problem, { hint: phrase`Lower ${lower}.` });
  const needed = terms.ttl === Infinity ? "ever" : formatDuration(terms.ttl!);
  const shortfall = `${problem}, and the stream needs this one for ${needed}`;
  if (terms.orLongest) return reporter.warn(`${shortfall}; the message will outlive its link`);
  const maxAge = byAudience({ command: option("max-age"), library: "max_age" });
  throw new BridgeError("store", shortfall, {
    hint:
      phrase`Raise the store's limit, give the stream a shorter ${maxAge}, or set ${lower} to let the link end first.`,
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

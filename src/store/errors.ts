// The failures of a store that its callers tell apart.
import { type BridgeErrorOptions, hintOf, messageOf, Outage, Permanent } from "../common/errors.ts";
import { phrase, type Text } from "../common/phrase.ts";

/** A failure that another try may get past. */
export class Transient extends Outage {
  /** Milliseconds that the server asked to be left alone. */
  readonly retryAfter: number;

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

/** Adds to a dead link's error whether it has expired, if its sender said when it would. */
export function withExpiry(error: Gone, expires: unknown): Gone {
  const time = typeof expires === "string" ? Date.parse(expires) : NaN;
  if (Number.isNaN(time)) return error;
  const when = new Date(time).toISOString();
  const verdict = time <= Date.now() ? `it expired at ${when}` : `it was to last until ${when}`;
  return new Gone(phrase`${messageOf(error)}; ${verdict}`, { cause: error, hint: hintOf(error) });
}

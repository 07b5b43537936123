// The failures of a store that its callers tell apart.
import { BridgeError, type BridgeErrorOptions } from "../common/errors.ts";
import type { Text } from "../common/phrase.ts";

/** A failure that another try may get past. */
export class Transient extends BridgeError {
  /** Milliseconds that the server asked to be left alone. */
  readonly retryAfter: number;

  constructor(message: Text, options: BridgeErrorOptions & { retryAfter?: number } = {}) {
    super("store", message, options);
    this.retryAfter = options.retryAfter ?? 0;
  }
}

/** The store says that it does not have the upload behind a link. */
export class Gone extends BridgeError {
  constructor(message: Text) {
    super("store", message);
  }
}

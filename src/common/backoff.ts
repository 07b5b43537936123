/** How often and how patiently to try again. */
export interface Backoff {
  /** Tries after the first. */
  maxRetries: number;
  /** The first wait, in milliseconds. Each later one is twice as long. */
  baseDelay: number;
  /** The longest wait, in milliseconds. */
  maxDelay: number;
}

/** The defaults that all NATSBridge libraries share. */
export const DEFAULT_BACKOFF: Backoff = { maxRetries: 5, baseDelay: 100, maxDelay: 5000 };

/** The wait before retry number `retry` (from 0): between half and all of the exponential step. */
export function backoffDelay({ baseDelay, maxDelay }: Backoff, retry: number): number {
  return Math.min(maxDelay, baseDelay * 2 ** Math.min(retry, 40)) * (0.5 + Math.random() / 2);
}

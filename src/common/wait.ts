/** The longest delay that `setTimeout` takes without firing at once. */
const LONGEST = 2 ** 31 - 1;

/** Calls `action` after `ms`, or never for `Infinity`. Returns the function that cancels it. */
export function after(ms: number, action: () => void): () => void {
  if (ms === Infinity) return () => {};
  let cancelRest = (): void => {};
  const timer = ms > LONGEST
    ? setTimeout(() => cancelRest = after(ms - LONGEST, action), LONGEST)
    : setTimeout(action, Math.max(0, ms));
  return () => {
    clearTimeout(timer);
    cancelRest();
  };
}

/** Calls `action` when `signal` aborts, or now if it has. Returns the function that cancels it. */
export function onAbort(signal: AbortSignal | undefined, action: () => void): () => void {
  if (signal?.aborted) action();
  else signal?.addEventListener("abort", action, { once: true });
  return () => signal?.removeEventListener("abort", action);
}

/** Settles like `promise`, unless `signal` aborts first. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const cancel = onAbort(signal, () => reject(signal.reason));
    promise.then(resolve, reject).finally(cancel);
  });
}

/** Passes items through, and throws when `signal` aborts, even while it waits for one. */
export async function* untilAborted<T>(
  items: AsyncIterable<T>,
  signal: AbortSignal | undefined,
): AsyncGenerator<T> {
  const iterator = items[Symbol.asyncIterator]();
  try {
    while (true) {
      const next = await abortable(iterator.next(), signal);
      if (next.done) return;
      yield next.value;
    }
  } finally {
    // It is not waited for, since it comes only after any read that is under way.
    iterator.return?.().catch(() => {});
  }
}

/** Settles like `promise`, unless `ms` pass first. */
export function deadline<T>(promise: Promise<T>, ms: number, late: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = after(ms, () => reject(late()));
    promise.then(resolve, reject).finally(cancel);
  });
}

/** A condition variable: one party waits until another has changed something. For a queue, see `Channel`. */
export class Condition {
  #waiters = new Set<() => void>();

  /** Ends every current wait. */
  notify(): void {
    for (const wake of [...this.#waiters]) wake();
  }

  /** Calls `listener` at every {@link notify}. Returns the function that stops it. */
  watch(listener: () => void): () => void {
    this.#waiters.add(listener);
    return () => this.#waiters.delete(listener);
  }

  /** Waits until `holds` is true, but no longer than `ms` or than `signal` allows. Gives whether it is. */
  async until(holds: () => boolean, ms: number = Infinity, signal?: AbortSignal): Promise<boolean> {
    const end = performance.now() + ms;
    while (!holds()) {
      const left = end - performance.now();
      if (left <= 0 || signal?.aborted) return false;
      await this.wait(left, signal);
    }
    return true;
  }

  /** Waits for {@link notify}, `ms`, or `signal`, whichever is first. It never rejects. */
  wait(ms: number, signal?: AbortSignal): Promise<void> {
    if (signal?.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = (): void => {
        this.#waiters.delete(wake);
        cancelTimer();
        cancelAbort();
        resolve();
      };
      const cancelTimer = after(ms, wake);
      const cancelAbort = onAbort(signal, wake);
      this.#waiters.add(wake);
    });
  }
}

/** Waits `ms`, or less if `signal` aborts. It never rejects. */
export function pause(ms: number, signal?: AbortSignal): Promise<void> {
  return new Condition().wait(ms, signal);
}

/** Marks a promise as one that is awaited later, so that an early rejection is not an unhandled one. */
export function markHandled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}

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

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

/** Settles like `promise`, unless `ms` pass first. */
export function deadline<T>(promise: Promise<T>, ms: number, late: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = after(ms, () => reject(late()));
    promise.then(resolve, reject).finally(cancel);
  });
}

/** Lets one party wait until another has changed something. */
export class Wakeup {
  #waiters = new Set<() => void>();

  /** Ends every current wait. */
  notify(): void {
    if (this.#waiters.size > 0) { for (const wake of [...this.#waiters]) wake(); }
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
  return new Wakeup().wait(ms, signal);
}

/** Marks a promise as one that is awaited later, so that an early rejection is not an unhandled one. */
export function later<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}

import { after } from "../common/wait.ts";

/** A timer that counts only the time spent waiting for messages, and not the time spent on them. */
export class IdleTimer {
  #limit: number;
  #expired: () => void;
  #waited = 0;
  #since = 0;
  #cancel: (() => void) | undefined;

  /** Calls `expired` once it has run for `limit` milliseconds in all. */
  constructor(limit: number, expired: () => void) {
    this.#limit = limit;
    this.#expired = expired;
  }

  /** Goes on counting. */
  start(): void {
    this.#since = performance.now();
    this.#cancel = after(this.#limit - this.#waited, this.#expired);
  }

  /** Stops counting, and keeps the count. */
  pause(): void {
    if (!this.#cancel) return;
    this.#cancel();
    this.#cancel = undefined;
    this.#waited += performance.now() - this.#since;
  }

  /** Forgets the time so far. */
  reset(): void {
    this.#waited = 0;
  }
}

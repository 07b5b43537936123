import { MiB } from "../common/limits.ts";

/** What every connection may have, however many others are stalled. */
const MINIMUM = 64 * 1024;
/** What busy connections share beyond that. With 256 minimal windows, it is half a server's usual `max_pending`. */
const SHARED = 16 * MiB;
/** One connection borrows at most this part of what is left, so that late ones get some too. */
const PART = 1 / 8;

/** The bytes that the windows of one process may still borrow. */
export class Allowance {
  free: number = SHARED;
}

/** How much the other end of one connection may send that the local reader has not taken. It grows with use. */
export class Window {
  #allowance: Allowance;
  #size = MINIMUM;
  /** Granted, and not yet received. */
  #open = 0;
  /** Received, and not yet written. */
  #held = 0;

  constructor(allowance: Allowance) {
    this.#allowance = allowance;
  }

  /** Counts bytes that have come. False if they were not granted. */
  admit(bytes: number): boolean {
    if (bytes > this.#open) return false;
    this.#open -= bytes;
    this.#held += bytes;
    return true;
  }

  /** Counts bytes that the reader has taken. True once a grant is worth a frame. */
  written(bytes: number): boolean {
    this.#held -= bytes;
    const used = this.#open + this.#held;
    if (used > this.#size / 2) return false;
    const share = Math.floor((this.#allowance.free + this.#size - MINIMUM) * PART);
    this.#resize(Math.max(used, Math.min(2 * this.#size, MINIMUM + share)));
    return true;
  }

  /** The credit to send now. */
  grant(): number {
    const credit = this.#size - this.#open - this.#held;
    this.#open += credit;
    return credit;
  }

  /** Gives back what was borrowed. */
  close(): void {
    this.#resize(MINIMUM);
  }

  #resize(size: number): void {
    this.#allowance.free -= size - this.#size;
    this.#size = size;
  }
}

import { MiB } from "../common/limits.ts";
import type { Lease, Message } from "../nats/message.ts";

const MOST_MESSAGES = 1000;
/** A lease keeps its message in memory. */
const MOST_LEASED_BYTES = 32 * MiB;

/** The messages that one write carries. */
interface Group {
  flushed: Promise<void>;
  count: number;
  leases: Lease[];
  leasedBytes: number;
}

/** Hears how each write ends. */
export interface FlushListener {
  flushed(leases: Lease[]): void;
  failed(error: unknown): void;
}

/** Messages that have been handled, and whose output is not yet flushed. */
export class Unflushed {
  /** How many of them have a lease. */
  leases = 0;
  #count = 0;
  #leasedBytes = 0;
  #newest: Group | undefined;
  #listener: FlushListener;

  constructor(listener: FlushListener) {
    this.#listener = listener;
  }

  get empty(): boolean {
    return this.#count === 0;
  }

  /** True when no further message should be started. */
  get full(): boolean {
    return this.#count >= MOST_MESSAGES || this.#leasedBytes >= MOST_LEASED_BYTES;
  }

  /** Keeps a message until `flushed` settles. Messages in a row mostly share one such promise. */
  add({ lease, data }: Message, flushed: Promise<void>): void {
    const group = this.#newest?.flushed === flushed ? this.#newest : this.#newGroup(flushed);
    group.count++;
    this.#count++;
    if (!lease) return;
    group.leases.push(lease);
    group.leasedBytes += data.length;
    this.leases++;
    this.#leasedBytes += data.length;
  }

  #newGroup(flushed: Promise<void>): Group {
    const group: Group = { flushed, count: 0, leases: [], leasedBytes: 0 };
    this.#newest = group;
    flushed.then(() => {
      this.#remove(group);
      this.#listener.flushed(group.leases);
    }, (error) => {
      this.#remove(group);
      this.#listener.failed(error);
    });
    return group;
  }

  #remove(group: Group): void {
    if (this.#newest === group) this.#newest = undefined;
    this.#count -= group.count;
    this.leases -= group.leases.length;
    this.#leasedBytes -= group.leasedBytes;
  }
}

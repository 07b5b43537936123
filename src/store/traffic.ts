// What all the transfers of one command share: its connections, and its rate.
import type { Chunks } from "../common/bytes.ts";
import { MiB } from "../common/limits.ts";
import type { Text } from "../common/phrase.ts";
import type { Reporter } from "../common/reporter.ts";
import { Condition, pause } from "../common/wait.ts";

/** How many connections a command uses each way, unless it is told otherwise. */
export const DEFAULT_PARALLEL = 8;
export const MOST_PARALLEL = 64;

/** The most bytes that spare connections hold in memory, however many there are. */
const SPARE_BYTES = 96 * MiB;

/** Gives a connection back. It may be called again. */
export type Release = () => void;

function onlyOnce(action: () => void): Release {
  let done = false;
  return () => {
    if (!done) action();
    done = true;
  };
}

/** The connections of one direction. Each transfer has one of its own, and borrows those that are spare. */
export class Connections {
  #limit: number;
  #used = 0;
  #waiting = 0;
  #spareBytes = 0;
  #released = new Condition();

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Waits for a free connection, and takes it. */
  async take(signal: AbortSignal | undefined): Promise<Release> {
    this.#waiting++;
    while (this.#used >= this.#limit && !signal?.aborted) await this.#released.wait(Infinity, signal);
    this.#waiting--;
    signal?.throwIfAborted();
    return this.takeNow();
  }

  /** Takes a connection even if none is free. A download that is being read must not wait for those behind it. */
  takeNow(): Release {
    this.#used++;
    return onlyOnce(() => {
      this.#used--;
      this.#released.notify();
    });
  }

  /** Takes a connection that nobody waits for, if `keep` others stay free. It will hold `bytes` in memory. */
  takeSpare(bytes: number, keep = 0): Release | undefined {
    const free = this.#limit - this.#used - this.#waiting;
    if (free <= keep || this.#spareBytes + bytes > SPARE_BYTES) return undefined;
    this.#spareBytes += bytes;
    const release = this.takeNow();
    return onlyOnce(() => {
      this.#spareBytes -= bytes;
      release();
    });
  }

  /** For a transfer that has a connection: lends that one if it is idle, and otherwise a spare one. */
  lender(): (bytes: number) => Release | undefined {
    let ownIsIdle = true;
    return (bytes) => {
      if (!ownIsIdle) return this.takeSpare(bytes);
      ownIsIdle = false;
      return onlyOnce(() => ownIsIdle = true);
    };
  }
}

/** Milliseconds of unused rate that may be made up for. */
const BURST_TIME = 50;

/** Spaces bytes out to a rate. */
class RateLimit {
  #bytesPerMs: number;
  #paidUntil = 0;

  constructor(bytesPerSecond: number) {
    this.#bytesPerMs = bytesPerSecond / 1000;
  }

  /** Waits for the time that these bytes take, after all that were asked for before. */
  async pass(bytes: number, signal: AbortSignal | undefined): Promise<void> {
    const now = performance.now();
    this.#paidUntil = Math.max(this.#paidUntil, now - BURST_TIME) + bytes / this.#bytesPerMs;
    if (this.#paidUntil > now) await pause(this.#paidUntil - now, signal);
    signal?.throwIfAborted();
  }

  /** The same bytes, in pieces small enough that no server takes a wait for a stall. */
  async *paced(chunks: Chunks, signal: AbortSignal | undefined): Chunks {
    const step = Math.ceil(this.#bytesPerMs * BURST_TIME);
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += step) {
        const piece = chunk.subarray(at, at + step);
        await this.pass(piece.length, signal);
        yield piece;
      }
    }
  }
}

/** A download below this size is over in one round trip. */
const TINY_BYTES = 256 * 1024;

/** Milliseconds of waiting for a store before that is mentioned, and between mentions. */
export const MENTION_AFTER = 3000;
const NEXT_MENTION = 60_000;

/** Uploads and downloads are counted apart, since an upload may be reading from a download. */
export class Traffic {
  readonly parallel: number;
  readonly up: Connections;
  readonly down: Connections;
  readonly rate: RateLimit | undefined;
  /** The HTTP requests that are under way, oldest first, each with its direction and its origin. */
  readonly requests: Map<object, string> = new Map();
  #countsTiny: boolean;
  #mentionAt = 0;

  /** Unless `parallel` is given, tiny downloads do not count toward it. */
  constructor(parallel?: number, bytesPerSecond?: number) {
    this.parallel = parallel ?? DEFAULT_PARALLEL;
    this.up = new Connections(this.parallel);
    this.down = new Connections(this.parallel);
    this.rate = bytesPerSecond ? new RateLimit(bytesPerSecond) : undefined;
    this.#countsTiny = parallel !== undefined;
  }

  /** Tells the user of a wait, once for all the connections that share it. */
  mentionWait(reporter: Reporter, text: Text): void {
    if (performance.now() < this.#mentionAt) return;
    this.#mentionAt = performance.now() + NEXT_MENTION;
    reporter.notice(text);
  }

  /** True if a download of this size takes one of the connections. */
  counts(size = Infinity): boolean {
    return this.#countsTiny || size >= TINY_BYTES;
  }
}

/** Chunks at a transfer's rate. */
export function paced(
  chunks: Chunks,
  { traffic, signal }: { traffic: Traffic; signal?: AbortSignal },
): Chunks {
  return traffic.rate?.paced(chunks, signal) ?? chunks;
}

// The one message loop: from a source, through a handler, to the acknowledgement.
import { BridgeError, isCausedBy, isKind, Outage } from "../common/errors.ts";
import { pool } from "../common/pool.ts";
import { after, Condition, onAbort } from "../common/wait.ts";
import type { Demand, Lease, Message, MessageSource } from "../nats/message.ts";
import { collectingGarbage } from "../os/garbage.ts";
import { errorToTell } from "./cleartext.ts";
import { FetchAhead, type FetchingAhead } from "./fetch_ahead.ts";
import type { Opener, OpenMessage } from "./open_message.ts";
import { Abandoned, type OutageListener, type Outlast, outlasting } from "./outages.ts";
import { Unflushed } from "./unflushed.ts";
import type { Received } from "./unpack.ts";

/**
 * Does the work for one message. If its output is still on its way, it gives the promise of that, and the message is
 * acknowledged only then. A failure of `flushed` ends the consuming.
 */
export type Handler = (message: OpenMessage) => Promise<void | { flushed: Promise<void> }>;

/** A message that could not be read, or whose handler threw. */
export interface Failure {
  message: Message;
  /** Undefined if it could not be read. */
  received: Received | undefined;
  error: unknown;
  /** The error as it may be sent to others. */
  told: BridgeError;
  /** False if it will be delivered again. */
  final: boolean;
  /** Says where the job went after its last try, such as to which dead letters. */
  note?: string;
}

/** When consuming ends, and how much of it happens at once. */
export interface Pace {
  /** End after this many messages. Default: never. */
  count?: number;
  /** End after this many milliseconds without one. Default: never. */
  wait?: number;
  /** The wait does not start again with each message. Default: false. */
  waitOnce?: boolean;
  /** Messages to handle at once. Default: 1. */
  concurrency?: number;
}

/** Output that is written only at the end. No message is acknowledged before that. */
interface Gathering {
  /** Writes it. */
  finish(): Promise<void>;
  /** The most jobs to keep reserved. Consuming ends at that many, with the reason `full`. */
  mostLeases: number;
}

/** How messages are read before a handler gets them. */
export interface MessageReader {
  /** Reads a message. A message that it rules out is acknowledged, and does not count. */
  open: Opener;
  /** Default: each link is fetched when the handler reads it. */
  ahead?: FetchingAhead;
  /** Whether a message that cannot be read counts toward `count`. Default: true. */
  countsUnreadable?: boolean;
}

/** How to consume. */
interface ConsumeOptions extends Pace, MessageReader {
  /** Ends the source. What it has already received is still handled. */
  stop?: AbortSignal;
  /** After `stop`, leave any message that a stream or a file still has. Default: false. */
  leavesStored?: boolean;
  /** Starts no further message, and its reason is thrown. */
  abort?: AbortSignal;
  /** Default: each message has its own output. */
  gathering?: Gathering;
  /** Set if a leased message is to wait while a store is away. Default: that ends the consuming, and is thrown. */
  outages?: OutageListener;
  /** Hears of each failed message, after which the next is taken. */
  onFailure(failure: Failure): void | Promise<void>;
  /** Hears that a message has been dealt with: handled, failed or passed over. */
  onSettled?(message: Message): void;
  /** True for an error that ends the consuming, and is thrown. Default: any that is not the message's own fault. */
  isFatal?(error: unknown): boolean;
}

/** Why consuming ended, and after how many messages, those that failed for good included. */
export interface Ending {
  reason: "count" | "wait" | "stop" | "source" | "full";
  taken: number;
}

/** An error that ends the consuming whatever its kind. Its message is neither acknowledged nor counted as failed. */
export class Fatal extends BridgeError {}

function isNotTheMessagesFault(error: unknown): boolean {
  return error instanceof Fatal || !isKind(error, "data", "store", "handler");
}

/**
 * Gives each message of `source` to `handler`, in order. It resolves or throws only when every handler that it started
 * has ended, and every message whose output was flushed has been acknowledged.
 */
export function consume(source: MessageSource, handler: Handler, options: ConsumeOptions): Promise<Ending> {
  if (!options.ahead) return new Consumer(handler, options).run(source);
  const ahead = new FetchAhead(options.open, options.ahead, options.abort);
  return new Consumer(handler, { ...options, open: ahead.open }).run(ahead.wrap(source));
}

function bytesIn(batch: Message[]): number {
  return batch.reduce((sum, { data }) => sum + data.length, 0);
}

class Consumer implements Demand {
  #handler: Handler;
  #options: ConsumeOptions;
  #count: number;
  #taken = 0;
  #running = 0;
  #changed = new Condition();
  #stopping = new AbortController();
  /** Aborts when no message is to wait for a store any longer. */
  #leaving = new AbortController();
  #outlast: Outlast | undefined;
  /** The acknowledgements that wait for gathered output. */
  #gathered: (() => void)[] = [];
  #fatal: { error: unknown } | undefined;
  #unflushed = new Unflushed({
    flushed: (leases) => {
      for (const lease of leases) lease.ack();
      this.#changed.notify();
    },
    failed: (error) => this.#end(error),
  });

  constructor(handler: Handler, options: ConsumeOptions) {
    this.#handler = handler;
    this.#options = options;
    this.#count = options.count ?? Infinity;
    this.#outlast = options.outages && outlasting(options.outages, this.#leaving.signal);
  }

  get wanted(): number {
    const leases = (this.#options.gathering?.mostLeases ?? Infinity) - this.#gathered.length;
    return this.#unflushed.full ? 0 : Math.min(leases, this.#count - this.#taken);
  }

  get flushing(): number {
    return this.#unflushed.leases + this.#gathered.length;
  }

  watch(listener: () => void): () => void {
    return this.#changed.watch(listener);
  }

  async run(source: MessageSource): Promise<Ending> {
    const { stop, concurrency = 1 } = this.#options;
    const unlink = onAbort(stop, () => {
      this.#stopping.abort("stop");
      this.#leaving.abort();
    });
    await pool(this.#messages(source), concurrency, (message) => this.#take(message));
    await this.#changed.until(() => this.#unflushed.empty);
    unlink();
    await this.#finishGathering();
    if (this.#fatal) throw this.#fatal.error;
    const reason = this.#taken >= this.#count ? "count" : this.#stopping.signal.reason ?? "source";
    return { reason, taken: this.#taken };
  }

  /** What was gathered before a failure is still written, since a subscription could not give it again. */
  async #finishGathering(): Promise<void> {
    const { gathering, abort } = this.#options;
    if (!gathering || abort?.aborted || (this.#fatal && this.#taken === 0)) return;
    try {
      await gathering.finish();
      for (const ack of this.#gathered.splice(0)) ack();
    } catch (error) {
      this.#end(error);
    }
  }

  #end(error: unknown): void {
    this.#fatal ??= { error };
    this.#stopping.abort();
    this.#leaving.abort();
    this.#changed.notify();
  }

  /** Yields each message when it may start. The pool comes back for the next when it has a free place. */
  async *#messages(source: MessageSource): AsyncGenerator<Message> {
    const { wait = Infinity, waitOnce, concurrency = 1, abort } = this.#options;
    const idle = new IdleTimer(wait, () => this.#stopping.abort("wait"));
    try {
      idle.start();
      // Writing gathered output takes much memory at the end, so the heap is kept small until then by full collections.
      const collection = { sizeOf: bytesIn, type: this.#options.gathering ? "major" : "minor" } as const;
      for await (const batch of collectingGarbage(source(this.#stopping.signal, this), collection)) {
        idle.pause();
        const before = this.#taken;
        for (const message of batch) {
          if (this.#fatal || this.#leaves(message)) return;
          abort?.throwIfAborted();
          yield message;
          if (!this.#mayGoOn()) await this.#changed.until(() => this.#mayGoOn());
          if (this.#taken >= this.#count) return;
        }
        // A worker that takes one job at a time reserves no more while the reader of its output has stalled.
        if (concurrency === 1) await this.#changed.until(() => this.#unflushed.leases === 0);
        if (this.#taken > before && !waitOnce) idle.reset();
        idle.start();
      }
    } catch (error) {
      this.#end(error);
    } finally {
      idle.pause();
    }
  }

  #leaves({ stored, line }: Message): boolean {
    const { stop, leavesStored } = this.#options;
    return Boolean(leavesStored && stop?.aborted && (stored || line !== undefined));
  }

  #mayGoOn(): boolean {
    // At `count`, wait for the running messages: one that fails and will be tried again no longer counts.
    if (this.#taken >= this.#count) return this.#running === 0;
    return !this.#unflushed.full || this.#fatal !== undefined;
  }

  /** Handles one message, and never throws. */
  async #take(message: Message): Promise<void> {
    this.#running++;
    try {
      if (message.lease && this.#outlast) await this.#outlast(() => this.#attempt(message));
      else await this.#attempt(message);
    } catch (error) {
      if (!(error instanceof Abandoned)) this.#end(error);
    } finally {
      this.#options.onSettled?.(message);
      this.#running--;
      this.#changed.notify();
    }
  }

  /** Ends with the message done or failed. An error that is not the message's fault is thrown, and leaves the job reserved. */
  async #attempt(message: Message): Promise<void> {
    const { lease } = message;
    let opened: OpenMessage | undefined;
    try {
      if (lease?.spent) throw lease.spent;
      opened = this.#options.open(message);
      if (!opened) return lease?.ack();
      opened.outlast = this.#outlast;
      this.#taken++;
      if (opened.isWanted && !await opened.isWanted()) {
        this.#taken--;
        return lease?.ack();
      }
      const output = await this.#handler(opened);
      if (lease && this.#options.gathering) this.#gather(lease);
      else if (output) this.#unflushed.add(message, output.flushed);
      else lease?.ack();
    } catch (error) {
      if (lease && (error instanceof Abandoned || isCausedBy(error, Outage))) {
        this.#taken--;
        throw error;
      }
      await this.#fail(message, opened, error);
    } finally {
      opened?.close();
    }
  }

  #gather(lease: Lease): void {
    this.#gathered.push(lease.detach());
    if (this.#gathered.length >= this.#options.gathering!.mostLeases) this.#stopping.abort("full");
  }

  async #fail(message: Message, opened: OpenMessage | undefined, error: unknown): Promise<void> {
    const { isFatal = isNotTheMessagesFault, countsUnreadable = true, onFailure } = this.#options;
    if (isFatal(error)) throw error;
    if (!opened && countsUnreadable) this.#taken++;
    const { lease } = message;
    const told = errorToTell(error, opened);
    const fail = (): ReturnType<Lease["fail"]> => lease!.fail(told);
    // Making a dead letter may need a store. Only that step waits through an outage, so the job is not run again.
    const outcome = lease ? await (this.#outlast?.(fail) ?? fail()) : { final: true };
    if (!outcome.final && (opened || countsUnreadable)) this.#taken--;
    await onFailure({ message, received: opened?.received, error, told, ...outcome });
  }
}

/** A timer that counts only the time spent waiting for messages, and not the time spent on them. */
class IdleTimer {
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

import { type Body, chunksOf } from "../../common/bytes.ts";
import { BridgeError, reason } from "../../common/errors.ts";
import { abortable, deadline, markHandled } from "../../common/wait.ts";
import { WriteQueue } from "../../os/write_queue.ts";

/** The reader of stdout has gone, as `head` does. */
export class StdoutClosed extends BridgeError {
  /** Makes the error. */
  constructor() {
    super("other", "stdout was closed before everything was written");
  }
}

/** How long a reader may keep a write waiting once work has been cut short. */
const LAST_WAIT = 500;

/** Where a message's output goes: stdout, or a place in line for it. */
export interface Output {
  /** True if a person is watching. */
  readonly terminal: boolean;
  /** Adds to what will be written. */
  write(data: Uint8Array | string): void;
  /** Writes a body of any size, at the pace at which it is taken. */
  stream(body: Body): Promise<void>;
}

function explain(cause: unknown): never {
  if (cause instanceof Deno.errors.WouldBlock) throw cause;
  if (cause instanceof Deno.errors.BrokenPipe || cause instanceof Deno.errors.ConnectionReset) {
    throw new StdoutClosed();
  }
  throw new BridgeError("other", `cannot write to stdout: ${reason(cause)}`, { cause });
}

/**
 * Standard output. Small writes are gathered, and writing never blocks the process, so that a subscriber keeps
 * reading its socket while stdout is stalled.
 */
export class Stdout implements Output {
  /** True if a person is watching. */
  readonly terminal: boolean = Deno.stdout.isTerminal();
  /** True if what is written is only there to be looked at, so that its reader may leave at any point. */
  mayBeCut = false;
  #signal: AbortSignal;
  #queue: WriteQueue;
  #abandoned = false;
  #stalled = false;
  #flushing: { writing: Promise<void>; flushed: Promise<void> } | undefined;

  /** `signal` ends every wait for a reader that has stalled. `beforeWrite` is called before anything reaches a terminal. */
  constructor(signal: AbortSignal, beforeWrite: () => void) {
    this.#signal = signal;
    this.#queue = new WriteQueue({
      write: (bytes) => {
        if (this.terminal) beforeWrite();
        return Deno.stdout.write(bytes).catch(explain);
      },
    });
  }

  /** True when the writer should wait for {@link flush} before it adds more. */
  get full(): boolean {
    return this.#queue.full;
  }

  /** Adds to what will be written. */
  write(data: Uint8Array | string): void {
    this.#queue.add(data);
  }

  /** Writes a body of any size, at the pace of stdout's reader, each piece as soon as it has come. */
  async stream(body: Body): Promise<void> {
    for await (const chunk of chunksOf(body)) {
      this.#queue.add(chunk);
      if (this.full) await this.room();
    }
  }

  /** Waits until it is no longer {@link full}. */
  async room(): Promise<void> {
    if (this.full) await this.#wait(this.#queue.room());
  }

  /** The output of finished work still goes out after the signal, if the reader takes it. */
  async #wait(writing: Promise<void>): Promise<void> {
    try {
      await abortable(writing, this.#signal);
    } catch (error) {
      if (error !== this.#signal.reason || this.#stalled) throw error;
      await deadline(writing, LAST_WAIT, () => {
        this.#stalled = true;
        return this.#signal.reason;
      });
    }
  }

  /** Settles when all that has been added has been handed to the system, or is undefined if it has been. */
  flushed(): Promise<void> | undefined {
    const writing = this.#abandoned ? undefined : this.#queue.written();
    if (!writing) return undefined;
    // This is called after every message, and one write carries many messages, which then share one promise.
    if (this.#flushing?.writing !== writing) {
      this.#flushing = { writing, flushed: markHandled(this.#wait(writing)) };
    }
    return this.#flushing.flushed;
  }

  /** Waits until all that has been added has been handed to the system. */
  async flush(): Promise<void> {
    await this.flushed();
  }

  /** Forgets what could not be written, for a command that ends well when its reader has gone. */
  abandon(): void {
    this.#abandoned = true;
  }
}

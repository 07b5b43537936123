import { type Body, chunksOf, EMPTY, toBytes } from "../common/bytes.ts";
import { BridgeError, reason } from "../common/errors.ts";
import { writeAll } from "../common/file_io.ts";
import { abortable, later } from "../common/wait.ts";

/** The reader of stdout has gone, as `head` does. */
export class StdoutClosed extends BridgeError {
  /** Makes the error. */
  constructor() {
    super("other", "stdout was closed before everything was written");
  }
}

/** Bytes gathered into one write. */
const BUFFER = 256 * 1024;

/**
 * Standard output. Small writes are gathered until {@link flush}, and writing never blocks the process, so that a
 * subscriber keeps reading its socket while stdout is stalled.
 */
export class Stdout {
  /** True if a person is watching. */
  readonly terminal: boolean = Deno.stdout.isTerminal();
  #signal: AbortSignal;
  #beforeWrite: () => void;
  #room = EMPTY;
  #used = 0;
  #queued = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #writing: Promise<void> = Promise.resolve();

  /** `signal` ends every wait. `beforeWrite` is called before anything reaches a terminal. */
  constructor(signal: AbortSignal, beforeWrite: () => void) {
    this.#signal = signal;
    this.#beforeWrite = beforeWrite;
  }

  /** True when the writer should wait for {@link flush} before it adds more. */
  get full(): boolean {
    return this.#queued > 2 * BUFFER;
  }

  /** Adds to what will be written. */
  write(data: Uint8Array | string): void {
    const bytes = typeof data === "string" ? toBytes(data) : data;
    const large = bytes.length >= BUFFER / 8;
    if (large || this.#used + bytes.length > this.#room.length) this.#sendGathered();
    if (large) return this.#send(bytes);
    if (bytes.length > this.#room.length) this.#room = new Uint8Array(BUFFER);
    this.#room.set(bytes, this.#used);
    this.#used += bytes.length;
    // Should the writer now wait for something else, such as a slow link, this much goes out meanwhile.
    this.#timer ??= setTimeout(() => this.#sendGathered());
  }

  /** Writes a body of any size, at the pace of stdout's reader, each piece as soon as it has come. */
  async stream(body: Body): Promise<void> {
    for await (const chunk of chunksOf(body)) {
      const earlier = this.#writing;
      this.write(chunk);
      this.#sendGathered();
      await abortable(earlier, this.#signal);
    }
  }

  /** Waits until everything has been handed to the system. */
  flush(): Promise<void> {
    this.#sendGathered();
    return this.#queued > 0 ? abortable(this.#writing, this.#signal) : Promise.resolve();
  }

  /** Forgets what could not be written, for a command that ends well when its reader has gone. */
  abandon(): void {
    [this.#used, this.#queued] = [0, 0];
  }

  #sendGathered(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#used === 0) return;
    this.#send(this.#room.subarray(0, this.#used));
    this.#room = this.#room.subarray(this.#used);
    this.#used = 0;
  }

  #send(bytes: Uint8Array): void {
    this.#queued += bytes.length;
    this.#writing = later(this.#writing.then(async () => {
      if (this.terminal) this.#beforeWrite();
      await writeAll(Deno.stdout, bytes).catch((cause) => {
        if (cause instanceof Deno.errors.BrokenPipe || cause instanceof Deno.errors.ConnectionReset) {
          throw new StdoutClosed();
        }
        throw new BridgeError("other", `cannot write to stdout: ${reason(cause)}`, { cause });
      });
      this.#queued -= bytes.length;
    }));
  }
}

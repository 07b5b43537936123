import { MiB } from "../../common/limits.ts";
import { Condition, markHandled } from "../../common/wait.ts";
import type { Child } from "../process/child.ts";

/** How long stdout may stay open and empty after the command has exited. */
const LAST_WAIT = 250;
/** That wait is counted in short steps, so that time in which this process did not run is not taken for an empty pipe. */
const WAIT_STEP = 5;
/** More than a pipe holds: what comes beyond it, after the command has exited, is not the command's. */
const LAST_BYTES = 2 * MiB;

/** A command's stdout, which ends with the command even if a process that it started keeps the pipe open. */
export class CommandOutput {
  /** True once the pipe itself has ended. */
  closed = false;
  #reader: ReadableStreamDefaultReader<Uint8Array>;
  #child: Child;
  #changed = new Condition();
  #beingEnded = false;
  #lateWait = 0;
  #lateBytes = 0;

  constructor(child: Child) {
    this.#child = child;
    this.#reader = child.process.stdout.getReader();
    child.status.then(() => this.#changed.notify());
  }

  /** Goes on reading until `ending`, since a script's trap may print after its shell has died. */
  readThrough(ending: Promise<void>): void {
    this.#beingEnded = true;
    ending.then(() => {
      this.#beingEnded = false;
      this.#changed.notify();
    });
  }

  get #commandOver(): boolean {
    return this.#child.exited && !this.#beingEnded;
  }

  async *chunks(): AsyncGenerator<Uint8Array> {
    while (!this.closed && this.#lateBytes < LAST_BYTES) {
      const chunk = await this.#read();
      if (!chunk) return;
      if (this.#commandOver) this.#lateBytes += chunk.length;
      yield chunk;
    }
  }

  /** The next chunk, or undefined if the pipe has ended or has stayed empty too long after the command. */
  async #read(): Promise<Uint8Array | undefined> {
    let ready = false;
    const reading = markHandled(
      this.#reader.read().finally(() => {
        ready = true;
        this.#changed.notify();
      }),
    );
    while (!ready) {
      if (!this.#commandOver) {
        await this.#changed.wait(Infinity);
        continue;
      }
      if (this.#lateWait >= LAST_WAIT) return undefined;
      const since = performance.now();
      await this.#changed.wait(WAIT_STEP);
      this.#lateWait += Math.min(WAIT_STEP, performance.now() - since);
    }
    const { done, value } = await reading;
    this.closed = done;
    return value;
  }

  /** Reads and drops the rest, so that a trap which prints is neither blocked nor killed by SIGPIPE. */
  async discard(): Promise<void> {
    while (true) {
      const { done } = await this.#reader.read();
      if (done) return;
    }
  }

  close(): void {
    this.#reader.cancel().catch(() => {});
  }
}

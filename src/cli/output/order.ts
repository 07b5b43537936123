// Keeps the output of messages in their order, while the messages themselves are handled side by side.
import { type Body, chunksOf, toBytes } from "../../common/bytes.ts";
import { type Condition, markHandled } from "../../common/wait.ts";
import type { Output, Stdout } from "../process/stdout.ts";
import { HeldBytes, type Piece } from "./held_bytes.ts";

/** Finished messages whose output may wait to be written. */
const MOST_WAITING = 1000;

/** One message's place in the output. */
export interface Turn extends Output {
  /** Says that no more will be written. Settles once all is flushed, or is undefined if there was nothing. */
  end(): Promise<void> | undefined;
}

interface Place {
  held: Piece[];
  /** It is first in line and holds nothing, so it writes straight to stdout. */
  direct: boolean;
  /** Set once it has ended. Called when all that it held has gone to stdout. */
  passed?: () => void;
}

/** Hands out turns. The oldest writes to stdout; what the others write is held, within bounds. */
export class OutputOrder {
  /** Turns that have ended, and whose output is not yet flushed. */
  waiting = 0;
  #stdout: Stdout;
  #changed: Condition;
  #failed: (error: unknown) => void;
  #line = new Set<Place>();
  #bytes = new HeldBytes();
  #advancing = false;
  #failure: unknown;

  /** `changed` is notified when room is freed. `failed` hears when stdout cannot be written. */
  constructor(stdout: Stdout, changed: Condition, failed: (error: unknown) => void) {
    this.#stdout = stdout;
    this.#changed = changed;
    this.#failed = failed;
  }

  /** True when no further message should be started. */
  get full(): boolean {
    return this.waiting >= MOST_WAITING || this.#bytes.full;
  }

  /** The next turn. It must be ended. */
  open(): Turn {
    const place: Place = { held: [], direct: this.#line.size === 0 };
    this.#line.add(place);
    let [wrote, ended] = [false, false];
    let flushed: Promise<void> | undefined;
    const write = (data: Uint8Array | string): void => {
      if (data.length === 0) return;
      wrote = true;
      if (place.direct) this.#stdout.write(data);
      else place.held.push(this.#bytes.keep(typeof data === "string" ? toBytes(data) : data));
    };
    return {
      terminal: this.#stdout.terminal,
      write,
      stream: async (body: Body): Promise<void> => {
        for await (const chunk of chunksOf(body)) {
          while (!place.direct && this.#bytes.full && !this.#failure) await this.#changed.wait(Infinity);
          if (this.#failure) throw this.#failure;
          write(chunk);
          if (place.direct) await this.#stdout.room();
        }
      },
      end: (): Promise<void> | undefined => {
        if (ended) return flushed;
        ended = true;
        if (wrote) flushed = markHandled(this.#flush(place));
        else this.#line.delete(place);
        this.#advance();
        return flushed;
      },
    };
  }

  async #flush(place: Place): Promise<void> {
    this.waiting++;
    try {
      if (!this.#failure) await new Promise<void>((resolve) => place.passed = resolve);
      if (this.#failure) throw this.#failure;
      await this.#stdout.flush();
    } catch (error) {
      this.#fail(error);
      throw error;
    } finally {
      this.waiting--;
      this.#changed.notify();
    }
  }

  /** Writes out what is held, up to the first turn that has not ended. */
  async #advance(): Promise<void> {
    if (this.#advancing || this.#failure) return;
    this.#advancing = true;
    try {
      for (const place of this.#line) {
        while (place.held.length > 0) {
          for (const piece of place.held.splice(0)) {
            this.#stdout.write(this.#bytes.take(piece));
            if (this.#stdout.full) await this.#stdout.room();
          }
        }
        place.direct = true;
        if (!place.passed) break;
        this.#line.delete(place);
        place.passed();
      }
    } catch (error) {
      this.#fail(error);
    } finally {
      this.#advancing = false;
      this.#changed.notify();
    }
  }

  #fail(error: unknown): void {
    if (this.#failure) return;
    this.#failure = error;
    this.#failed(error);
    for (const place of this.#line) place.passed?.();
  }
}

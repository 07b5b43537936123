// Keeps the output of messages in their order, while the messages themselves are handled side by side.
import { type Body, chunksOf, toBytes } from "../../common/bytes.ts";
import { Condition, markHandled } from "../../common/wait.ts";
import type { Output, Stdout } from "../process/stdout.ts";
import { HeldBytes, type Piece } from "./held_bytes.ts";

/** One message's part of the output. */
export interface OrderedOutput extends Output {
  /** Waits while too much output is held for it to add any. */
  room(): Promise<void>;
  /** Says that no more will be written. Settles once all is flushed, or is undefined if there was nothing. */
  end(): Promise<void> | undefined;
}

/** A message's place in the line. */
interface Place {
  held: Piece[];
  wrote: boolean;
  /** It is first in line and holds nothing, so it writes straight to stdout. */
  direct: boolean;
  /** Set once it has ended. Called when all that it held has gone to stdout. */
  passed?: () => void;
}

/** The oldest message writes to stdout. What the others write is held, within bounds. */
export class OutputOrder {
  #stdout: Stdout;
  #changed = new Condition();
  #line = new Set<Place>();
  #bytes = new HeldBytes();
  #advancing = false;
  #failure: unknown;

  constructor(stdout: Stdout) {
    this.#stdout = stdout;
  }

  /** The next place in the line. It must be ended, once. */
  open(): OrderedOutput {
    const place: Place = { held: [], wrote: false, direct: this.#line.size === 0 };
    this.#line.add(place);
    return {
      terminal: this.#stdout.terminal,
      room: () => this.#room(place),
      write: (data) => this.#write(place, data),
      stream: (body) => this.#stream(place, body),
      end: () => this.#end(place),
    };
  }

  /** Waits until the output of every place that has ended is flushed. */
  async flush(): Promise<void> {
    await this.#changed.until(() => this.#line.size === 0 || Boolean(this.#failure));
    if (this.#failure) throw this.#failure;
    await this.#stdout.flush();
  }

  async #room(place: Place): Promise<void> {
    await this.#changed.until(() => place.direct || !this.#bytes.full || Boolean(this.#failure));
    if (this.#failure) throw this.#failure;
  }

  #write(place: Place, data: Uint8Array | string): void {
    if (data.length === 0) return;
    place.wrote = true;
    if (place.direct) this.#stdout.write(data);
    else place.held.push(this.#bytes.keep(typeof data === "string" ? toBytes(data) : data));
  }

  async #stream(place: Place, body: Body): Promise<void> {
    for await (const chunk of chunksOf(body)) {
      await this.#room(place);
      this.#write(place, chunk);
      if (place.direct) await this.#stdout.room();
    }
  }

  #end(place: Place): Promise<void> | undefined {
    const flushed = place.wrote ? markHandled(this.#flushPlace(place)) : undefined;
    if (!flushed) this.#line.delete(place);
    this.#advance();
    return flushed;
  }

  async #flushPlace(place: Place): Promise<void> {
    try {
      if (!this.#failure) await new Promise<void>((resolve) => place.passed = resolve);
      if (this.#failure) throw this.#failure;
      await this.#stdout.flush();
    } catch (error) {
      this.#fail(error);
      throw error;
    }
  }

  /** Writes out what is held, up to the first place that has not ended. */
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
    this.#failure ??= error;
    for (const place of this.#line) place.passed?.();
    this.#changed.notify();
  }
}

// Handlers that write to stdout, and tell `consume` when each message's output has been flushed. The output keeps
// the messages' order, even while they are handled side by side.
import { type Body, chunksOf, toBytes } from "../../common/bytes.ts";
import { MiB } from "../../common/limits.ts";
import { Condition, markHandled } from "../../common/wait.ts";
import type { Handler } from "../../core/consume.ts";
import { Spool } from "../../os/spool.ts";
import type { Output, Stdout } from "../process/stdout.ts";
import type { Format } from "./formats/format.ts";

/** A format on its way to stdout. */
interface Printing {
  handler: Handler;
  /** Waits until all is written, what failed messages wrote included. */
  flush(): Promise<void>;
}

/** For one message at a time. */
export function printInTurn(write: Format, stdout: Stdout): Printing {
  return {
    async handler(opened): ReturnType<Handler> {
      await write(opened, stdout);
      if (stdout.full) await stdout.room();
      const flushed = stdout.flushed();
      return flushed && { flushed };
    },
    flush: () => stdout.flush(),
  };
}

/** For messages that are handled side by side. Their output keeps the order in which they were started. */
export function printInOrder(write: Format, stdout: Stdout): Printing {
  const order = new OutputOrder(stdout);
  return {
    async handler(opened): ReturnType<Handler> {
      const output = order.open();
      let flushed: Promise<void> | undefined;
      try {
        await output.room();
        await write(opened, output);
      } finally {
        flushed = output.end();
      }
      return flushed && { flushed };
    },
    flush: () => order.flush(),
  };
}

/** One message's part of the output. */
interface OrderedOutput extends Output {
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
class OutputOrder {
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

const IN_MEMORY = 4 * MiB;
const IN_FILE = 256 * MiB;
/** A command that writes a byte at a time makes many pieces, each of which costs memory. */
const PIECES = 100_000;

/** Bytes in memory, or their place in the file. */
type Piece = Uint8Array | { start: number; end: number };

/** Output that awaits its turn: a little in memory, and the rest in one temporary file for all messages. */
class HeldBytes {
  #file = new Spool(0);
  #inFile = 0;
  #inMemory = 0;
  #pieces = 0;
  #diskFull = false;

  /** True when writers should wait. */
  get full(): boolean {
    return this.#diskFull || this.#file.size >= IN_FILE || this.#pieces >= PIECES;
  }

  /** Keeps bytes, even when {@link full}. */
  keep(bytes: Uint8Array): Piece {
    this.#pieces++;
    if (this.#inMemory + bytes.length > IN_MEMORY && !this.#diskFull) {
      try {
        const start = this.#file.size;
        this.#file.write(bytes);
        this.#inFile++;
        return { start, end: this.#file.size };
      } catch {
        // Spooling only saves time: without a disk, writers wait for their turn.
        this.#diskFull = true;
      }
    }
    this.#inMemory += bytes.length;
    // A copy, since a view would keep the whole of its buffer alive.
    return new Uint8Array(bytes);
  }

  /** Gives a piece's bytes, and forgets it. */
  take(piece: Piece): Uint8Array {
    if (--this.#pieces === 0) this.#diskFull = false;
    if (piece instanceof Uint8Array) {
      this.#inMemory -= piece.length;
      return piece;
    }
    const bytes = this.#file.slice(piece.start, piece.end);
    if (--this.#inFile === 0) {
      this.#file.close();
      this.#file = new Spool(0);
    }
    return bytes;
  }
}

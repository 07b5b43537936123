// One connection: its frames in order, and the credit that lets a slow reader slow its writer.
import { MiB } from "../common/limits.ts";
import { type Chunks, concat, EMPTY, toBytes, toText } from "../common/bytes.ts";
import { Channel } from "../common/channel.ts";
import { BridgeError, quote, reason } from "../common/errors.ts";
import { abortable, Condition, pause } from "../common/wait.ts";
import { collectingGarbage } from "../os/garbage.ts";
import { decodeGreeting, encodeGreeting, type Frame, HEAD } from "./frames.ts";

/** What every connection may have, however many others are stalled. */
const MINIMUM = 64 * 1024;
/** What busy connections share beyond that. With 256 minimal windows, it is half a server's usual `max_pending`. */
const SHARED = 16 * MiB;
/** One connection borrows at most this part of what is left, so that later connections get some too. */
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

/** What a connection is carried for on this side: a socket, or stdin and stdout. */
export interface Local {
  read(): Chunks;
  /** Resolves once the system has the bytes. */
  write(bytes: Uint8Array): Promise<void>;
  /** Closes the writing half. */
  end(): Promise<void>;
  /** Ends both halves so that it cannot be taken for a clean end. */
  reset(): void;
  /** Rejects if it fails while it is being neither read nor written. */
  broken?: Promise<never>;
}

/** A connection's way to the broker. */
export interface Wire {
  maxPayload(): number;
  /** Sends to `peer`, which is undefined until the other end has greeted. */
  send(peer: bigint | undefined, frame: Omit<Frame, "from">): void;
  /** Resolves once the broker has taken enough of what was sent. */
  room(): Promise<void>;
}

/** The most data in a frame, so that connections take turns. */
const LARGEST = 128 * 1024;
/** Waiting pieces are joined up to this size, so that tiny frames cost no more memory than their bytes. */
const GATHER = 4096;
/** Milliseconds for the reader to take what came before a reset, which is often the reason for it. */
const RESET_GRACE = 250;

/** One connection, the same at both ends but for who greets first. */
export class Connection {
  /** The process at the other end, once it has greeted. */
  peer: bigint | undefined;
  /** Heartbeats since that process was last heard. */
  missedHeartbeats = 0;
  #wire: Wire;
  #window: Window;
  #peerPayload = Infinity;
  #sent = 0;
  #expected = 0;
  #credit = 0;
  /** What has come, and is still to be written. The window bounds it. */
  #received = new Channel<{ bytes: Uint8Array }>(Infinity);
  /** The last piece that was put there, which can grow while it waits. */
  #newest = { bytes: EMPTY };
  #sentEnd = false;
  #gotEnd = false;
  #gotDone = false;
  #failure: unknown;
  #failed = new AbortController();
  #changed = new Condition();

  constructor(wire: Wire, window: Window) {
    this.#wire = wire;
    this.#window = window;
  }

  /** Aborts, with the error, when the connection fails. */
  get failed(): AbortSignal {
    return this.#failed.signal;
  }

  greet(type: "open" | "accept"): void {
    this.#send(type, encodeGreeting(this.#wire.maxPayload()));
  }

  /** Shows that this end is there. Being numbered, it also shows up the loss of the frame before. */
  heartbeat(): void {
    if (this.peer !== undefined) this.#send("credit");
  }

  /** Takes a frame, and keeps none of its bytes. */
  receive({ type, from, seq, credit, body }: Frame): void {
    if (this.#failure) return;
    if (type === "reset" || type === "refuse") {
      const kind = type === "reset" ? "data" : "handler";
      const did = type === "reset" ? "reset" : "refused";
      const why = quote(toText(body.subarray(0, 1000)), 200);
      return this.#stop(new BridgeError(kind, `the other end ${did} the connection: ${why}`));
    }
    const first = this.peer === undefined;
    this.peer = from;
    if (seq !== this.#expected) {
      return this.#protocolError(`a frame was lost: ${seq} came in place of ${this.#expected}`);
    }
    this.#expected = (seq + 1) >>> 0;
    this.#credit += credit;
    const greets = type === "open" || type === "accept";
    if (greets !== first || !this.#mayCome(type)) {
      return this.#protocolError(`a frame came out of turn: ${type}`);
    }
    if (greets) {
      const maxPayload = decodeGreeting(body);
      if (!maxPayload) return this.#protocolError("the two ends speak different versions of the frames");
      this.#peerPayload = maxPayload;
    } else if (type === "data") {
      this.#keep(body);
    } else if (type === "end") {
      this.#gotEnd = true;
      this.#received.close();
    } else if (type === "done") {
      this.#gotDone = true;
    }
    this.#changed.notify();
  }

  /** Ends the connection, and tells the other end why. */
  fail(error: unknown, type: "reset" | "refuse" = "reset"): void {
    if (this.peer !== undefined) this.#send(type, toBytes(reason(error)).subarray(0, this.#largest()));
    this.#stop(error);
  }

  /** Resolves once both directions have ended, and each end has written all that the other read. */
  async carry(local: Local): Promise<void> {
    const writing = this.#carryIn(local);
    try {
      const both = Promise.all([this.#carryOut(local), writing]);
      await abortable(Promise.race([both, ...local.broken ? [local.broken] : []]), this.failed);
    } catch (error) {
      this.fail(error);
      await Promise.race([writing.catch(() => {}), pause(RESET_GRACE)]);
      local.reset();
      throw this.#failure;
    }
  }

  /** Throws if the connection has failed. */
  check(): void {
    if (this.#failure) throw this.#failure;
  }

  /** Waits until the other end has greeted. */
  greeted(): Promise<void> {
    return this.#until(() => this.peer !== undefined);
  }

  /** Sends bytes as the other end grants credit for them. Only one write may be under way. */
  async write(bytes: Uint8Array): Promise<void> {
    let rest = bytes;
    while (rest.length > 0) {
      await this.#wire.room();
      await this.#until(() => this.#credit > 0);
      this.check();
      const size = Math.min(rest.length, this.#credit, this.#largest());
      this.#credit -= size;
      this.#send("data", rest.subarray(0, size));
      rest = rest.subarray(size);
    }
  }

  /** Says that nothing more will be written. */
  end(): void {
    this.#sentEnd = true;
    this.#send("end");
  }

  /**
   * The other end's bytes, up to its `end`. If the connection fails before that, the error follows the bytes that
   * have come. Credit for a piece is granted when the next is asked for.
   */
  async *read(): AsyncGenerator<Uint8Array> {
    for await (const bytes of collectingGarbage(this.#receivedBytes())) {
      yield bytes;
      if (!this.#failure && this.#window.written(bytes.length)) this.#send("credit");
    }
  }

  async #carryOut(local: Local): Promise<void> {
    await this.greeted();
    for await (const chunk of collectingGarbage(local.read())) await this.write(chunk);
    this.end();
    await this.#until(() => this.#gotDone);
  }

  async #carryIn(local: Local): Promise<void> {
    for await (const bytes of this.read()) await local.write(bytes);
    this.check();
    await local.end();
    this.#send("done");
  }

  async *#receivedBytes(): AsyncGenerator<Uint8Array> {
    for await (const piece of this.#received) yield piece.bytes;
  }

  /** `done` answers our `end`. After the other end's own `end`, only that and credit may follow. */
  #mayCome(type: Frame["type"]): boolean {
    if (type === "done") return this.#sentEnd;
    return type === "credit" || !this.#gotEnd;
  }

  #keep(body: Uint8Array): void {
    if (!this.#window.admit(body.length)) return this.#protocolError("more was sent than the window allows");
    if (body.length === 0) return;
    if (this.#received.length > 0 && this.#newest.bytes.length + body.length <= GATHER) {
      this.#newest.bytes = concat([this.#newest.bytes, body]);
    } else {
      this.#newest = { bytes: new Uint8Array(body) };
      this.#received.trySend(this.#newest);
    }
  }

  /** Waits until `holds` is true. Throws if the connection fails first. */
  async #until(holds: () => boolean): Promise<void> {
    await this.#changed.until(() => holds() || Boolean(this.#failure));
    if (!holds()) this.check();
  }

  #largest(): number {
    return Math.min(LARGEST, Math.min(this.#wire.maxPayload(), this.#peerPayload) - HEAD);
  }

  #send(type: Frame["type"], body: Uint8Array = EMPTY): void {
    if (this.#failure) return;
    this.#wire.send(this.peer, { type, seq: this.#sent, credit: this.#window.grant(), body });
    this.#sent = (this.#sent + 1) >>> 0;
  }

  #protocolError(problem: string): void {
    this.fail(new BridgeError("data", problem));
  }

  #stop(error: unknown): void {
    this.#failure ??= error;
    this.#failed.abort(this.#failure);
    this.#received.fail(this.#failure);
    this.#changed.notify();
  }
}

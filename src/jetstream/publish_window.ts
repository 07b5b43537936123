// The messages that a publisher has taken and a stream has not yet acknowledged, with the state of each.
import { MiB } from "../common/limits.ts";
import type { Outgoing } from "../nats/message.ts";
import { type Ack, describeProgress } from "./acks.ts";

const WINDOW_MESSAGES = 2048;
const WINDOW_BYTES = 8 * MiB;

/**
 * - `unanswered`: it is yet to be sent, or no stream has answered.
 * - `refused`: a stream has refused it.
 * - `stored-elsewhere`: another stream than the wanted one has acknowledged it.
 * - `stored`: it is acknowledged, and leaves the window once all before it have.
 *
 * Several streams may take one subject, so the middle two become `stored` if the wanted stream acknowledges soon.
 */
export type MessageState = "unanswered" | "refused" | "stored-elsewhere" | "stored";

/** A message in the window. */
export interface InFlight {
  readonly message: Outgoing;
  /** Changed by {@link PublishWindow.answer}. */
  state: MessageState;
  /** The answer that gave it its state. */
  ack?: Ack;
  sends: number;
  /** The sends that may have reached a stream, and the time of the first of them. */
  liveSends: number;
  firstLiveSendAt: number;
}

/** True if it may be stored, and no stream has said so. */
function isUnconfirmed({ state, liveSends }: InFlight): boolean {
  return liveSends > 0 && (state === "unanswered" || state === "stored-elsewhere");
}

/** Messages by number, from `head`, the oldest, to before `tail`. */
export class PublishWindow {
  head = 0;
  tail = 0;
  #entries = new Map<number, InFlight>();
  #bytes = 0;
  #refusals = 0;

  get isEmpty(): boolean {
    return this.head === this.tail;
  }

  get isFull(): boolean {
    return this.#entries.size >= WINDOW_MESSAGES || this.#bytes >= WINDOW_BYTES;
  }

  get hasRefusal(): boolean {
    return this.#refusals > 0;
  }

  get oldest(): InFlight | undefined {
    return this.#entries.get(this.head);
  }

  get(number: number): InFlight | undefined {
    return this.#entries.get(number);
  }

  /** Oldest first. */
  all(): InFlight[] {
    return [...this.#entries.values()];
  }

  add(message: Outgoing): void {
    this.#entries.set(this.tail, {
      message,
      state: "unanswered",
      sends: 0,
      liveSends: 0,
      firstLiveSendAt: 0,
    });
    this.tail++;
    this.#bytes += message.data.length;
  }

  /** Records a stream's answer. */
  answer(entry: InFlight, state: MessageState, ack: Ack): void {
    if (entry.state === "refused") this.#refusals--;
    if (state === "refused") this.#refusals++;
    entry.state = state;
    entry.ack = ack;
  }

  removeOldest(): void {
    this.#bytes -= this.oldest!.message.data.length;
    this.#entries.delete(this.head);
    this.head++;
  }

  /** How far the run got, in words. `undelivered` says that the failure is one of reaching nobody. */
  describe(undelivered: boolean): string {
    const stored = [...this.#entries].filter(([, { state }]) => state === "stored");
    const unconfirmed = undelivered && !this.hasRefusal ? 0 : this.all().filter(isUnconfirmed).length;
    return describeProgress(this.head, stored.map(([number]) => number + 1), unconfirmed);
  }
}

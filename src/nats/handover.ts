// Keeps subscriptions whole while a connection moves to another server. Core NATS keeps nothing for a client that is
// between servers, so a second connection listens meanwhile, and what both of them heard is delivered once.
import { toBytes } from "../common/bytes.ts";
import { newHasher } from "../payload/checksum.ts";
import { unsubscribeUntilReconnect } from "./adapter/connection.ts";
import type { NatsConnection, Subscription } from "./client.ts";
import { fromClient, type Message } from "./message.ts";

/** One subscription of the connection that moves. */
export interface Listener {
  subject: string;
  queue?: string;
  max?: number;
  subscription: Subscription;
  take(message: Message): void;
  /** Set during a handover, to get the connection's messages in place of `take`. It may keep them. */
  divert?(message: Message): void;
}

/** What one connection has delivered. Core messages have no ids, so they are known by content. */
class Delivered {
  #counts = new Map<string, number>();

  add(message: Message): void {
    const key = keyOf(message);
    this.#counts.set(key, (this.#counts.get(key) ?? 0) + 1);
  }

  /** True, once for each time that it was added, for the same message from another connection. */
  repeats(message: Message): boolean {
    const key = keyOf(message);
    const count = this.#counts.get(key) ?? 0;
    if (count > 0) this.#counts.set(key, count - 1);
    return count > 0;
  }
}

function keyOf({ subject, reply, header, data }: Message): string {
  const hasher = newHasher();
  for (const part of [toBytes(`${subject} ${reply} `), header, data]) hasher.update(part);
  return hasher.digest("hex");
}

/** Carries one listener from the old server, by way of the spare connection, to the new one. */
export class Handover {
  #listener: Listener;
  #phase: "old" | "spare" | "both" | "new" = "old";
  /** The messages of the connection whose turn is next, which wait so that order is kept. */
  #held: Message[] = [];
  #byOld = new Delivered();
  #bySpare = new Delivered();

  constructor(listener: Listener, spare: NatsConnection) {
    this.#listener = listener;
    listener.divert = (message) => this.#fromMain(message);
    // A second subscription would take messages beyond the count.
    if (listener.max !== undefined) return;
    spare.subscribe(listener.subject, {
      queue: listener.queue,
      callback: (error, msg) => {
        if (!error) this.#fromSpare(fromClient(msg));
      },
    });
  }

  /** Stops the old server from giving a queue group's messages to a connection that is about to close. */
  leaveQueue(main: NatsConnection): void {
    const { queue, subscription } = this.#listener;
    if (queue && !subscription.isClosed()) unsubscribeUntilReconnect(main, subscription);
  }

  /** The old server will deliver no more. */
  left(): void {
    this.#phase = "spare";
    for (const message of this.#held.splice(0)) this.#fromSpare(message);
  }

  /** The new server has been sent the subscription. */
  arrived(): void {
    this.#phase = "both";
  }

  /** The spare connection will deliver no more. */
  spareClosed(): void {
    this.#phase = "new";
    for (const message of this.#held.splice(0)) this.#fromMain(message);
  }

  end(): void {
    this.#listener.divert = undefined;
  }

  #fromMain(message: Message): void {
    if (this.#phase === "old") {
      this.#byOld.add(message);
      this.#deliver(message);
    } else if (this.#phase !== "new") {
      this.#held.push(message);
    } else if (!this.#isRepeat(this.#bySpare, message)) {
      this.#deliver(message);
    }
  }

  #fromSpare(message: Message): void {
    if (this.#phase === "old") {
      this.#held.push(message);
      return;
    }
    if (this.#phase === "both") this.#bySpare.add(message);
    if (!this.#isRepeat(this.#byOld, message)) this.#deliver(message);
  }

  #isRepeat(delivered: Delivered, message: Message): boolean {
    return !this.#listener.queue && delivered.repeats(message);
  }

  #deliver(message: Message): void {
    const { subscription, max, take } = this.#listener;
    if (max !== undefined || !subscription.isClosed()) take(message);
  }
}

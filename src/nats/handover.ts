// Keeps subscriptions whole while a connection moves to another server. Core NATS keeps nothing for a client that is
// between servers, so a second connection listens meanwhile, and what both of them heard is delivered once.
import { toBytes } from "../common/bytes.ts";
import { newHasher } from "../payload/checksum.ts";
import type { NatsConnection, NatsConnectionImpl, Subscription, SubscriptionImpl } from "./client.ts";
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
class Heard {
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
  #byOld = new Heard();
  #bySpare = new Heard();

  constructor(listener: Listener, spare: NatsConnection) {
    this.#listener = listener;
    listener.divert = (message) => this.#fromMain(message);
    // A second subscription would take messages beyond the count.
    if (listener.max !== undefined) return;
    spare.subscribe(listener.subject, {
      queue: listener.queue,
      callback: (error, msg) => void (error || this.#fromSpare(fromClient(msg))),
    });
  }

  /** Stops the old server from giving a queue group's messages to a connection that is about to close. */
  leaveQueue(main: NatsConnection): void {
    const { queue, subscription } = this.#listener;
    // Unlike `unsubscribe`, this leaves the client to subscribe again on the next server.
    if (queue && !subscription.isClosed()) {
      (main as NatsConnectionImpl).protocol.unsub(subscription as SubscriptionImpl);
    }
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
    if (this.#phase === "old") this.#byOld.add(message);
    else if (this.#phase !== "new") return void this.#held.push(message);
    else if (this.#isRepeat(this.#bySpare, message)) return;
    this.#deliver(message);
  }

  #fromSpare(message: Message): void {
    if (this.#phase === "old") return void this.#held.push(message);
    if (this.#phase === "both") this.#bySpare.add(message);
    if (!this.#isRepeat(this.#byOld, message)) this.#deliver(message);
  }

  #isRepeat(heard: Heard, message: Message): boolean {
    return !this.#listener.queue && heard.repeats(message);
  }

  #deliver(message: Message): void {
    const { subscription, max, take } = this.#listener;
    if (max !== undefined || !subscription.isClosed()) take(message);
  }
}

import { BridgeError, messageOf } from "../common/errors.ts";
import { MiB } from "../common/limits.ts";
import { byAudience, phrase } from "../common/phrase.ts";
import { plural } from "../common/units.ts";
import { markHandled } from "../common/wait.ts";
import type { Broker } from "./broker.ts";
import type { Outgoing } from "./message.ts";

/** Sends messages in order, with a bounded number on their way. */
export interface Publisher {
  /** The most bytes in one message, headers included. */
  readonly maxBytes: number;
  /** Takes messages, and waits only while too many are unconfirmed. */
  publish(messages: readonly Outgoing[]): Promise<void>;
  /** Waits until the server has confirmed everything so far. */
  confirm(): Promise<void>;
  /** Confirms, and throws unless every message is known to have arrived. */
  finish(): Promise<void>;
  /** Stops watching the connection. */
  close(): void;
}

/** Bytes between confirmations. Two windows are in flight, so that the socket is never idle. */
const WINDOW = MiB;

/** Timeouts to wait for a broker that is restarting or electing a leader, once there is work in hand. */
export const PATIENCE = 6;

/** Core NATS, where a flush is the only confirmation and a lost connection loses what was in flight. */
export class CorePublisher implements Publisher {
  #broker: Broker;
  #subject: string;
  #outagesAtStart = Infinity;
  #stopWatching: () => void;
  #refusal: BridgeError | undefined;
  /** Messages that are taken, and not yet handed to the client. */
  #held: Outgoing[] = [];
  /** About how many bytes were taken since the last flush began. */
  #bytes = 0;
  #flushing: Promise<void> = Promise.resolve();
  #taken = 0;
  #confirmed = 0;

  /** Makes a publisher for one subject. */
  constructor(broker: Broker, subject: string) {
    this.#broker = broker;
    this.#subject = subject;
    this.#stopWatching = broker.on((event) => {
      if (event.type === "refused" && (event.subject ?? subject) === subject) this.#refusal ??= event.error;
      else if (event.type === "up") this.#sendHeld();
    });
  }

  get maxBytes(): number {
    return this.#broker.maxPayload;
  }

  async publish(messages: readonly Outgoing[]): Promise<void> {
    for (const message of messages) {
      this.#held.push(message);
      // Outages that ended before the first message cannot have lost anything.
      if (this.#taken === 0) {
        this.#outagesAtStart = this.#broker.outages - (this.#broker.up ? 0 : 1);
      }
      this.#taken++;
      this.#bytes += message.data.length + this.#subject.length + 100;
      if (this.#bytes < WINDOW) continue;
      this.#bytes = 0;
      await this.#broker.whenUp(Infinity);
      this.#sendHeld();
      const earlier = this.#flushing;
      this.#flushing = markHandled(this.#flush());
      await earlier;
    }
    this.#check();
    this.#sendHeld();
  }

  async confirm(): Promise<void> {
    if (this.#confirmed === this.#taken) return this.#check();
    await this.#broker.whenUp(PATIENCE * this.#broker.timeout).catch((error) => this.#unconfirmed(error));
    this.#sendHeld();
    await this.#flush();
  }

  async finish(): Promise<void> {
    await this.confirm();
    if (this.#broker.outages <= this.#outagesAtStart) return;
    throw new BridgeError(
      "data",
      "the broker connection broke while sending, so messages may have been lost",
      {
        hint: byAudience({
          command: "Core NATS keeps nothing. Publish to a stream with -J to have every message acknowledged.",
          library: "Core NATS keeps nothing.",
        }),
      },
    );
  }

  close(): void {
    this.#stopWatching();
  }

  /** The client throws away what it is given while disconnected, so messages wait here. */
  #sendHeld(): void {
    if (!this.#broker.up) return;
    try {
      for (const message of this.#held.splice(0)) this.#broker.send(message);
    } catch (cause) {
      this.#refusal ??= new BridgeError("broker", `cannot publish: ${(cause as Error).message}`, { cause });
    }
  }

  async #flush(): Promise<void> {
    const upTo = this.#taken - this.#held.length;
    const { outages } = this.#broker;
    try {
      await this.#broker.flush();
      this.#confirmed = Math.max(this.#confirmed, upTo);
    } catch (error) {
      // An outage is reported by `finish`, and publishing goes on when the broker is back.
      if (this.#broker.outages === outages && this.#broker.up) this.#unconfirmed(error);
    }
    this.#check();
  }

  #check(): void {
    this.#broker.check();
    if (this.#refusal) throw this.#refusal;
  }

  #unconfirmed(error: unknown): never {
    if (!(error instanceof BridgeError) || error.kind === "interrupted") throw error;
    const count = plural(this.#taken - this.#confirmed, "message");
    throw new BridgeError(error.kind, phrase`${messageOf(error)}; ${count} may have been lost`, {
      cause: error,
    });
  }
}

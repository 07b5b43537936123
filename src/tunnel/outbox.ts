import type { Broker } from "../nats/broker.ts";
import type { Outgoing } from "../nats/message.ts";
import { Channel } from "../common/channel.ts";
import { MiB } from "../common/limits.ts";
import { Condition } from "../common/wait.ts";

/** Bytes between confirmations. */
const STEP = MiB;
/** Bytes that the broker may be behind. Credit alone would let the other end decide how much the client buffers. */
const UNCONFIRMED = 4 * MiB;

function sizeOf({ data, subject }: Outgoing): number {
  return data.length + 2 * subject.length;
}

/** The frames of all connections on their way to the broker. They wait here during a move to another server. */
export class Outbox {
  #broker: Broker;
  /** A credit or a reset cannot wait, so the bound is {@link room}, which senders of data wait for. */
  #queue = new Channel<Outgoing>(Infinity);
  /** Bytes that the client has not been given. */
  #queued = 0;
  /** Bytes that it has been given, and the broker has not confirmed. */
  #unconfirmed = 0;
  #sinceFlush = 0;
  #changed = new Condition();

  constructor(broker: Broker) {
    this.#broker = broker;
    broker.on(() => this.#changed.notify());
    this.#run();
  }

  send(message: Outgoing): void {
    if (this.#queue.trySend(message)) this.#queued += sizeOf(message);
  }

  /** Waits until more data may be sent. */
  async room(): Promise<void> {
    await this.#changed.until(() => !this.#paused && this.#queued + this.#unconfirmed < UNCONFIRMED);
  }

  /** Waits until the client has been given all that was sent, for at most the broker's timeout. */
  async emptied(): Promise<void> {
    await this.#changed.until(() => this.#queued === 0, this.#broker.timeout);
  }

  close(): void {
    this.#queue.close();
  }

  get #paused(): boolean {
    return this.#broker.moving && !this.#broker.up;
  }

  async #run(): Promise<void> {
    for await (const message of this.#queue) {
      while (this.#paused) await this.#changed.wait(Infinity);
      this.#publish(message);
      this.#queued -= sizeOf(message);
      this.#changed.notify();
    }
  }

  #publish(message: Outgoing): void {
    const { up, connection, maxPayload } = this.#broker;
    // While the broker is lost, every connection is reset.
    if (!up || connection.isClosed()) return;
    // The limit may have been lowered since the frame was cut. The other end notices the loss.
    if (message.data.length > maxPayload) return;
    this.#broker.send(message);
    this.#unconfirmed += sizeOf(message);
    this.#sinceFlush += sizeOf(message);
    if (this.#sinceFlush >= STEP) this.#confirm();
  }

  async #confirm(): Promise<void> {
    const bytes = this.#sinceFlush;
    this.#sinceFlush = 0;
    await this.#broker.connection.flush().catch(() => {});
    this.#unconfirmed -= bytes;
    this.#changed.notify();
  }
}

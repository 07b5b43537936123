import type { Broker } from "../nats/broker.ts";
import type { Outgoing } from "../nats/message.ts";
import { MiB } from "../common/limits.ts";
import { Condition } from "../common/wait.ts";

/** Bytes between confirmations. */
const STEP = MiB;
/** Bytes that the broker may be behind. Credit alone would let the other end decide how much the client buffers. */
const UNCONFIRMED = 4 * MiB;

function sizeOf({ data, subject }: Outgoing): number {
  return data.length + 2 * subject.length;
}

/** The frames of all connections on their way to the broker. */
export class Outbox {
  #broker: Broker;
  /** Bytes that the client has been given, and the broker has not confirmed. */
  #unconfirmed = 0;
  #sinceFlush = 0;
  #changed = new Condition();

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  /** Waits until more data may be sent. */
  async room(): Promise<void> {
    await this.#changed.until(() => this.#unconfirmed < UNCONFIRMED);
  }

  /** Sends at once, since a credit or a reset cannot wait. Senders of data wait for {@link room} first. */
  send(message: Outgoing): void {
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

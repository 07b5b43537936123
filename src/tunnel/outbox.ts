import type { Broker } from "../nats/broker.ts";
import type { Outgoing } from "../nats/message.ts";
import { MiB } from "../common/limits.ts";
import { Condition } from "../common/wait.ts";

/** Bytes between confirmations. */
const STEP = MiB;
/** Bytes that the broker may be behind. Credit alone would let the other end decide how much the client buffers. */
const UNCONFIRMED = 4 * MiB;

/** The frames of all connections on their way to the broker. */
export class Outbox {
  #broker: Broker;
  /** What waits for the end of a move to another server. */
  #held: Outgoing[] = [];
  #unconfirmed = 0;
  #sinceFlush = 0;
  #changed = new Condition();

  constructor(broker: Broker) {
    this.#broker = broker;
    broker.on(({ type }) => {
      if (type === "up") { for (const message of this.#held.splice(0)) this.send(message); }
      this.#changed.notify();
    });
  }

  /** Drops the message while the broker is lost, since every connection is reset then. */
  send(message: Outgoing): void {
    const { up, moving, connection, maxPayload } = this.#broker;
    if (!up && moving) this.#held.push(message);
    // The limit may have been lowered since the frame was cut. The other end notices the loss.
    if (!up || connection.isClosed() || message.data.length > maxPayload) return;
    this.#broker.send(message);
    const size = message.data.length + 2 * message.subject.length;
    this.#unconfirmed += size;
    if ((this.#sinceFlush += size) < STEP) return;
    const step = this.#sinceFlush;
    this.#sinceFlush = 0;
    connection.flush().catch(() => {}).then(() => {
      this.#unconfirmed -= step;
      this.#changed.notify();
    });
  }

  async room(): Promise<void> {
    while (this.#unconfirmed >= UNCONFIRMED || this.#held.length > 0) await this.#changed.wait(Infinity);
  }
}

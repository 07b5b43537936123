import { toBytes } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import type { Reporter } from "../../common/reporter.ts";
import { Condition } from "../../common/wait.ts";
import type { Broker } from "../../nats/broker.ts";
import type { Delivered } from "../consumers.ts";
import { statusOf } from "../../nats/message.ts";
import { PATIENCE } from "../../nats/publisher.ts";

interface Held {
  ackSubject: string;
  /** The acknowledgement that ends it, once that is decided. It is repeated until the server confirms it. */
  ack?: string;
  /** When the acknowledgement was decided. */
  settledAt?: number;
  /** The durable was reset to before this message, so the server wants no acknowledgement, and will deliver it again. */
  recalled?: boolean;
}

/** The messages that a worker holds: kept reserved while it works, and settled even across a reconnection. */
export class Leases {
  /** Notified whenever a message is settled. */
  readonly changed: Condition = new Condition();
  /** Messages that are not settled. */
  working = 0;
  #broker: Broker;
  #inbox: string;
  #held = new Map<number, Held>();
  #refusal: BridgeError | undefined;
  #healthySince = 0;
  /** The sequence number of the last first delivery. */
  #newest = 0;
  #timer: ReturnType<typeof setInterval>;

  /** `ackWait` is the milliseconds after which the server would give a message to somebody else. */
  constructor(broker: Broker, ackWait: number) {
    this.#broker = broker;
    this.#inbox = `${broker.inbox()}.`;
    broker.listen(`${this.#inbox}*`, (answer) => {
      const seq = Number(answer.subject.slice(this.#inbox.length));
      if (!statusOf(answer) && this.#held.get(seq)?.ack) this.#held.delete(seq);
      this.changed.notify();
    });
    broker.on((event) => {
      if (event.type !== "refused") return;
      if (event.subject?.startsWith("$JS.ACK.") || event.subject === `${this.#inbox}*`) {
        this.#refusal ??= event.error;
      }
      this.changed.notify();
    });
    this.#timer = setInterval(() => this.renew(), Math.min(ackWait / 4, 2000));
  }

  /** Acknowledgements that the server has not confirmed. */
  get unconfirmed(): number {
    return this.#held.size - this.working;
  }

  /** The sequence numbers of the messages that are not settled. */
  get unsettled(): number[] {
    return [...this.#held].filter(([, { ack }]) => !ack).map(([seq]) => seq);
  }

  /** Throws if acknowledgements cannot get through. While the worker is `recovering` from a fault, lateness proves nothing. */
  check(recovering: boolean, reporter: Reporter): void {
    if (this.#refusal) throw this.#refusal;
    if (recovering || this.unconfirmed === 0) {
      this.#healthySince = Date.now();
      return;
    }
    let oldest = Infinity;
    for (const { settledAt = Infinity } of this.#held.values()) oldest = Math.min(oldest, settledAt);
    const late = Date.now() - Math.max(oldest, this.#healthySince);
    const problem = "the broker delivers messages, but does not confirm their acknowledgements";
    if (late > this.#broker.timeout) reporter.warn(problem);
    if (late <= PATIENCE * this.#broker.timeout) return;
    throw new BridgeError("broker", problem, {
      hint: "An account that imports the JetStream API needs $JS.ACK.> too.",
    });
  }

  /** Tells the server that all the messages are still in hand, and repeats the acknowledgements. */
  renew(): void {
    for (const [seq, held] of this.#held) this.#send(seq, held);
  }

  /** Takes a message in hand. Gives false if it is in hand or done already, and has only been delivered again. */
  hold({ stored, ackSubject, deliveries }: Delivered): boolean {
    if (deliveries === 1) {
      if (stored.seq <= this.#newest) this.#recall(stored.seq);
      this.#newest = stored.seq;
    }
    const known = this.#held.get(stored.seq);
    const repeat = known !== undefined && !known.ack?.startsWith("-NAK");
    this.#held.set(stored.seq, repeat ? { ...known, ackSubject, recalled: false } : { ackSubject });
    if (!repeat) this.working++;
    return !repeat;
  }

  /** After a reset to `from`, the server would never confirm an acknowledgement of what lies ahead. */
  #recall(from: number): void {
    for (const [seq, held] of this.#held) {
      if (seq < from) continue;
      if (held.ack) this.#held.delete(seq);
      else held.recalled = true;
    }
  }

  /** Ends the hold with `+ACK`, `-NAK` or `+TERM`. */
  settle(seq: number, ack: string): void {
    const held = this.#held.get(seq);
    if (!held || held.ack) return;
    held.ack = ack;
    held.settledAt = Date.now();
    this.working--;
    if (held.recalled) this.#held.delete(seq);
    else this.#send(seq, held);
    this.changed.notify();
  }

  #send(seq: number, { ackSubject, ack }: Held): void {
    if (!this.#broker.up || this.#broker.connection.isClosed()) return;
    this.#broker.send({
      subject: ackSubject,
      data: toBytes(ack ?? "+WPI"),
      reply: ack && this.#inbox + seq,
    });
  }

  /** Waits up to `ms` for every acknowledgement to be confirmed, and says whether they were. */
  async confirmed(ms: number, stop?: AbortSignal): Promise<boolean> {
    await this.changed.until(() => this.unconfirmed === 0 || this.#refusal !== undefined, ms, stop);
    return this.unconfirmed === 0;
  }

  /** Hands back what was not worked on, waits up to `ms`, and says whether every acknowledgement was confirmed. */
  close(ms: number): Promise<boolean> {
    for (const seq of this.#held.keys()) this.settle(seq, "-NAK");
    return this.confirmed(ms).finally(() => clearInterval(this.#timer));
  }
}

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
  /** How it ends, once that is decided. It is repeated until the server confirms it. */
  verdict?: string;
  /** When that was. */
  decided?: number;
  /** The durable has gone back to before it, so the server wants no verdict, and will deliver it again. */
  recalled?: boolean;
}

/** The messages that a worker holds: kept reserved while it works, and settled even across a reconnection. */
export class Leases {
  /** Notified whenever a message is settled. */
  readonly changed: Condition = new Condition();
  /** Messages without a verdict. */
  working = 0;
  #broker: Broker;
  #inbox: string;
  #held = new Map<number, Held>();
  #refusal: BridgeError | undefined;
  #calmSince = 0;
  /** The sequence number of the last first delivery. */
  #newest = 0;
  #timer: ReturnType<typeof setInterval>;

  /** `ackWait` is the milliseconds after which the server would give a message to somebody else. */
  constructor(broker: Broker, ackWait: number) {
    this.#broker = broker;
    this.#inbox = `${broker.inbox()}.`;
    broker.listen(`${this.#inbox}*`, (answer) => {
      const seq = Number(answer.subject.slice(this.#inbox.length));
      if (!statusOf(answer) && this.#held.get(seq)?.verdict) this.#held.delete(seq);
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

  /** Verdicts that the server has not confirmed. */
  get unconfirmed(): number {
    return this.#held.size - this.working;
  }

  /** Throws if acknowledgements cannot get through. While the broker is `troubled`, lateness proves nothing. */
  check(troubled: boolean, reporter: Reporter): void {
    if (this.#refusal) throw this.#refusal;
    if (troubled || this.unconfirmed === 0) return void (this.#calmSince = Date.now());
    let oldest = Infinity;
    for (const { decided = Infinity } of this.#held.values()) oldest = Math.min(oldest, decided);
    const late = Date.now() - Math.max(oldest, this.#calmSince);
    const problem = "the broker delivers messages, but does not confirm their acknowledgements";
    if (late > this.#broker.timeout) reporter.warn(problem);
    if (late <= PATIENCE * this.#broker.timeout) return;
    throw new BridgeError("broker", problem, {
      hint: "An account that imports the JetStream API needs $JS.ACK.> too.",
    });
  }

  /** Tells the server that all the messages are still in hand, and repeats the verdicts. */
  renew(): void {
    this.#held.forEach((held, seq) => this.#tell(seq, held));
  }

  /** Takes a message in hand. Gives false if it is in hand or done already, and has only been delivered again. */
  hold({ stored, ackSubject, deliveries }: Delivered): boolean {
    if (deliveries === 1) {
      if (stored.seq <= this.#newest) this.#recall(stored.seq);
      this.#newest = stored.seq;
    }
    const known = this.#held.get(stored.seq);
    const repeat = known !== undefined && !known.verdict?.startsWith("-NAK");
    this.#held.set(stored.seq, repeat ? { ...known, ackSubject, recalled: false } : { ackSubject });
    if (!repeat) this.working++;
    return !repeat;
  }

  /** After a reset to `from`, the server would never confirm a verdict on what lies ahead. */
  #recall(from: number): void {
    for (const [seq, held] of this.#held) {
      if (seq < from) continue;
      if (held.verdict) this.#held.delete(seq);
      else held.recalled = true;
    }
  }

  /** Ends the hold with `+ACK`, `-NAK` or `+TERM`. */
  settle(seq: number, verdict: string): void {
    const held = this.#held.get(seq);
    if (!held || held.verdict) return;
    held.verdict = verdict;
    held.decided = Date.now();
    this.working--;
    if (held.recalled) this.#held.delete(seq);
    else this.#tell(seq, held);
    this.changed.notify();
  }

  #tell(seq: number, { ackSubject, verdict }: Held): void {
    if (!this.#broker.up || this.#broker.connection.isClosed()) return;
    this.#broker.send({
      subject: ackSubject,
      data: toBytes(verdict ?? "+WPI"),
      reply: verdict && this.#inbox + seq,
    });
  }

  /** Waits up to `ms` for every verdict to be confirmed, and says whether they were. */
  async confirmed(ms: number, stop?: AbortSignal): Promise<boolean> {
    for (
      const end = Date.now() + ms;
      this.unconfirmed > 0 && Date.now() < end && !stop?.aborted && !this.#refusal;
    ) {
      await this.changed.wait(end - Date.now(), stop);
    }
    return this.unconfirmed === 0;
  }

  /** Hands back what was not worked on, waits up to `ms`, and says whether every verdict was confirmed. */
  close(ms: number): Promise<boolean> {
    for (const seq of this.#held.keys()) this.settle(seq, "-NAK");
    return this.confirmed(ms).finally(() => clearInterval(this.#timer));
  }
}

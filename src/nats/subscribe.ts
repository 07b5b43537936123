import { toText } from "../common/bytes.ts";
import { BridgeError } from "../common/errors.ts";
import { phrase } from "../common/phrase.ts";
import { plural } from "../common/units.ts";
import { Condition, deadline, onAbort } from "../common/wait.ts";
import { Backlog, type BacklogLimits } from "./backlog.ts";
import type { Broker, BrokerEvent } from "./broker.ts";
import { headersOf, headerValue, type Message, type MessageSource, statusOf } from "./message.ts";
import { overlaps } from "./subject.ts";

/** The most milliseconds to wait, after a stop, for what the server has already sent. */
const LONGEST_DRAIN = 1000;

/** Options of a core subscription. */
export interface SubscribeOptions extends BacklogLimits {
  /** The queue group to join. */
  queue?: string;
  /** How many are wanted. In a queue group, the server then leaves the rest to the other members. */
  max?: number;
  /** Hears of each message as it joins the backlog. */
  onArrival?(message: Message): void;
  /** Hears of the system traffic that a leading wildcard leaves out. */
  onLeftOut?(message: Message): void;
  /** Hears of messages that did not fit the backlog. */
  onLoss(error: BridgeError): void;
  /** Hears that the connection was down for a while. With `sameServer`, the broker ran on meanwhile. */
  onOutage(outage: { subjects: readonly string[]; sameServer: boolean }): void;
}

/** A subscription on core NATS, which cannot slow its publishers, and so keeps a backlog. */
export class Subscription {
  #broker: Broker;
  #subjects: readonly string[];
  #options: SubscribeOptions;
  #backlog: Backlog;
  #changed = new Condition();
  #listeners: ReturnType<Broker["listen"]>[] = [];
  #stopWatching: () => void;
  #failure: BridgeError | undefined;
  #unsubscribed = false;
  #seen = 0;
  #reportedDrops = 0;

  /** Subscribes, and resolves once the server has confirmed it. */
  static async open(
    broker: Broker,
    subjects: readonly string[],
    options: SubscribeOptions,
  ): Promise<Subscription> {
    const subscription = new Subscription(broker, subjects, options);
    try {
      await broker.flush();
      if (subscription.#failure) throw subscription.#failure;
      return subscription;
    } catch (error) {
      subscription.close();
      throw error;
    }
  }

  /** Subscribes without waiting for the server. A refusal is then thrown by {@link source}. */
  constructor(broker: Broker, subjects: readonly string[], options: SubscribeOptions) {
    this.#broker = broker;
    this.#subjects = subjects;
    this.#options = options;
    this.#backlog = new Backlog(options);
    this.#subscribe();
    this.#stopWatching = broker.on((event) => this.#hear(event));
  }

  /** Its messages. When stopped, it still yields its backlog. It closes the subscription as it ends. */
  readonly source: MessageSource = (stop) => this.#read(stop);

  /** Unsubscribes at once, and drops the backlog. */
  close(): void {
    this.#stopWatching();
    this.#unsubscribe();
    this.#backlog.close();
  }

  #subscribe(): void {
    const { queue, onLeftOut } = this.#options;
    // Under a leading wildcard the server cannot do the counting: it would count the system traffic too.
    const max = queue && !this.#subjects.some(startsWithWildcard) ? this.#options.max : undefined;
    for (const [index, subject] of this.#subjects.entries()) {
      // The server sends a message once for each subscription that matches it, except within a queue group.
      const earlier = queue ? [] : this.#subjects.slice(0, index).filter((other) => overlaps(other, subject));
      const take = (message: Message): void => {
        if (this.#leavesOut(subject, message)) return onLeftOut?.(message);
        const isTaken = earlier.some((other) =>
          overlaps(other, message.subject) && !this.#leavesOut(other, message)
        );
        if (!isTaken) this.#take(message);
      };
      this.#listeners.push(
        this.#broker.listen(subject, take, { queue, max }),
      );
    }
  }

  #leavesOut(pattern: string, message: Message): boolean {
    return startsWithWildcard(pattern) &&
      isSystemTraffic(message, this.#subjects, this.#broker.settings.inbox_prefix);
  }

  #take(message: Message): void {
    const { queue, max = Infinity } = this.#options;
    this.#seen++;
    // Under a leading wildcard, leave the queue group once enough have come, so that other members get the rest.
    if (queue && this.#seen === max && this.#subjects.some(startsWithWildcard)) this.#drain();
    // Beyond what is wanted, nothing is lost by not keeping it.
    if (this.#seen > max && !queue) return;
    const { dropped } = this.#backlog;
    this.#backlog.push(message);
    if (this.#backlog.dropped === dropped) this.#options.onArrival?.(message);
    this.#changed.notify();
  }

  #hear(event: BrokerEvent): void {
    const refused = event.type === "refused" && !event.error.undelivered &&
      (event.subject === undefined || this.#subjects.includes(event.subject));
    if (refused || event.type === "closed") this.#failure ??= event.error;
    if (event.type === "up") {
      this.#options.onOutage({ subjects: this.#subjects, sameServer: event.sameServer });
    }
    this.#changed.notify();
  }

  async *#read(stop: AbortSignal): AsyncGenerator<Message[]> {
    const { max = Infinity } = this.#options;
    const unlink = onAbort(stop, () => this.#drain());
    try {
      while (true) {
        const batch = this.#backlog.take();
        this.#reportDrops();
        // If some of the `max` messages were dropped, the reader would wait for them for ever.
        const hopeless = this.#reportedDrops > 0 && this.#seen >= max;
        if (batch.length > 0) yield batch;
        else if (this.#failure) throw this.#failure;
        else if (this.#unsubscribed || hopeless) return;
        else await this.#changed.wait(Infinity);
      }
    } finally {
      unlink();
      this.close();
      this.#reportDrops();
    }
  }

  /** Unsubscribes, but still takes what the server sent before it saw that. */
  async #drain(): Promise<void> {
    const { up, timeout } = this.#broker;
    const draining = Promise.allSettled(up ? this.#listeners.map((listener) => listener.drain()) : []);
    await deadline(draining, Math.min(timeout, LONGEST_DRAIN), () => new Error("late")).catch(() => {});
    this.#unsubscribe();
  }

  #unsubscribe(): void {
    for (const listener of this.#listeners) listener.unsubscribe();
    this.#unsubscribed = true;
    this.#changed.notify();
  }

  #reportDrops(): void {
    const { dropped, whyDropped } = this.#backlog;
    const count = dropped - this.#reportedDrops;
    if (count === 0) return;
    this.#reportedDrops = dropped;
    this.#options.onLoss(new BridgeError("data", phrase`lost ${plural(count, "message")}: ${whyDropped}`));
  }
}

// What a leading wildcard takes in besides the user's messages: the server's own talk, answers to that, what a stream
// hands to its readers, and the frames of tunnels.

const SYSTEM_SUBJECT = /^(?:\$|_(?:INBOX|GR_|R_)\.|natsbridge\.tunnel\.)/;
/** How an envelope starts, in either dialect. */
const ENVELOPE_START = /^\s*\{.*"(?:correlation_?id|msg_?id)"/is;

/** True for a pattern such as `>` or `*.temp`. */
export function startsWithWildcard(pattern: string): boolean {
  return /^[*>](?:\.|$)/.test(pattern);
}

/** A stream sends its delivery to the reader's inbox, but the message shows the subject that it was stored under. */
function isDelivery({ reply }: Message): boolean {
  return reply.startsWith("$JS.ACK.");
}

/** An answer in an envelope is a user's, unless a stream is handing it out. */
function isUsersAnswer(message: Message): boolean {
  return !message.subject.startsWith("$") && ENVELOPE_START.test(toText(message.data.subarray(0, 512))) &&
    headerValue(headersOf(message), "Nats-Stream") === undefined;
}

/** True for such a message, unless one of `subjects` asks for it by name. */
export function isSystemTraffic(
  message: Message,
  subjects: readonly string[],
  inboxPrefix?: string,
): boolean {
  if (isDelivery(message)) return true;
  const { subject } = message;
  const isSystem = SYSTEM_SUBJECT.test(subject) || statusOf(message) !== undefined ||
    Boolean(inboxPrefix && subject.startsWith(`${inboxPrefix}.`));
  if (!isSystem) return false;
  const isNamed = subjects.some((pattern) => !startsWithWildcard(pattern) && overlaps(pattern, subject));
  return !isNamed && !isUsersAnswer(message);
}

/** The pattern under which such a message is listed, and could be subscribed to. */
export function familyOf(message: Message): string {
  if (isDelivery(message)) return "_INBOX.>";
  const tokens = message.subject.split(".");
  const shown = tokens.slice(0, /^(?:\$|natsbridge\.)/.test(message.subject) ? 2 : 1);
  return (tokens.length > shown.length ? [...shown, ">"] : shown).join(".").slice(0, 100);
}

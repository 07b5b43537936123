// Where a worker's jobs go when they have failed for good. A letter counts only once a stream has confirmed it.
import type { StreamInfo } from "@nats-io/jetstream";
import { BridgeError, hintOf, isCausedBy, isKind, messageOf, Outage, quote } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import { uuid } from "../../common/shims.ts";
import {
  headerBytes,
  type Headers,
  headersOf,
  headerText,
  isValidHeader,
  type Message,
} from "../../nats/message.ts";
import { covers } from "../../nats/subject.ts";
import { acknowledgedMessage } from "../reading/get_message.ts";
import type { Ack } from "../acks.ts";
import type { Delivered } from "../consumers.ts";
import { type JetStream, unlessForbidden } from "../jetstream.ts";
import { checkKeepsSubject, largestKept } from "../keeping.ts";
import { failedStream, failedSubject, type Renew } from "../letters.ts";
import { withStreamId } from "../stream_id.ts";
import { type Destination, StreamPublisher } from "../stream_publisher.ts";
import { type FoundStream, noStreamHolds, streamInfo, streamsHolding } from "../streams.ts";
import { checkDeadLetter } from "./checks.ts";

/** The most of a message's own headers that its dead letter keeps. */
const OWN_HEADERS = 100;

/** A letter's acknowledgement, and the words for any headers that it had no room for. */
interface Sent {
  ack: Ack;
  lost: string;
}

/** The stream that takes the letters, as far as this user may know it. */
interface Keeper {
  destination: Destination;
  info?: StreamInfo;
}

/** Whose letters they are, and where they go. */
export interface LetterAddress {
  source: FoundStream;
  durable: string;
  /** Default: the durable's own place, for which a stream is made when it is needed. */
  subject?: string;
}

/** The headers that go along with a job. The server's are instructions to a stream, meant for one publish only. */
export function ownHeaders(message: Message): Headers {
  return headersOf(message).filter(([name]) => !/^nats(?:bridge)?-/i.test(name));
}

/** A dead letter's headers: all that fit in `room`, the most useful first, and the words for any that do not. */
function headersFor(
  message: Delivered,
  durable: string,
  sender: string,
  error: BridgeError,
  room: number,
): [Headers, string] {
  const { stream, seq, time } = message.stored;
  const ours: Headers = [
    ["Natsbridge-Subject", message.subject],
    ["Natsbridge-Stream", stream],
    ["Natsbridge-Seq", String(seq)],
    ["Nats-Msg-Id", `${stream}:${sender}:${seq}:${time}`],
    ["Natsbridge-Durable", durable],
    ["Natsbridge-Deliveries", String(message.deliveries)],
    ["Natsbridge-Error", headerText(error.message)],
  ];
  const own = ownHeaders(message);
  const kept: Headers[number][] = [];
  for (const header of [...ours, ...own.slice(0, OWN_HEADERS)].filter(isValidHeader)) {
    if (headerBytes([...kept, header]) <= room) kept.push(header);
  }
  const lost = ours.filter((header) => !kept.includes(header)).map(([name]) => name);
  const ownLost = own.length + ours.length - lost.length - kept.length;
  if (ownLost > 0) lost.push(`${ownLost} of its own`);
  return [kept, lost.length > 0 ? `; its size left no room for these headers: ${lost.join(", ")}` : ""];
}

export class DeadLetters {
  #js: JetStream;
  #address: LetterAddress;
  #subject: string;

  constructor(js: JetStream, address: LetterAddress) {
    this.#js = js;
    this.#address = address;
    this.#subject = address.subject ?? failedSubject(address.source.name, address.durable);
  }

  /** Throws if letters would not be kept, or would come back to a worker that reads `subjects`. */
  async check(subjects: readonly string[]): Promise<void> {
    const { source, subject } = this.#address;
    if (subject !== undefined) await this.#keeper();
    else if (source.info?.config.subjects?.some((held) => covers(held, this.#subject))) {
      checkDeadLetter(this.#subject, subjects);
    }
  }

  /** Publishes a message with headers that say where it was and why it failed. Says where it went. */
  async publish(message: Delivered, error: BridgeError, renew?: Renew): Promise<string> {
    const { seq } = message.stored;
    const { durable } = this.#address;
    try {
      const keeper = await this.#keeper();
      let sent = await this.#send(message, error, durable, keeper, renew);
      // The id keeps a worker that died at this point from leaving two letters. But a stream also remembers the id
      // of a letter that was purged or sent back, and after a reset of the durable the same job can fail anew.
      if (sent.ack.duplicate && !await this.#isKept(sent.ack)) {
        sent = await this.#send(message, error, `${durable}.${uuid().slice(0, 8)}`, keeper, renew);
      }
      const kept =
        `the dead letter of message ${seq} is kept in the stream ${sent.ack.stream}, on ${this.#subject}`;
      return `${kept}${sent.ack.duplicate ? ", where it was already" : ""}${sent.lost}`;
    } catch (cause) {
      if (!(cause instanceof BridgeError) || isKind(cause, "interrupted")) throw cause;
      if (isCausedBy(cause, Outage)) throw cause;
      const failure = `message ${seq} failed (${error.message})`;
      const problem = phrase`${failure}, and its dead letter cannot be stored: ${messageOf(cause)}`;
      const hint = hintOf(cause) ??
        phrase`Let the worker store letters on ${this.#subject}, or name another ${option("dead-letter")}.`;
      throw new BridgeError("broker", problem, { cause, hint });
    }
  }

  /** The name of the stream that holds the subject: null if there is none, and undefined if this user may not ask. */
  async #holder(): Promise<string | null | undefined> {
    const names = await streamsHolding(this.#js, this.#subject).catch(unlessForbidden);
    return names && (names[0] ?? null);
  }

  async #keeper(): Promise<Keeper> {
    let holder = await this.#holder();
    let absent = noStreamHolds(this.#subject);
    if (!holder && this.#address.subject === undefined) {
      // Another worker may be making it too, so a refusal counts only if there is still no stream afterwards.
      absent = await this.#makeStream() ?? absent;
      holder = await this.#holder();
    }
    if (holder === null) throw absent;
    if (holder === undefined) return { destination: { anyDomain: true, absent } };
    const info = await streamInfo(this.#js, holder).catch(unlessForbidden);
    if (info) await checkKeepsSubject(this.#js, info, this.#subject);
    return { destination: { stream: holder }, info };
  }

  /** Makes the default stream, or gives the reason why it cannot be made. */
  async #makeStream(): Promise<BridgeError | undefined> {
    const { name: source, info } = this.#address.source;
    const name = failedStream(source);
    const subjects = [failedSubject(source, "*")];
    const { storage = "file", num_replicas } = info?.config ?? {};
    const metadata = withStreamId();
    const settings = { name, subjects, storage, num_replicas, discard: "new", metadata };
    try {
      await this.#js.call(`STREAM.CREATE.${name}`, settings);
    } catch (cause) {
      if (!isKind(cause, "broker")) throw cause;
      const hint = phrase`Have a stream hold ${quote(subjects[0], 300)}, or name a ${option("dead-letter")}.`;
      return new BridgeError("broker", phrase`cannot make the stream ${name}: ${messageOf(cause)}`, {
        cause,
        hint,
      });
    }
  }

  async #isKept(ack: Ack): Promise<boolean> {
    const letter = await acknowledgedMessage(this.#js, ack);
    return typeof letter === "object" && letter.subject === this.#subject;
  }

  async #send(
    message: Delivered,
    error: BridgeError,
    sender: string,
    { info, destination }: Keeper,
    renew: Renew | undefined,
  ): Promise<Sent> {
    const subject = this.#subject;
    const publisher = new StreamPublisher(this.#js, info && largestKept(info, subject), destination);
    try {
      const { maxBytes } = publisher;
      const size = message.data.length;
      if (size > maxBytes) {
        throw new BridgeError(
          "broker",
          `its ${size} bytes are more than the ${maxBytes} that ${subject} takes`,
        );
      }
      const renewed = await renew?.(message.data, info, maxBytes);
      const data = renewed?.data ?? message.data;
      const [headers, lost] = headersFor(
        message,
        this.#address.durable,
        sender,
        error,
        maxBytes - data.length,
      );
      await publisher.publishOne({ subject, data, headers }, renewed?.discard);
      return { ack: publisher.last!, lost };
    } finally {
      publisher.close();
    }
  }
}

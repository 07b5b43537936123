import type { StreamInfo } from "@nats-io/jetstream";
import { type BridgeError, within } from "../../common/errors.ts";
import { uuid } from "../../common/uuid.ts";
import { deadline, withResolvers } from "../../common/wait.ts";
import { acknowledgedMessage } from "../acknowledged.ts";
import { type Ack, parseAck } from "../acks.ts";
import type { Delivered } from "../consumers.ts";
import { ApiError, type JetStream, unlessForbidden } from "../jetstream.ts";
import {
  headerBytes,
  type Headers,
  headersOf,
  headerText,
  isValidHeader,
  type Message,
  type Outgoing,
  statusOf,
} from "../../nats/message.ts";
import { CorePublisher, type Publisher } from "../../nats/publisher.ts";
import { StreamPublisher } from "../stream_publisher.ts";
import { streamInfo, streamsHolding } from "../streams.ts";

/** The most of a message's own headers that its dead letter keeps. */
const OWN_HEADERS = 100;
/** Milliseconds to wait for a stream that no look-up shows, such as one behind a mapping or a leaf link. */
const HIDDEN_STREAM_WAIT = 1000;

/** A letter's acknowledgement, if it got one, and the words for any headers that it had no room for. */
interface Sent {
  ack: Ack | undefined;
  lost: string;
}

/** The headers that go along with a job. The server's are instructions to a stream, meant for one publish only. */
export function ownHeaders(message: Message): Headers {
  return headersOf(message).filter(([name]) => !/^nats(?:bridge)?-/i.test(name));
}

/** A dead letter's headers: all that fit in `room`, the most useful first, and the words for any that do not. */
function headersFor(
  message: Delivered,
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

/** Where a worker's messages go when they have failed for good. */
export class DeadLetters {
  #js: JetStream;
  #subject: string;
  #durable: string;

  constructor(js: JetStream, subject: string, durable: string) {
    this.#js = js;
    this.#subject = subject;
    this.#durable = durable;
  }

  /** Warns if they would not be kept. */
  async check(): Promise<void> {
    if (await this.#holder() !== null) return;
    this.#js.reporter.warn(
      `no stream holds ${this.#subject}, so dead letters may not be kept; make one with \`natsbridge stream add\``,
    );
  }

  /** The stream that takes them: null if there is none, and undefined if this user may not ask. */
  async #holder(): Promise<string | null | undefined> {
    const names = await streamsHolding(this.#js, this.#subject).catch(unlessForbidden);
    return names && (names[0] ?? null);
  }

  /** Publishes a message unchanged, with headers that say where it was and why it failed. Says where it went. */
  async publish(message: Delivered, error: BridgeError): Promise<string> {
    const { seq } = message.stored;
    try {
      const holder = await this.#holder();
      const info = holder ? await streamInfo(this.#js, holder).catch(unlessForbidden) : undefined;
      const acknowledges = Boolean(holder) && !info?.config.no_ack;
      const sendAs = (sender: string): Promise<Sent> =>
        this.#send(message, error, sender, acknowledges, info);
      let sent = await sendAs(this.#durable);
      // The id keeps a worker that died at this point from leaving two letters. But a stream also remembers the id
      // of a letter that was purged or sent back, and after a reset of the durable the same job can fail anew.
      if (sent.ack?.duplicate && !await this.#isKept(sent.ack)) {
        sent = await sendAs(`${this.#durable}.${uuid().slice(0, 8)}`);
      }
      return `the dead letter of message ${seq} ${this.#describe(sent.ack, info)}${sent.lost}`;
    } catch (cause) {
      throw within(`cannot publish message ${seq} as a dead letter`, cause);
    }
  }

  async #isKept(ack: Ack): Promise<boolean> {
    const letter = await acknowledgedMessage(this.#js, ack);
    return typeof letter === "object" && letter.subject === this.#subject;
  }

  #describe(ack: Ack | undefined, info: StreamInfo | undefined): string {
    if (!ack) return `went to ${this.#subject}, where no stream confirmed it`;
    if (info?.config.retention === "interest" && info.state.consumer_count === 0) {
      return `was dropped by the stream ${ack.stream}, which has interest retention and no consumer`;
    }
    const kept = `is kept in the stream ${ack.stream}, on ${this.#subject}`;
    return ack.duplicate ? `${kept}, where it was already` : kept;
  }

  async #send(
    message: Delivered,
    error: BridgeError,
    sender: string,
    acknowledges: boolean,
    info: StreamInfo | undefined,
  ): Promise<Sent> {
    const subject = this.#subject;
    const publisher = acknowledges
      ? new StreamPublisher(this.#js, info?.config.max_msg_size)
      : new CorePublisher(this.#js.broker, subject);
    try {
      const [headers, lost] = headersFor(message, sender, error, publisher.maxBytes - message.data.length);
      const letter = { subject, data: message.data, headers };
      if (!(publisher instanceof StreamPublisher)) return { ack: await this.#offer(publisher, letter), lost };
      await send(publisher, letter);
      return { ack: publisher.last, lost };
    } finally {
      publisher.close();
    }
  }

  /** Publishes where no stream is known to be, and gives the answer of one that takes it all the same. */
  async #offer(publisher: Publisher, letter: Outgoing): Promise<Ack | undefined> {
    const { broker } = this.#js;
    const reply = broker.inbox();
    const answered = withResolvers<Ack | undefined>();
    const answers = broker.listen(reply, (answer) => {
      const ack = parseAck(answer);
      if (ack || statusOf(answer)) answered.resolve(ack);
    });
    try {
      await send(publisher, { ...letter, reply });
      const ack = await deadline(answered.promise, HIDDEN_STREAM_WAIT, Error).catch(() => undefined);
      if (ack?.error) throw new ApiError(ack.error);
      return ack;
    } finally {
      answers.unsubscribe();
    }
  }
}

async function send(publisher: Publisher, letter: Outgoing): Promise<void> {
  await publisher.publish([letter]);
  await publisher.finish();
}

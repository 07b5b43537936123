// The end of a stage: a message's result, or the message itself, sent on to another subject.
import { toBytes, toText } from "../common/bytes.ts";
import { BridgeError, usage } from "../common/errors.ts";
import { type JsonObject, parseJson, stringifyJson } from "../common/json.ts";
import { option, phrase } from "../common/phrase.ts";
import { uuid } from "../common/shims.ts";
import { markHandled } from "../common/wait.ts";
import { REDRIVEN_FOR } from "../jetstream/letters.ts";
import {
  headerBytes,
  type Headers,
  headersOf,
  headerValue,
  isValidHeader,
  type Message,
} from "../nats/message.ts";
import { overlaps } from "../nats/subject.ts";
import { checksum } from "../payload/checksum.ts";
import { type Payload, streamOf } from "../payload/source.ts";
import { checkNoCleartext } from "./cleartext.ts";
import type { OpenMessage } from "./open_message.ts";
import type { Outlet } from "./sending/outlet.ts";
import { pack, type Packed, withMessageId } from "./sending/pack.ts";
import type { Publishable } from "./sending/publish.ts";
import type { Renewed } from "./sending/renew.ts";
import { type Answerer, type AnswerStyle, notReplaced, type Relay, withTrace } from "./relay.ts";
import type { Handler } from "./consume.ts";

/** What a stage sends, and where. */
export interface Forwarding {
  subject: string;
  style: AnswerStyle;
  /** Makes each message's result. Default: the message itself is sent. */
  answerer?: Answerer;
}

/** Throws if a stage that reads `sources` would get what it sends to `subject`. */
export function checkDestination(subject: string, sources: readonly string[]): void {
  if (!sources.some((source) => overlaps(source, subject))) return;
  throw usage(
    "the stage would read its own results",
    phrase`Give ${option("to")} a subject that it does not read.`,
  );
}

/** A message that is on its way. `flushed` settles when the server or the stream has confirmed it. */
interface Forwarded {
  flushed: Promise<void>;
}

/**
 * The id of a message's result, in the form of a UUID. It is the same for every delivery of a job in one run of one
 * durable, so that a stream stores that result once, and drops no other as a repeat.
 */
async function resultId({ stored, lease }: Message, subject: string): Promise<string> {
  if (!stored || !lease) return uuid();
  // A stream that is made anew uses the same sequence numbers again, so the time is part of the id.
  const hash = checksum(
    toBytes(`${stored.stream} ${stored.seq} ${stored.time} ${subject} ${await lease.run}`),
  );
  return hash.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, "$1-$2-8$3-8$4-$5");
}

/** The server's own headers, and that of a redriven job, were meant for the stream that the message came from. */
function passedOn(message: Message): Headers {
  const isSpent = (name: string): boolean =>
    /^nats-/i.test(name) || name.toLowerCase() === REDRIVEN_FOR.toLowerCase();
  return headersOf(message).filter((header) => isValidHeader(header) && !isSpent(header[0]));
}

/** A message's bytes, without the payloads that were not selected. */
function selectedBytes({ received, payloads }: OpenMessage): Uint8Array {
  const { data } = received.message;
  if (payloads.length === received.payloads.length) return data;
  const root = parseJson(toText(data).replace(/^\uFEFF/, "")) as JsonObject;
  const selected = (root.payloads as unknown[]).filter((_, index) =>
    payloads.includes(received.payloads[index])
  );
  return toBytes(stringifyJson({ ...root, payloads: selected }));
}

/** A message counts as done only once what was sent for it is confirmed. */
export class Forwarder implements Relay {
  #subject: string;
  #outlet: Outlet;
  #style: AnswerStyle;
  #answerer: Answerer | undefined;
  #confirming = Promise.resolve();
  /** The confirmation that starts when `#confirming` has ended, and so covers all that has been sent until then. */
  #nextConfirming: Promise<void> | undefined;

  constructor({ subject, style, answerer }: Forwarding, outlet: Outlet) {
    if (headerValue(style.headers ?? [], "Nats-Msg-Id")) {
      throw usage("with one Nats-Msg-Id on every result, a stream would drop all but the first as repeats");
    }
    this.#subject = subject;
    this.#outlet = outlet;
    this.#style = style;
    this.#answerer = answerer;
  }

  handler(show?: Handler): Handler {
    return async (input) => {
      if (this.#answerer) checkNoCleartext(input, this.#outlet.packing, this.#style.allowsCleartext);
      const shown = await show?.(input);
      const sent = await this.#sendFor(input);
      if (!shown || !sent) return sent ?? shown;
      return { flushed: Promise.all([shown.flushed, sent.flushed]).then(() => {}) };
    };
  }

  async #sendFor(input: OpenMessage): Promise<Forwarded | undefined> {
    if (!this.#answerer) return await this.#forward(input);
    let sent: Forwarded | undefined;
    await this.#answerer(input, async (payloads) => {
      sent = await this.#sendResult(input, payloads);
    });
    return sent;
  }

  /** Sends a message's result. With no payloads, nothing is sent. */
  async #sendResult(input: OpenMessage, payloads: readonly Payload[]): Promise<Forwarded | undefined> {
    if (payloads.length === 0) return undefined;
    const { message, fields: given, dialect } = input.received;
    const { packing } = this.#outlet;
    const style = this.#style;
    const fields = {
      ...style.fields,
      msg_id: await resultId(message, this.#subject),
      correlation_id: given.correlation_id,
      reply_to_msg_id: given.msg_id,
      metadata: { ...given.metadata, ...style.fields.metadata },
    };
    const headers = withTrace(style.headers, message);
    const subject = this.#subject;
    const draft = { subject, payloads, fields, headers, dialect: style.dialect ?? dialect };
    const packOnce = (): Promise<Packed> => pack(draft, packing);
    // If the result can be read again, only its upload waits through an outage, so the job is not run again.
    const waits = input.outlast && payloads.every(({ source }) => streamOf(source).repeatable);
    return await this.#send(await (waits ? input.outlast!(packOnce) : packOnce()));
  }

  /** Sends the message itself, with any links renewed that need it. If none of its payloads was selected, nothing is sent. */
  async #forward(input: OpenMessage): Promise<Forwarded | undefined> {
    const { message, payloads } = input.received;
    if (input.payloads.length === 0 && payloads.length > 0) return undefined;
    const { identify, maxBytes } = this.#outlet.packing;
    const given = this.#style.headers ?? [];
    const own = [...notReplaced(passedOn(message), given), ...given];
    const id = identify && await resultId(message, this.#subject);
    const headers = id ? withMessageId(own, id) : own;
    const data = selectedBytes(input);
    const size = data.length + headerBytes(headers);
    if (size > maxBytes) {
      throw new BridgeError(
        "data",
        `its ${size} bytes are more than the ${maxBytes} that ${this.#subject} takes`,
      );
    }
    const hasLinks = input.payloads.some(({ url }) => url !== undefined);
    const renew = async (): Promise<Renewed | undefined> =>
      await this.#outlet.renew?.(data, maxBytes - headerBytes(headers));
    const renewed = hasLinks ? await (input.outlast?.(renew) ?? renew()) : undefined;
    return await this.#send({ subject: this.#subject, data, headers, uploads: [], ...renewed });
  }

  async #send(message: Publishable): Promise<Forwarded> {
    await this.#outlet.send([message]);
    this.#nextConfirming ??= markHandled(this.#confirming.then(() => {
      this.#confirming = this.#nextConfirming!;
      this.#nextConfirming = undefined;
      return this.#outlet.confirm();
    }));
    return { flushed: this.#nextConfirming };
  }

  /** Throws if a result may have been lost. */
  async finish(): Promise<void> {
    await this.#outlet.finish();
  }

  /** Frees the outlet's subscription and timers. */
  close(): void {
    this.#outlet.close();
  }
}

import type { Broker } from "../nats/broker.ts";
import {
  type Headers,
  headersOf,
  headerText,
  headerValue,
  isValidHeader,
  type Message,
} from "../nats/message.ts";
import { overlaps, subjectProblem } from "../nats/subject.ts";
import { toBytes } from "../common/bytes.ts";
import { BridgeError, isKind, quote } from "../common/errors.ts";
import type { Payload } from "../payload/source.ts";
import { checkNoCleartext } from "./cleartext.ts";
import type { OpenMessage } from "./open_message.ts";
import { publishOnce } from "./sending/publish.ts";
import { removeUploads } from "./sending/offload.ts";
import { type Draft, pack, type Packing } from "./sending/pack.ts";
import type { Received } from "./unpack.ts";

/** What every answer has in common. Without a `dialect`, each is in its request's. */
export interface AnswerStyle extends Partial<Pick<Draft, "dialect" | "headers">>, Pick<Draft, "fields"> {
  /** Whether an encrypted message may have an answer that is not encrypted. Default: false. */
  allowsCleartext?: boolean;
}

/** The headers of a message that still apply beside `own`. A `tracestate` belongs to the `traceparent` that it came with. */
export function notReplaced(inherited: Headers, own: Headers): Headers {
  const has = (name: string): boolean => headerValue(own, name) !== undefined;
  return inherited.filter(([name]) => !has(name) && !(/^tracestate$/i.test(name) && has("traceparent")));
}

/** Headers, and those by which a message is a part of a trace, unless they name a trace themselves. */
export function withTrace(headers: Headers = [], message: Message): Headers {
  const trace = headersOf(message).filter((header) =>
    /^trace(?:parent|state)$/i.test(header[0]) && isValidHeader(header)
  );
  return [...headers, ...notReplaced(trace, headers)];
}

/** Sends answers to where their requests ask, within the bounds that keep a request from misusing it. */
export class Responder {
  #broker: Broker;
  #listening: string;
  #style: AnswerStyle;
  #packing: Packing;
  #undeliverable: (error: unknown) => void;

  /** `listening` is the subject that requests come on. `undeliverable` hears of an answer that the broker did not take. */
  constructor(
    broker: Broker,
    listening: string,
    style: AnswerStyle,
    packing: Packing,
    undeliverable: (error: unknown) => void,
  ) {
    this.#broker = broker;
    this.#listening = listening;
    this.#style = style;
    this.#packing = packing;
    this.#undeliverable = undeliverable;
  }

  /** Throws for a request whose answer must not be sent, and which is therefore not to be worked on. */
  admit(request: OpenMessage): void {
    checkNoCleartext(request, this.#packing, this.#style.allowsCleartext);
  }

  /** Answers a request. */
  answer(request: Received, payloads: readonly Payload[]): Promise<void> {
    return this.#send(request.message, request, payloads, this.#style);
  }

  /** Answers with a failure. `request` is undefined if the message could not be read. */
  refuse(message: Message, request: Received | undefined, error: BridgeError): Promise<void> {
    const { dialect, fields, headers = [] } = this.#style;
    const text = headerText(error.message);
    return this.#send(message, request, [{ dataname: "error", type: "text", source: toBytes(text) }], {
      dialect,
      fields: { ...fields, msg_purpose: "NACK" },
      headers: [...headers, ["Nats-Service-Error", text], [
        "Nats-Service-Error-Code",
        error.kind === "data" ? "400" : "500",
      ]],
    }, { ...this.#packing, threshold: Infinity, wrapping: undefined }).catch((cause) =>
      isKind(cause, "data", "store") ? this.#undeliverable(cause) : Promise.reject(cause)
    );
  }

  #mayAnswer(subject: string): boolean {
    const problem = subjectProblem(subject, "publish") ??
      (subject.startsWith("$")
        ? "it is a system subject"
        : overlaps(subject, this.#listening) && "this responder listens on it");
    if (problem) this.#packing.reporter.warn(`not answering to ${quote(subject)}: ${problem}`);
    return !problem;
  }

  async #send(
    message: Message,
    request: Received | undefined,
    payloads: readonly Payload[],
    style: AnswerStyle,
    packing = this.#packing,
  ): Promise<void> {
    const asked = [...new Set([request?.fields.reply_to ?? "", message.reply])].filter(Boolean);
    if (asked.length === 0) this.#packing.reporter.warn("a message named no subject to answer on");
    const subjects = asked.filter((subject) => this.#mayAnswer(subject));
    if (subjects.length === 0) return;
    const { correlation_id, msg_id, sender_name, sender_id } = request?.fields ?? {};
    const fields = {
      ...style.fields,
      correlation_id: style.fields.correlation_id ?? correlation_id,
      reply_to_msg_id: style.fields.reply_to_msg_id ?? msg_id,
      receiver_name: style.fields.receiver_name ?? sender_name,
      receiver_id: style.fields.receiver_id ?? sender_id,
    };
    const isNack = fields.msg_purpose === "NACK";
    const dialect = style.dialect ?? request?.dialect ?? "snake";
    const draft = {
      subject: subjects[0],
      payloads,
      fields,
      dialect,
      headers: withTrace(style.headers, message),
    };
    const answer = await pack(draft, packing);
    // The original Julia library cannot read a message with headers, and names only `reply_to`.
    const isBare = (subject: string): boolean => isNack && dialect !== "plain" && subject !== message.reply;
    const headersFor = (subject: string): Headers | undefined =>
      isBare(subject) ? this.#style.headers : answer.headers;
    const outcomes = await Promise.allSettled(
      subjects.map((subject) =>
        publishOnce(this.#broker, { ...answer, subject, headers: headersFor(subject), uploads: [] })
      ),
    );
    const errors = outcomes.flatMap((outcome) => outcome.status === "rejected" ? [outcome.reason] : []);
    if (
      errors.filter((error) => error instanceof BridgeError && error.undelivered).length === subjects.length
    ) {
      await removeUploads(answer.uploads);
    }
    this.#broker.check();
    errors.forEach((error) => this.#undeliverable(error));
    this.#packing.reporter.trace?.(answer.envelope.correlation_id, `answered on ${subjects.join(" and ")}`);
  }
}

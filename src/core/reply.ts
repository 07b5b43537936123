// Answering requests: what `reply` and `smartreply` both run.
import { toBytes } from "../common/bytes.ts";
import { BridgeError, isKind, quote, within } from "../common/errors.ts";
import type { Broker } from "../nats/broker.ts";
import { type Headers, headerText, type Message } from "../nats/message.ts";
import { overlaps, subjectProblem } from "../nats/subject.ts";
import type { Payload } from "../payload/source.ts";
import { checkNoCleartext } from "./cleartext.ts";
import type { Failure, Handler } from "./consume.ts";
import type { Endpoints } from "./endpoints.ts";
import { type Answerer, type AnswerStyle, type Relay, withTrace } from "./relay.ts";
import { removeUploads } from "./sending/offload.ts";
import { pack, type Packing } from "./sending/pack.ts";
import { publishOnce } from "./sending/publish.ts";
import type { NatsService } from "./service.ts";
import type { Received } from "./unpack.ts";

/** How requests are answered. */
export interface Replying {
  /** The subject that requests come on. */
  subject: string;
  style: AnswerStyle;
  answerer: Answerer;
  /** Counts the requests for `nats service`. Default: the responder is no service. */
  service?: NatsService;
  /** Hears of an answer that the broker did not take. */
  onUndelivered(error: unknown): void;
}

/** Gives the relay that answers the messages of a subscription to `subject`, and their failures with a NACK. */
export async function reply(endpoints: Endpoints, replying: Replying): Promise<Relay> {
  const broker = await endpoints.broker();
  const responder = new Responder(broker, await endpoints.corePacking(), replying);
  replying.service?.announce(broker);
  return responder;
}

/** Sends answers to where their requests ask, within the bounds that keep a request from misusing it. */
class Responder implements Relay {
  #broker: Broker;
  #packing: Packing;
  #replying: Replying;

  constructor(broker: Broker, packing: Packing, replying: Replying) {
    this.#broker = broker;
    this.#packing = packing;
    this.#replying = replying;
  }

  handler(show?: Handler): Handler {
    const { style, answerer, service } = this.#replying;
    const answer: Handler = async (request) => {
      const { received } = request;
      checkNoCleartext(request, this.#packing, style.allowsCleartext);
      const shown = await show?.(request);
      await answerer(request, (payloads) => this.#send(received.message, received, payloads, style));
      return shown;
    };
    return service ? (request) => service.count(() => answer(request)) : answer;
  }

  /** Answers with a NACK, whose text is never uploaded, compressed or encrypted. */
  async refuse({ message, received, told }: Failure): Promise<void> {
    const { style: { dialect, fields, headers = [] }, service } = this.#replying;
    service?.countFailure(told, received !== undefined);
    const text = headerText(told.message);
    const code = told.kind === "data" ? "400" : "500";
    const payload = { dataname: "error", type: "text", source: toBytes(text) };
    const style: AnswerStyle = {
      dialect,
      fields: { ...fields, msg_purpose: "NACK" },
      headers: [...headers, ["Nats-Service-Error", text], ["Nats-Service-Error-Code", code]],
    };
    const packing = { ...this.#packing, threshold: Infinity, wrapping: undefined };
    try {
      await this.#send(message, received, [payload], style, packing);
    } catch (error) {
      if (!isKind(error, "data", "store")) throw error;
      this.#undeliverable(error);
    }
  }

  #undeliverable(error: unknown): void {
    this.#replying.onUndelivered(within("cannot answer", error));
  }

  #mayAnswer(subject: string): boolean {
    const problem = subjectProblem(subject, "publish") ??
      (subject.startsWith("$")
        ? "it is a system subject"
        : overlaps(subject, this.#replying.subject) && "this responder listens on it");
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
    const headers = withTrace(style.headers, message);
    const draft = { subject: subjects[0], payloads, fields, dialect, headers };
    const answer = await pack(draft, packing);
    // The original Julia library cannot read a message with headers, and names its subject only in `reply_to`.
    // So a NACK goes to that subject without the headers of a service error.
    const isBare = (subject: string): boolean => isNack && dialect !== "plain" && subject !== message.reply;
    const headersFor = (subject: string): Headers | undefined =>
      isBare(subject) ? this.#replying.style.headers : answer.headers;
    const outcomes = await Promise.allSettled(
      subjects.map((subject) =>
        publishOnce(this.#broker, { ...answer, subject, headers: headersFor(subject), uploads: [] })
      ),
    );
    const errors = outcomes.flatMap((outcome) => outcome.status === "rejected" ? [outcome.reason] : []);
    const undelivered = errors.filter((error) => error instanceof BridgeError && error.undelivered);
    if (undelivered.length === subjects.length) await removeUploads(answer.uploads);
    this.#broker.check();
    errors.forEach((error) => this.#undeliverable(error));
    this.#packing.reporter.trace?.(answer.envelope.correlation_id, `answered on ${subjects.join(" and ")}`);
  }
}

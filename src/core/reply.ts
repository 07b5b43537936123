// Answering requests: what `reply` and `smartreply` both run.
import { toBytes } from "../common/bytes.ts";
import { BridgeError, isKind, messageOf, quote, within } from "../common/errors.ts";
import { phrase } from "../common/phrase.ts";
import type { Broker } from "../nats/broker.ts";
import { type Headers, headerText, type Message } from "../nats/message.ts";
import { overlaps, subjectProblem } from "../nats/subject.ts";
import type { Payload } from "../payload/source.ts";
import { checkNoCleartext, errorToTell } from "./cleartext.ts";
import type { Failure, Handler } from "./consume.ts";
import type { Endpoints } from "./endpoints.ts";
import type { OpenMessage } from "./open_message.ts";
import { type Answerer, type AnswerStyle, type Relay, type Requester, withTrace } from "./relay.ts";
import { removeUploads } from "./sending/offload.ts";
import { pack, type Packing } from "./sending/pack.ts";
import { publishOnce } from "./sending/publish.ts";
import type { NatsService } from "./service.ts";
import { answerSubject, ASKS_FOR_STREAM } from "./streaming/protocol.ts";
import { type AnswerStream, AnswerStreams } from "./streaming/responder.ts";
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

/** Gives the relay that answers the messages of a subscription to `subject`, and their failures with a NACK. Close it. */
export async function reply(endpoints: Endpoints, replying: Replying): Promise<Responder> {
  const broker = await endpoints.broker();
  const responder = new Responder(broker, await endpoints.corePacking(), replying);
  replying.service?.announce(broker);
  return responder;
}

/** Sends answers to where their requests ask, within the bounds that keep a request from misusing it. */
export class Responder implements Relay {
  #broker: Broker;
  #packing: Packing;
  #replying: Replying;
  #streams: AnswerStreams;
  /** The requests whose NACK their answerer has sent already. */
  #refused = new WeakSet<Message>();

  constructor(broker: Broker, packing: Packing, replying: Replying) {
    this.#broker = broker;
    this.#packing = packing;
    this.#replying = replying;
    this.#streams = new AnswerStreams(broker, packing.reporter);
  }

  /** Hears of a request as it arrives, before its turn. `isWanted` is asked only of one that wants a stream. */
  arrived(message: Message, isWanted: () => boolean = () => true): void {
    if (!message.reply.endsWith(ASKS_FOR_STREAM) || this.#problemWith(message.reply) || !isWanted()) return;
    this.#streams.open(message, (subject) => !this.#problemWith(subject));
  }

  handler(show?: Handler): Handler {
    const { style, answerer, service } = this.#replying;
    const answer: Handler = (request) => {
      const { received } = request;
      return this.#unlessCancelled(received.message, async (stream) => {
        checkNoCleartext(request, this.#packing, style.allowsCleartext);
        const shown = await show?.(request);
        const send = (payloads: Payload[]): Promise<void> =>
          this.#send(received.message, received, payloads, style);
        await answerer(request, send, this.#requester(request, stream));
        return shown;
      });
    };
    return service ? (request) => service.count(() => answer(request)) : answer;
  }

  /** Answers with a NACK, unless the answerer has. */
  async refuse({ message, received, told }: Failure): Promise<void> {
    this.#replying.service?.countFailure(told, received !== undefined);
    if (this.#refused.has(message)) return;
    try {
      await this.#unlessCancelled(message, () => this.#sendNack(message, received, told));
    } catch (error) {
      if (!isKind(error, "data", "store")) throw error;
      this.#undeliverable(error);
    }
  }

  settled(message: Message): void {
    this.#streams.release(message);
  }

  /** Resets the streams of the requests that it has not answered. */
  close(): Promise<void> {
    return this.#streams.close();
  }

  /** Does the work for a request, unless its requester has gone. That is no failure of the responder's. */
  async #unlessCancelled<T>(
    message: Message,
    work: (stream?: AnswerStream) => Promise<T>,
  ): Promise<T | void> {
    try {
      return await work(await this.#streams.confirmed(message));
    } catch (error) {
      const cancelled = this.#streams.of(message)?.cancelled;
      if (!cancelled?.aborted || this.#broker.signal?.aborted) throw error;
      const why = messageOf(cancelled.reason);
      this.#packing.reporter.notice(phrase`a request on ${quote(message.subject)} was cancelled: ${why}`);
    }
  }

  #requester(request: OpenMessage, stream: AnswerStream | undefined): Requester {
    const { received } = request;
    // Frames are not encrypted, so they carry nothing of an exchange that is, in either direction.
    const isSecret = Boolean(this.#packing.wrapping?.recipients.length) ||
      received.payloads.some(({ wrapped }) => wrapped?.by.includes("age"));
    return {
      output: stream && !isSecret ? (bytes) => stream.write(bytes) : undefined,
      gone: stream?.cancelled,
      refuse: async (error, payloads, exitCode) => {
        stream?.cancelled.throwIfAborted();
        const { message } = received;
        const told = errorToTell(error, request);
        await this.#sendNack(message, received, told, payloads, exitCode).catch((problem) => {
          if (payloads.length === 0 || stream?.cancelled.aborted || isKind(problem, "interrupted")) {
            throw problem;
          }
          this.#replying.onUndelivered(within("cannot send the output of a failure", problem));
          const without = new BridgeError(told.kind, `${told.message}; its output could not be sent`);
          return this.#sendNack(message, received, without, [], exitCode);
        });
        this.#refused.add(message);
      },
    };
  }

  /** The error's text is never uploaded, compressed or encrypted. The output after it travels as an answer's does. */
  #sendNack(
    message: Message,
    request: Received | undefined,
    told: BridgeError,
    output: Payload[] = [],
    exitCode?: number,
  ): Promise<void> {
    const { dialect = request?.dialect, fields, headers = [] } = this.#replying.style;
    const text = headerText(told.message);
    const code = told.kind === "data" ? "400" : "500";
    const metadata = exitCode === undefined ? fields.metadata : { ...fields.metadata, exit_code: exitCode };
    const style: AnswerStyle = {
      dialect,
      fields: { ...fields, metadata, msg_purpose: "NACK" },
      headers: [...headers, ["Nats-Service-Error", text], ["Nats-Service-Error-Code", code]],
    };
    const error = { dataname: "error", type: "text", source: toBytes(text), inline: true };
    // A plain message has room for one payload.
    if (dialect !== "plain") return this.#send(message, request, [error, ...output], style);
    return this.#send(message, request, [error], style, { ...this.#packing, wrapping: undefined });
  }

  #undeliverable(error: unknown): void {
    this.#replying.onUndelivered(within("cannot answer", error));
  }

  /** Why a request may not have this responder publish to a subject, if it may not. */
  #problemWith(subject: string): string | false {
    return subjectProblem(subject, "publish") ??
      (subject.startsWith("$")
        ? "it is a system subject"
        : overlaps(subject, this.#replying.subject) && "this responder listens on it");
  }

  #mayAnswer(subject: string): boolean {
    const problem = this.#problemWith(subject);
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
    const stream = this.#streams.of(message);
    await stream?.drain();
    const reply = stream ? answerSubject(message.reply) : message.reply;
    const replyTo = request?.fields.reply_to ?? "";
    const asked = (replyTo === message.reply ? [reply] : [replyTo, reply]).filter(Boolean);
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
    if (stream?.cancelled.aborted) {
      await removeUploads(answer.uploads);
      throw stream.cancelled.reason;
    }
    // The original Julia library cannot read a message with headers, and names its subject only in `reply_to`.
    // So a NACK goes to that subject without the headers of a service error.
    const isBare = (subject: string): boolean => isNack && dialect !== "plain" && subject !== reply;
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
    if (errors.length === 0) this.#streams.end(message);
    errors.forEach((error) => this.#undeliverable(error));
    this.#packing.reporter.trace?.(answer.envelope.correlation_id, `answered on ${subjects.join(" and ")}`);
  }
}

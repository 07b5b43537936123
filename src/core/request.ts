import type { Broker } from "../nats/broker.ts";
import { headersOf, headerValue, type Message, type MessageSource, statusOf } from "../nats/message.ts";
import { toText } from "../common/bytes.ts";
import { BridgeError, quote } from "../common/errors.ts";
import { byAudience, phrase } from "../common/phrase.ts";
import type { Reporter } from "../common/reporter.ts";
import { type DecodedPayload, decodeEnvelope } from "../envelope/decode.ts";
import type { EnvelopeFields } from "../envelope/types.ts";
import { parseAck } from "../jetstream/acks.ts";
import { type SubscribeOptions, Subscription } from "../nats/subscribe.ts";
import type { Endpoints } from "./endpoints.ts";
import { type Draft, pack } from "./sending/pack.ts";
import { orRemoveUploads, publishOnce } from "./sending/publish.ts";
import type { Received } from "./unpack.ts";

/** Where the answers to a request come. */
export interface Inbox {
  subject: string;
  subscription: Subscription;
  /** True for a subject that the user chose, which may carry the answers to other requests too. */
  shared: boolean;
}

/** Subscribes to `replyTo`, or else to a new subject. */
export async function openInbox(
  broker: Broker,
  replyTo: string | undefined,
  options: SubscribeOptions,
): Promise<Inbox> {
  const subject = replyTo || broker.inbox();
  return {
    subject,
    subscription: await Subscription.open(broker, [subject], options),
    shared: Boolean(replyTo),
  };
}

function noResponders(subject: string): BridgeError {
  const example = byAudience({ command: "`natsbridge reply`", library: "with smartreply" });
  return new BridgeError("no-responders", `no responders on ${quote(subject)}`, {
    hint: phrase`Start one, such as ${example}, or check the subject.`,
    undelivered: true,
  });
}

/** Packs and publishes a request, and gives the source of its own answers. */
export async function sendRequest(draft: Draft, inbox: Inbox, endpoints: Endpoints): Promise<MessageSource> {
  const { reporter } = endpoints;
  const broker = await endpoints.broker();
  const reply = inbox.subject;
  const fields = { ...draft.fields, reply_to: reply };
  const request = await pack({ ...draft, reply, fields }, await endpoints.corePacking());
  reporter.trace?.(request.envelope.correlation_id, `asking ${draft.subject}, with answers on ${reply}`);
  await publishOnce(broker, request);
  const isAnswer = (message: Message): boolean => {
    // A stream that keeps the subject acknowledges the request, which is not the answer to it.
    if (!request.subject.startsWith("$") && parseAck(message)) return false;
    return !inbox.shared || mayAnswer(message, request.envelope, reporter);
  };
  return async function* (stop: AbortSignal): AsyncGenerator<Message[]> {
    for await (const batch of inbox.subscription.source(stop)) {
      if (batch.some((message) => statusOf(message)?.startsWith("503"))) {
        await orRemoveUploads(request, broker, () => Promise.reject(noResponders(request.subject)));
      }
      yield batch.filter(isAnswer);
    }
  };
}

/** False for a message that answers another request, and for the request itself. */
function mayAnswer(message: Message, request: EnvelopeFields, reporter: Reporter): boolean {
  const answer = fieldsOf(message);
  if (answer?.reply_to_msg_id) return answer.reply_to_msg_id === request.msg_id;
  if (answer?.msg_id === request.msg_id && answer.send_to === request.send_to && message.reply) return false;
  if (answer?.correlation_id !== request.correlation_id) {
    reporter.warn(`an answer on ${quote(message.subject)} names no request, so it may be another request's`);
  }
  return true;
}

/** Undefined for a plain message, and for a broken envelope, whose fault is reported when it is unpacked. */
function fieldsOf(message: Message): EnvelopeFields | undefined {
  try {
    return decodeEnvelope(message.data)?.fields;
  } catch {
    return undefined;
  }
}

/** The error that an answer reports, by a NACK or by service-error headers, or undefined if it reports none. */
export function failureIn({ message, fields, payloads }: Received): BridgeError | undefined {
  const headers = headersOf(message);
  const said = headerValue(headers, "Nats-Service-Error");
  const code = headerValue(headers, "Nats-Service-Error-Code");
  if (said === undefined && code === undefined && fields.msg_purpose !== "NACK") return undefined;
  const body = payloads.find(({ payload_type: type, bytes }) =>
    bytes && (type === "text" || type === "dictionary")
  )?.bytes;
  const why = said || (body && toText(body.subarray(0, 300))) || "no reason given";
  return new BridgeError(
    "handler",
    `the responder reported failure (${code ?? "NACK"}): ${why.slice(0, 300)}`,
  );
}

/** What a failed command had made: the payloads of its NACK after the error's text. */
export function outputOfFailure({ payloads }: Received): DecodedPayload[] {
  return payloads[0]?.dataname === "error" ? payloads.slice(1) : [];
}

/** The exit code of the command that failed, if its NACK has one that a process can fail with. */
export function exitCodeIn({ fields }: Received): number | undefined {
  const code = fields.metadata.exit_code;
  return typeof code === "number" && Number.isInteger(code) && code >= 1 && code <= 255 ? code : undefined;
}

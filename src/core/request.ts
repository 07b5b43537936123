import type { Broker } from "../nats/broker.ts";
import { headersOf, headerValue, type Message, type MessageSource, statusOf } from "../nats/message.ts";
import { toText } from "../common/bytes.ts";
import { BridgeError, quote } from "../common/errors.ts";
import type { Reporter } from "../common/reporter.ts";
import { decodeEnvelope } from "../envelope/decode.ts";
import type { EnvelopeFields } from "../envelope/types.ts";
import { parseAck } from "../jetstream/acks.ts";
import type { Packed } from "./pack.ts";
import { orRemoveUploads, publishOnce } from "./publish.ts";
import type { Received } from "./unpack.ts";

/** Where the answers to a request come. */
export interface Inbox {
  /** Its messages. */
  source: MessageSource;
  /** True for a subject that the user chose, which may carry the answers to other requests too. */
  shared: boolean;
}

/** Publishes a request whose reply subject `inbox` listens on, and gives the source of its own answers. */
export async function sendRequest(
  broker: Broker,
  request: Packed,
  inbox: Inbox,
  reporter: Reporter,
): Promise<MessageSource> {
  await publishOnce(broker, request);
  const nobody = (): Promise<never> =>
    Promise.reject(
      new BridgeError("no-responders", `no responders on ${quote(request.subject)}`, {
        hint: "Start one, such as `natsbridge reply`, or check the subject.",
        undelivered: true,
      }),
    );
  const isAnswer = (message: Message): boolean => {
    // A stream that keeps the subject acknowledges the request, which is not the answer to it.
    if (!request.subject.startsWith("$") && parseAck(message)) return false;
    return !inbox.shared || mayAnswer(message, request.envelope, reporter);
  };
  return async function* (stop: AbortSignal): AsyncGenerator<Message[]> {
    for await (const batch of inbox.source(stop)) {
      if (batch.some((message) => statusOf(message)?.startsWith("503"))) {
        await orRemoveUploads(request, broker, nobody);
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
  const [said, code] = ["Nats-Service-Error", "Nats-Service-Error-Code"].map((name) =>
    headerValue(headers, name)
  );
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

import { stringifyJson } from "../common/json.ts";
import { uuid } from "../common/shims.ts";
import { isoTime } from "../common/units.ts";
import { CAMEL_KEYS, type Dialect, type Envelope, type EnvelopeFields, TEXT_FIELDS } from "./types.ts";

/** An envelope with no payloads yet, in which every field that is not given has its default. */
export function newEnvelope(subject: string, given: Partial<EnvelopeFields>): Envelope {
  return {
    correlation_id: given.correlation_id || uuid(),
    msg_id: given.msg_id || uuid(),
    timestamp: given.timestamp || isoTime(Date.now()),
    send_to: subject,
    msg_purpose: given.msg_purpose ?? "chat",
    sender_name: given.sender_name ?? "NATSBridge",
    sender_id: given.sender_id || uuid(),
    receiver_name: given.receiver_name ?? "",
    receiver_id: given.receiver_id ?? "",
    reply_to: given.reply_to ?? "",
    reply_to_msg_id: given.reply_to_msg_id ?? "",
    broker_url: given.broker_url ?? "",
    metadata: given.metadata ?? {},
    payloads: [],
  };
}

/** The JSON text of an envelope, with every field present. */
export function encodeEnvelope(envelope: Envelope, dialect: Dialect): string {
  if (dialect === "snake") return stringifyJson(envelope);
  return stringifyJson({
    ...Object.fromEntries(TEXT_FIELDS.map((field) => [CAMEL_KEYS[field], envelope[field]])),
    metadata: envelope.metadata,
    payloads: envelope.payloads.map(({ id, dataname, payload_type, ...rest }) => (
      { id, dataname, type: payload_type, ...rest }
    )),
  });
}

import { hasPrefix, toBytes, toText } from "../common/bytes.ts";
import { BridgeError, quote, within } from "../common/errors.ts";
import { isObject, type JsonObject, parseJson, stringifyJson } from "../common/json.ts";
import { LIMITS } from "../common/limits.ts";
import { formatLimit } from "../common/units.ts";
import { utf8Text } from "../os/utf8.ts";
import { fromBase64 } from "./base64.ts";
import type { Dialect, EnvelopeFields, PayloadInfo } from "./types.ts";

/** A payload as it is read: `bytes` if it is direct, `url` if it is a link. */
export interface DecodedPayload extends PayloadInfo {
  /** The bytes of a direct payload. */
  bytes: Uint8Array | undefined;
  /** Where a linked payload is. */
  url: string | undefined;
  /** False when the sender gave a JSON value in place of bytes, so that size and checksum cannot apply. */
  verifiable: boolean;
  /** Set if it travelled inside another, which has its bytes or its link. Its own `bytes` are then undefined. */
  wrapped?: { by: readonly string[]; outer: DecodedPayload };
  /** Set if it is wrapped in a way that is not known, and so is left as it is. */
  unknownStep?: string;
}

/** An envelope of any dialect, read into the current form. */
export interface DecodedEnvelope {
  /** The dialect to answer in. */
  dialect: Dialect;
  /** The envelope's own fields. Those that were absent are empty. */
  fields: EnvelopeFields;
  /** The payloads, not yet checked against their sizes and checksums. */
  payloads: DecodedPayload[];
}

/** Reads an envelope. Gives undefined for a message that is not one, and throws for a broken one. */
export function decodeEnvelope(bytes: Uint8Array): DecodedEnvelope | undefined {
  let start = hasPrefix(bytes, "\xEF\xBB\xBF") ? 3 : 0;
  while (bytes[start] <= 0x20) start++;
  if (bytes[start] !== 0x7b) return undefined;
  if (bytes.length > LIMITS.envelopeBytes) {
    throw invalid(`the message is larger than the envelope limit of ${formatLimit(LIMITS.envelopeBytes)}`);
  }
  const json = bytes.subarray(start);
  const exact = utf8Text(json);
  // Text with a wrong byte is parsed too, to tell a broken envelope from a plain message.
  const text = exact ?? toText(json);
  let root: JsonObject;
  try {
    root = parseJson(text) as JsonObject;
  } catch (error) {
    if (resemblesEnvelope(text)) throw within("broken envelope", error);
    return undefined;
  }
  const flat = isFlat(root);
  if (!flat && !isEnvelope(root)) return undefined;
  try {
    if (exact === undefined) throw invalid("it is not UTF-8");
    return {
      dialect: "correlationId" in root || "msgId" in root ? "camel" : "snake",
      fields: readFields(root),
      payloads: flat ? [readFlatPayload(root)] : readPayloads(root.payloads),
    };
  } catch (error) {
    throw within("broken envelope", error);
  }
}

function invalid(message: string): BridgeError {
  return new BridgeError("data", message);
}

/** For text that does not parse, such as an envelope cut short. */
function resemblesEnvelope(text: string): boolean {
  const keys = [/"correlation_?id"\s*:/i, /"msg_?id"\s*:/i, /"(?:send_?to|msg_?purpose|payloads)"\s*:/i];
  return keys.every((key) => key.test(text));
}

/** One familiar key proves nothing: it takes an id together with the envelope's own structure. */
function isEnvelope(root: JsonObject): boolean {
  const correlated = (root.correlation_id ?? root.correlationId) !== undefined;
  const identified = (root.msg_id ?? root.msgId) !== undefined;
  const addressed = (root.send_to ?? root.sendTo ?? root.msg_purpose ?? root.msgPurpose) !== undefined;
  if (correlated && identified && addressed) return true;
  return (correlated || identified) && Array.isArray(root.payloads) &&
    root.payloads.some((item) => isObject(item) && "transport" in item && "dataname" in item);
}

function isFlat(root: JsonObject): boolean {
  return root.payloads === undefined && root.correlation_id !== undefined && typeof root.type === "string" &&
    (root.transport === "direct" ? "payload" in root : root.transport === "link");
}

/** Any JSON value as a text field. */
function textOf(value: unknown): string {
  if (typeof value === "string") return value;
  return value === undefined || value === null ? "" : stringifyJson(value);
}

/** A `metadata` value as an object. Peers write an empty one as null or as a list, or leave it out. */
function metadataOf(value: unknown): JsonObject {
  if (isObject(value)) return value;
  if (value === undefined || value === null || (Array.isArray(value) && value.length === 0)) return {};
  throw invalid("metadata is not an object");
}

/** The text fields of `root` in either spelling, and its metadata. */
export function readFields(root: JsonObject): EnvelopeFields {
  return {
    correlation_id: textOf(root.correlation_id ?? root.correlationId),
    msg_id: textOf(root.msg_id ?? root.msgId),
    timestamp: textOf(root.timestamp),
    send_to: textOf(root.send_to ?? root.sendTo),
    msg_purpose: textOf(root.msg_purpose ?? root.msgPurpose),
    sender_name: textOf(root.sender_name ?? root.senderName),
    sender_id: textOf(root.sender_id ?? root.senderId),
    receiver_name: textOf(root.receiver_name ?? root.receiverName),
    receiver_id: textOf(root.receiver_id ?? root.receiverId),
    reply_to: textOf(root.reply_to ?? root.replyTo),
    reply_to_msg_id: textOf(root.reply_to_msg_id ?? root.replyToMsgId),
    broker_url: textOf(root.broker_url ?? root.brokerURL ?? root.BrokerURL),
    metadata: metadataOf(root.metadata),
  };
}

function readFlatPayload(root: JsonObject): DecodedPayload {
  const metadata = metadataOf(root.metadata);
  const length = textOf(metadata.content_length);
  return readPayload({
    dataname: metadata.dataname,
    type: root.type,
    transport: root.transport,
    size: /^\d+$/.test(length) ? Number(length) : undefined,
    data: root.transport === "link" ? root.url : root.payload,
    metadata,
  });
}

function readPayloads(list: unknown): DecodedPayload[] {
  if (list === undefined || list === null) return [];
  if (!Array.isArray(list)) throw invalid("payloads is not a list");
  checkPayloadCount(list.length);
  return list.map((item, index) => {
    if (!isObject(item)) throw invalid(`payload ${index + 1} is not an object`);
    try {
      return readPayload(item);
    } catch (error) {
      throw within(`payload ${quote(textOf(item.dataname))}`, error);
    }
  });
}

/** Refuses more payloads than a message may hold. */
export function checkPayloadCount(count: number): void {
  if (count > LIMITS.payloads) throw invalid(`${count} payloads are over the limit of ${LIMITS.payloads}`);
}

function readPayload(item: JsonObject): DecodedPayload {
  const { transport, data } = item;
  if (transport !== "direct" && transport !== "link") {
    throw invalid(`unknown transport ${quote(textOf(transport))}`);
  }
  const size = item.size ?? undefined;
  if (size !== undefined && !(Number.isSafeInteger(size) && (size as number) >= 0)) {
    throw invalid(`size ${quote(textOf(size))} is not a byte count`);
  }
  const type = textOf(item.payload_type ?? item.type) || "binary";
  const asValue = transport === "direct" && item.encoding === "json" && typeof data !== "string";
  const bytes = transport === "direct" ? readBytes(item.encoding ?? "base64", data) : undefined;
  return {
    id: textOf(item.id),
    dataname: textOf(item.dataname),
    payload_type: type === "json" ? "dictionary" : type,
    transport,
    size: asValue ? bytes?.length : size as number | undefined,
    metadata: metadataOf(item.metadata),
    bytes,
    url: transport === "link" ? readUrl(data) : undefined,
    verifiable: !asValue,
  };
}

function readBytes(encoding: unknown, data: unknown): Uint8Array {
  if (data === undefined) throw invalid("it has no data");
  if (encoding === "json") return toBytes(typeof data === "string" ? data : stringifyJson(data));
  if (encoding !== "base64" && encoding !== "arrow-ipc" && encoding !== "none") {
    throw invalid(`unknown encoding ${quote(textOf(encoding))}`);
  }
  const bytes = typeof data === "string" ? fromBase64(data) : undefined;
  if (!bytes) throw invalid("its data is not Base64");
  return bytes;
}

function readUrl(data: unknown): string {
  if (typeof data !== "string" || data === "") throw invalid("the link has no URL");
  return data;
}

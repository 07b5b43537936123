/** The seven payload types. A received payload may carry any other label, and is then plain bytes. */
export const PAYLOAD_TYPES = ["text", "dictionary", "table", "image", "audio", "video", "binary"] as const;

/** How an envelope spells its keys: `snake` is current, and `camel` is NATSBridge up to 0.4.2. */
export type Dialect = "snake" | "camel";

/** Everything in an envelope except its payloads. */
export interface EnvelopeFields {
  /** Ties together the messages of one exchange. Default: a new UUID. */
  correlation_id: string;
  /** Names this message. Default: a new UUID. */
  msg_id: string;
  /** ISO 8601. Default: now, in UTC. */
  timestamp: string;
  /** The subject. */
  send_to: string;
  /** Free text, such as `ACK` or `NACK`. Default: `chat`. */
  msg_purpose: string;
  /** Default: `NATSBridge`. */
  sender_name: string;
  /** Default: a new UUID. */
  sender_id: string;
  /** Empty means everyone. */
  receiver_name: string;
  /** Empty means everyone. */
  receiver_id: string;
  /** The subject to answer on. */
  reply_to: string;
  /** The message that this one answers. */
  reply_to_msg_id: string;
  /** The sender's server, without credentials. For information only. */
  broker_url: string;
  /** Anything else. */
  metadata: Record<string, unknown>;
}

/** What is known of a payload without its bytes. */
export interface PayloadInfo {
  /** A UUID. */
  id: string;
  /** A name, which may repeat or be empty. */
  dataname: string;
  /** `text`, `dictionary`, `table`, `image`, `audio`, `video`, `binary`, or a peer's own label. */
  payload_type: string;
  /** Whether the bytes are in the envelope or in a store. */
  transport: "direct" | "link";
  /** Bytes before Base64. Some old peers leave it out. */
  size: number | undefined;
  /** Holds `checksum`, often `content_type`, and the sender's own keys. */
  metadata: Record<string, unknown>;
}

/** A payload as it is written. */
export interface WirePayload extends PayloadInfo {
  /** `base64` for a direct payload, `none` for a link. */
  encoding: "base64" | "none";
  /** The Base64 text or the URL. */
  data: string;
  /** The same as `payload_type`. The original JavaScript, Python and MicroPython libraries read only this. */
  type?: string;
}

/** An envelope as it is written, in snake_case. */
export interface Envelope extends EnvelopeFields {
  /** The payloads, in order. */
  payloads: WirePayload[];
}

/** The camel spelling of each text field, in the order that they are written. */
export const CAMEL_KEYS = {
  correlation_id: "correlationId",
  msg_id: "msgId",
  timestamp: "timestamp",
  send_to: "sendTo",
  msg_purpose: "msgPurpose",
  sender_name: "senderName",
  sender_id: "senderId",
  receiver_name: "receiverName",
  receiver_id: "receiverId",
  reply_to: "replyTo",
  reply_to_msg_id: "replyToMsgId",
  broker_url: "brokerURL",
} as const;

/** The name of one of the envelope's text fields. */
export type TextField = keyof typeof CAMEL_KEYS;

/** The envelope's text fields, in the order that they are written. */
export const TEXT_FIELDS = Object.keys(CAMEL_KEYS) as TextField[];

/** The purpose of a message that says that a file has gone. */
export const REMOVED = "removed";

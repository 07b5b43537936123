// The original library's defaults, and its classes for an envelope and a payload.
import { stringifyJson } from "../../common/json.ts";
import { uuid } from "../../common/shims.ts";

/** At or above this many bytes a payload travels as a link. */
export const DEFAULT_SIZE_THRESHOLD = 1_000_000;

/** The broker when none is named. */
export const DEFAULT_NATS_URL = "nats://localhost:4222";

/** The file server when none is named. */
export const DEFAULT_FILESERVER_URL = "http://localhost:8080";

/** A new UUID v4. */
export function uuid4(): string {
  return uuid();
}

/** The fields of an envelope as release 0.4.2 spells them, without its payloads. */
export interface CamelFields {
  /** Ties together the messages of one exchange. */
  correlationId: string;
  /** Names this message. */
  msgId: string;
  /** ISO 8601. */
  timestamp: string;
  /** The subject. */
  sendTo: string;
  /** Free text, such as `chat` or `ACK`. */
  msgPurpose: string;
  /** Who sent it. */
  senderName: string;
  /** The sender's id. */
  senderId: string;
  /** Empty means everyone. */
  receiverName: string;
  /** Empty means everyone. */
  receiverId: string;
  /** The subject to answer on. */
  replyTo: string;
  /** The message that this one answers. */
  replyToMsgId: string;
  /** The sender's server. For information only. */
  brokerURL: string;
  /** Anything else. */
  metadata: Record<string, unknown>;
}

/** A payload as it travels. */
export class MessagePayload {
  /** Default: a new UUID. */
  id: string;
  /** Its name. */
  dataname: string;
  /** `text`, `dictionary`, `table`, `image`, `audio`, `video` or `binary`. */
  type: string;
  /** `direct` or `link`. */
  transport: string;
  /** `base64` for a direct payload, `none` for a link. */
  encoding: string;
  /** Bytes before Base64. */
  size: number | undefined;
  /** The Base64 text or the URL. */
  data: string;
  /** Holds `checksum`, and the sender's own keys. */
  metadata: Record<string, unknown>;

  /** Makes one from its fields. */
  constructor(fields: Partial<Omit<MessagePayload, "toJSON">> = {}) {
    this.id = fields.id || uuid4();
    this.dataname = fields.dataname ?? "";
    this.type = fields.type ?? "binary";
    this.transport = fields.transport ?? "direct";
    this.encoding = fields.encoding ?? (this.transport === "link" ? "none" : "base64");
    this.size = fields.size;
    this.data = fields.data ?? "";
    this.metadata = fields.metadata ?? {};
  }

  /** Its fields as a plain object. */
  toJSON(): Omit<MessagePayload, "toJSON"> {
    return { ...this };
  }
}

/** An envelope as it travels. */
export class MessageEnvelope implements CamelFields {
  /** Default: a new UUID. */
  correlationId: string;
  /** Default: a new UUID. */
  msgId: string;
  /** Default: now. */
  timestamp: string;
  /** The subject. */
  sendTo: string;
  /** Default: `chat`. */
  msgPurpose: string;
  /** Default: `NATSBridge`. */
  senderName: string;
  /** Default: a new UUID. */
  senderId: string;
  /** Empty means everyone. */
  receiverName: string;
  /** Empty means everyone. */
  receiverId: string;
  /** The subject to answer on. */
  replyTo: string;
  /** The message that this one answers. */
  replyToMsgId: string;
  /** Default: {@link DEFAULT_NATS_URL}. */
  brokerURL: string;
  /** Anything else. */
  metadata: Record<string, unknown>;
  /** Its payloads, in order. */
  payloads: MessagePayload[];

  /** Makes one from its fields. */
  constructor(fields: Partial<CamelFields> & { payloads?: Partial<Omit<MessagePayload, "toJSON">>[] } = {}) {
    this.correlationId = fields.correlationId || uuid4();
    this.msgId = fields.msgId || uuid4();
    this.timestamp = fields.timestamp || new Date().toISOString();
    this.sendTo = fields.sendTo ?? "";
    this.msgPurpose = fields.msgPurpose ?? "chat";
    this.senderName = fields.senderName ?? "NATSBridge";
    this.senderId = fields.senderId || uuid4();
    this.receiverName = fields.receiverName ?? "";
    this.receiverId = fields.receiverId ?? "";
    this.replyTo = fields.replyTo ?? "";
    this.replyToMsgId = fields.replyToMsgId ?? "";
    this.brokerURL = fields.brokerURL ?? DEFAULT_NATS_URL;
    this.metadata = fields.metadata ?? {};
    this.payloads = (fields.payloads ?? []).map((given) =>
      given instanceof MessagePayload ? given : new MessagePayload(given)
    );
  }

  /** Its fields as a plain object. */
  toJSON(): CamelFields & { payloads: Omit<MessagePayload, "toJSON">[] } {
    return { ...this, payloads: this.payloads.map((payload) => ({ ...payload })) };
  }

  /** The message's text. */
  toString(): string {
    return stringifyJson(this.toJSON());
  }
}

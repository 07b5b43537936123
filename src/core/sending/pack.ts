// A draft to one message that fits the broker.
import { headerBytes, type Headers, headerValue, type Outgoing } from "../../nats/message.ts";
import { collectUpTo } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { checkPayloadCount } from "../../envelope/decode.ts";
import { newEnvelope } from "../../envelope/encode.ts";
import type { Dialect, Envelope, EnvelopeFields } from "../../envelope/types.ts";
import { inspectBytes } from "../../payload/inspect.ts";
import { bodyOf, type Payload } from "../../payload/source.ts";
import type { Upload } from "../../store/store.ts";
import { blamed, EnvelopeFiller, type Filling } from "./envelope_filler.ts";
import { removeUploads } from "./offload.ts";

/** At or above this many bytes a payload travels as a link. */
export const DEFAULT_THRESHOLD = 1_000_000;

/** A message before it is packed. */
export interface Draft {
  /** Where it goes. */
  subject: string;
  /** What it carries. */
  payloads: readonly Payload[];
  /** Envelope fields that differ from their defaults. */
  fields: Partial<EnvelopeFields>;
  /** How to write it. `plain` is one payload's bytes with no envelope. */
  dialect: Dialect | "plain";
  /** NATS headers. */
  headers?: Headers;
  /** The NATS reply subject. */
  reply?: string;
}

/** What packing needs besides the draft. */
export interface Packing extends Filling {
  /** The most bytes in the message, headers included. */
  maxBytes: number;
  /** The envelope's `broker_url`. Default: the draft's. */
  brokerUrl?: string;
  /** Adds `Nats-Msg-Id`, by which a stream knows a message that is sent again. Default: false. */
  identify?: boolean;
}

/** A message that is ready to publish. */
export interface Packed extends Outgoing {
  /** What `data` says. For a plain message, only its ids mean anything. */
  envelope: Envelope;
  /** What was stored for it. */
  uploads: Upload[];
}

/** Packs a draft, uploading what must be a link. If it fails, its uploads are deleted. */
export async function pack(draft: Draft, packing: Packing): Promise<Packed> {
  checkPayloadCount(draft.payloads.length);
  const { subject, reply } = draft;
  const envelope = newEnvelope(subject, draft.fields);
  envelope.broker_url = packing.brokerUrl ?? envelope.broker_url;
  const headers = packing.identify ? withMessageId(draft.headers, envelope.msg_id) : draft.headers;
  const room = packing.maxBytes - headerBytes(headers);
  // The answer to a plain request is plain as a rule, but only an envelope can say that it is encrypted.
  const dialect = draft.dialect === "plain" && packing.wrapping?.recipients.length ? "snake" : draft.dialect;
  if (dialect === "plain") {
    return { subject, data: await plainBytes(draft.payloads, room), reply, headers, envelope, uploads: [] };
  }
  const filler = new EnvelopeFiller(envelope, draft.payloads, room, packing);
  const uploads = (): Upload[] => filler.uploads.filter((upload) => upload !== undefined);
  try {
    const data = await filler.fill(dialect);
    return { subject, data, reply, headers, envelope, uploads: uploads() };
  } catch (error) {
    await removeUploads(uploads());
    throw error;
  }
}

/** Adds `Nats-Msg-Id`, unless the sender set one. */
export function withMessageId(headers: Headers = [], id: string): Headers {
  if (headerValue(headers, "Nats-Msg-Id")) return headers;
  // To the server, an empty id is none.
  return [...headers.filter(([name]) => name.toLowerCase() !== "nats-msg-id"), ["Nats-Msg-Id", id]];
}

async function plainBytes([payload, ...others]: readonly Payload[], room: number): Promise<Uint8Array> {
  if (others.length > 0) throw new BridgeError("data", "a plain message holds only one payload");
  if (!payload) return new Uint8Array(0);
  const bytes = await collectUpTo(bodyOf(payload.source), room);
  if (!bytes) {
    throw new BridgeError(
      "data",
      `a plain message cannot be larger than the ${room} bytes that the broker takes`,
      {
        hint: "In an envelope it would travel as a link.",
      },
    );
  }
  if (payload.type) {
    await inspectBytes(payload, bytes).catch((error) => Promise.reject(blamed(payload, error)));
  }
  return bytes;
}

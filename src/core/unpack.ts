// One message to its payloads: decoded, verified, and ready to open.
import type { Message } from "../nats/message.ts";
import type { Body } from "../common/bytes.ts";
import { BridgeError, quote, within } from "../common/errors.ts";
import { type DecodedPayload, decodeEnvelope, readFields } from "../envelope/decode.ts";
import type { Dialect, EnvelopeFields } from "../envelope/types.ts";
import { isUtf8 } from "../os/utf8.ts";
import { checksumIn, verify } from "../payload/checksum.ts";
import { isStoreLink, type Link } from "../store/stores.ts";

/** A message whose direct payloads have been verified. Links are verified as they are read. */
export interface Received {
  /** The message as it came. */
  message: Message;
  /** Its dialect, or `plain` if it is not an envelope. */
  dialect: Dialect | "plain";
  /** The envelope's fields. For a plain message all but `send_to` are empty. */
  fields: EnvelopeFields;
  payloads: DecodedPayload[];
}

/** Fetches links. */
export interface Downloader {
  /** Streams a link's bytes, verified. */
  download(link: Link): AsyncIterable<Uint8Array>;
}

/**
 * Reads a message. One that is not an envelope counts as a single payload named `message`. A link must be to a store that
 * is built in, unless `anyLink` says that the caller has its own.
 */
export function unpack(message: Message, anyLink = false): Received {
  const { change } = message;
  if (change && change.operation !== "PUT") return { ...plain(message), payloads: [] };
  const envelope = change?.literal ? undefined : decodeEnvelope(message.data);
  if (!envelope) return plain(message);
  for (const payload of envelope.payloads) {
    const { dataname, bytes, url, verifiable } = payload;
    try {
      if (url !== undefined && !anyLink && !isStoreLink(url)) {
        throw new BridgeError(
          "data",
          `broken envelope: ${quote(url)} is not an http, https or nats-obj link`,
        );
      }
      if (bytes && verifiable) verify(bytes, payload);
    } catch (error) {
      throw within(`payload ${quote(dataname)}`, error);
    }
  }
  const { dialect, fields, payloads } = envelope;
  return { message, dialect, fields, payloads };
}

function plain(message: Message): Received {
  const { data, subject } = message;
  const payload: DecodedPayload = {
    id: "",
    dataname: "message",
    payload_type: isUtf8(data) ? "text" : "binary",
    transport: "direct",
    size: data.length,
    metadata: {},
    bytes: data,
    url: undefined,
    verifiable: false,
  };
  return { message, dialect: "plain", fields: readFields({ send_to: subject }), payloads: [payload] };
}

/** A payload's bytes: at once if it is direct, or as a download that starts when it is read. */
export function openPayload(payload: DecodedPayload, downloader: Downloader): Body {
  return payload.bytes ?? downloader.download(linkOf(payload));
}

/** What to fetch for a payload that is not direct. */
export function linkOf({ url, size, metadata, dataname: name }: DecodedPayload): Link {
  return { url: url!, name, size, checksum: checksumIn(metadata), location: metadata.location };
}

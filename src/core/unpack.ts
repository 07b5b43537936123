// One message to its payloads: decoded, verified, and ready to open.
import type { Message } from "../nats/message.ts";
import { type Body, type Chunks, chunksOf } from "../common/bytes.ts";
import { BridgeError, quote, within } from "../common/errors.ts";
import { type DecodedPayload, decodeEnvelope, readFields } from "../envelope/decode.ts";
import type { Dialect, EnvelopeFields } from "../envelope/types.ts";
import { innerOf, outerOf } from "../envelope/wrapped.ts";
import { isUtf8 } from "../os/utf8.ts";
import { checksumIn, verify } from "../payload/checksum.ts";
import type { Unwrapping } from "../payload/wrapping/unwrap.ts";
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
  const payloads = envelope.payloads.map((payload) => {
    const { dataname, bytes, url, verifiable } = payload;
    try {
      if (url !== undefined && !anyLink && !isStoreLink(url)) {
        throw new BridgeError(
          "data",
          `broken envelope: ${quote(url)} is not an http, https or nats-obj link`,
        );
      }
      if (bytes && verifiable) verify(bytes, payload);
      return innerOf(payload);
    } catch (error) {
      throw within(`payload ${quote(dataname)}`, error);
    }
  });
  const { dialect, fields } = envelope;
  return { message, dialect, fields, payloads };
}

/** True for a broken envelope too, whose fault is reported when it is unpacked. */
export function looksLikeEnvelope(bytes: Uint8Array): boolean {
  try {
    return decodeEnvelope(bytes) !== undefined;
  } catch {
    return true;
  }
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

/** What opening a payload takes. */
export interface PayloadAccess {
  downloader: Downloader;
  unwrapping: Unwrapping;
}

/** A payload's bytes: at once if it is direct, or as chunks whose download and unwrapping start when they are read. */
export function openPayload(payload: DecodedPayload, { downloader, unwrapping }: PayloadAccess): Body {
  const travelled = outerOf(payload).bytes ?? downloader.download(linkOf(payload));
  return payload.wrapped ? unwrapped(payload, travelled, unwrapping) : travelled;
}

async function* unwrapped(payload: DecodedPayload, travelled: Body, unwrapping: Unwrapping): Chunks {
  const { unwrap } = await import("../payload/wrapping/unwrap.ts");
  yield* unwrap(payload, chunksOf(travelled), unwrapping);
}

/**
 * Mends a link from the original Julia library, which ends in the payload's name with nothing escaped. A file server
 * keeps only the part of that name after its last slash, and wants it escaped.
 */
function withNameEscaped(url: string, dataname: string): string {
  if (!/[#%/?]/.test(dataname) || !url.endsWith(dataname)) return url;
  const start = url.slice(0, -dataname.length);
  if (!/^https?:[^?#]*\/file\/[\w-]+\/[\w-]+\/$/i.test(start)) return url;
  return start + encodeURIComponent(dataname.split("/").at(-1)!.toWellFormed());
}

/** What to fetch for a payload that is not direct. */
export function linkOf(payload: DecodedPayload): Link {
  const { url, dataname, size, metadata } = outerOf(payload);
  const { location, expires } = metadata;
  return {
    url: withNameEscaped(url!, dataname),
    name: payload.dataname,
    size,
    checksum: checksumIn(metadata),
    location,
    expires,
  };
}

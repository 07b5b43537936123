// Payloads to one message: each direct or a link, so that the whole fits the broker.
import { headerBytes, type Headers, headerValue, type Outgoing } from "../nats/message.ts";
import { type Body, type Chunks, collectUpTo, discard, EMPTY, peek, toBytes } from "../common/bytes.ts";
import { BridgeError, quote, within } from "../common/errors.ts";
import type { Reporter } from "../common/reporter.ts";
import { formatSize, plural } from "../common/units.ts";
import { uuid } from "../common/uuid.ts";
import { base64Length, toBase64 } from "../envelope/base64.ts";
import { checkPayloadCount } from "../envelope/decode.ts";
import { encodeEnvelope, newEnvelope } from "../envelope/encode.ts";
import type { Dialect, Envelope, EnvelopeFields, WirePayload } from "../envelope/types.ts";
import { type Facts, inspectBytes } from "../payload/inspect.ts";
import { bodyOf, once, type Payload, type Source, type Stream } from "../payload/source.ts";
import type { Upload } from "../store/store.ts";
import { offload, removeUploads, type Uploader } from "./offload.ts";

/** At or above this many bytes a payload travels as a link. */
export const DEFAULT_THRESHOLD = 1_000_000;

/** The fewest bytes that a payload's entry takes. */
const LEAST_ENTRY = 220;
const SHORTEST_LINK = 40;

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
export interface Packing {
  /** Takes the payloads that become links. */
  store: Uploader;
  /** At or above this many bytes a payload is a link. */
  threshold: number;
  /** The most bytes in the message, headers included. */
  maxBytes: number;
  /** The envelope's `broker_url`. Default: the draft's. */
  brokerUrl?: string;
  /** Adds `Nats-Msg-Id`, by which a stream knows a message that is sent again. Default: false. */
  identify?: boolean;
  /** Hears of uploads. */
  reporter: Reporter;
}

/** A message that is ready to publish. */
export interface Packed extends Outgoing {
  /** What `data` says. For a plain message, only its ids mean anything. */
  envelope: Envelope;
  /** What was stored for it. */
  uploads: Upload[];
}

/** A payload that is still in memory, and may yet become a link. */
interface Held {
  index: number;
  bytes: Uint8Array;
}

/** Packs a draft, uploading what must be a link. If it fails, its uploads are deleted. */
export async function pack(draft: Draft, packing: Packing): Promise<Packed> {
  checkPayloadCount(draft.payloads.length);
  const { subject, reply } = draft;
  const envelope = newEnvelope(subject, draft.fields);
  envelope.broker_url = packing.brokerUrl ?? envelope.broker_url;
  const headers = packing.identify ? withMessageId(draft.headers, envelope.msg_id) : draft.headers;
  const room = packing.maxBytes - headerBytes(headers);
  const uploads: Upload[] = [];
  try {
    const data = draft.dialect === "plain"
      ? await plainBytes(draft.payloads, room)
      : await fill(envelope, draft.payloads, draft.dialect, room, uploads, packing);
    return { subject, data, reply, headers, envelope, uploads };
  } catch (error) {
    await removeUploads(uploads);
    throw error;
  }
}

/** Adds `Nats-Msg-Id`, unless the sender set one. */
export function withMessageId(headers: Headers = [], id: string): Headers {
  if (headerValue(headers, "Nats-Msg-Id")) return headers;
  // To the server, an empty id is none.
  return [...headers.filter(([name]) => name.toLowerCase() !== "nats-msg-id"), ["Nats-Msg-Id", id]];
}

/** The size from which a payload is a link, whatever else is in a message of `room` bytes. */
export function linkSize(threshold: number, room: number): number {
  return Math.max(0, Math.min(threshold, Math.ceil(room * 3 / 4)));
}

async function fill(
  envelope: Envelope,
  payloads: readonly Payload[],
  dialect: Dialect,
  room: number,
  uploads: Upload[],
  { store, threshold, reporter }: Packing,
): Promise<Uint8Array> {
  if (payloads.length * LEAST_ENTRY > room) throw cannotFit(payloads.length, room);
  const held: Held[] = [];
  let heldBytes = 0;
  const link = async (index: number, source: Source): Promise<void> => {
    const payload = payloads[index];
    const { facts, upload } = await offload(payload, source, store, reporter, envelope.correlation_id).catch(
      blame(payload),
    );
    uploads.push(upload);
    envelope.payloads[index] = describe(payload, facts, upload);
    reporter.trace?.(
      envelope.correlation_id,
      `uploaded ${quote(payload.dataname)}, ${formatSize(facts.size)}`,
    );
  };
  const linkLargest = (): Promise<void> => {
    const largest = held.reduce((best, next) => next.bytes.length > best.bytes.length ? next : best);
    held.splice(held.indexOf(largest), 1);
    heldBytes -= base64Length(largest.bytes.length);
    return link(largest.index, largest.bytes);
  };

  const linkFrom = linkSize(threshold, room);
  for (let index = 0; index < payloads.length; index++) {
    const payload = payloads[index];
    const { source, close } = await readIfShort(payload.source, linkFrom).catch(blame(payload));
    if (!(source instanceof Uint8Array) || source.length >= linkFrom) {
      await link(index, source).finally(close);
      continue;
    }
    const facts = await inspectBytes(payload, source).catch(blame(payload));
    envelope.payloads[index] = describe(payload, facts, source);
    held.push({ index, bytes: source });
    // Never hold more than one message's worth, however many payloads there are.
    heldBytes += base64Length(source.length);
    while (heldBytes > room) await linkLargest();
  }

  while (true) {
    const data = toBytes(encodeEnvelope(envelope, dialect));
    if (data.length <= room) return data;
    const gains = held.some(({ bytes }) => base64Length(bytes.length) > SHORTEST_LINK);
    if (data.length - heldBytes > room || !gains) throw cannotFit(payloads.length, room);
    await linkLargest();
  }
}

function cannotFit(count: number, room: number): BridgeError {
  return new BridgeError(
    "data",
    `even with links, an envelope of ${
      plural(count, "payload")
    } and its metadata cannot fit in ${room} bytes`,
    {
      hint:
        "Send fewer payloads or less metadata, or raise the server's max_payload or the stream's max_msg_size or max_bytes.",
    },
  );
}

function blame(payload: Payload): (error: unknown) => never {
  return (error) => {
    throw within(`payload ${quote(payload.dataname)}`, error);
  };
}

/** A source, with what ends a reading that has begun on it, unless `open` has taken that over. */
interface Started {
  source: Source;
  close?(): Promise<unknown>;
}

/**
 * The bytes of a source that is shorter than `length`, or else a source that starts again from the top. Its first
 * reading is the one begun here, since a table's is costly to begin again.
 */
async function readIfShort(source: Source, length: number): Promise<Started> {
  if (source instanceof Uint8Array) return { source };
  if (source.repeatable && source.size !== undefined && source.size >= length) return { source };
  const { body } = await peek(source.open(), length);
  if (body instanceof Uint8Array) return { source: body };
  if (!source.repeatable) return { source: once(body, source.size) };
  let started: Body = body;
  const again: Stream = {
    size: source.size,
    estimate: source.estimate,
    get repeatable(): boolean {
      return source.repeatable;
    },
    open(): Chunks {
      const first = started;
      started = EMPTY;
      return first instanceof Uint8Array ? source.open() : first;
    },
  };
  return { source: again, close: () => discard(started) };
}

function describe(payload: Payload, facts: Facts, content: Uint8Array | Upload): WirePayload {
  const direct = content instanceof Uint8Array;
  const metadata: Record<string, unknown> = { ...payload.metadata, ...!direct && content.metadata };
  metadata.checksum = facts.checksum;
  if (facts.contentType) metadata.content_type ??= facts.contentType;
  return {
    id: uuid(),
    dataname: payload.dataname,
    payload_type: facts.type,
    transport: direct ? "direct" : "link",
    encoding: direct ? "base64" : "none",
    size: facts.size,
    data: direct ? toBase64(content) : content.url,
    metadata,
    type: facts.type,
  };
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
  if (payload.type) await inspectBytes(payload, bytes).catch(blame(payload));
  return bytes;
}

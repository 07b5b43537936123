// A draft to one message that fits the broker. Each payload goes in the envelope, or else to a store as a link.
import { headerBytes, type Headers, headerValue, type Outgoing } from "../../nats/message.ts";
import { collectUpTo, toBytes } from "../../common/bytes.ts";
import { BridgeError, quote, within } from "../../common/errors.ts";
import { checkPayloadCount } from "../../envelope/decode.ts";
import { encodeEnvelope, newEnvelope } from "../../envelope/encode.ts";
import type { Dialect, Envelope, EnvelopeFields, WirePayload } from "../../envelope/types.ts";
import { type Facts, inspectBytes, metadataFor } from "../../payload/inspect.ts";
import { bodyOf, type Payload, peekSource, streamOf } from "../../payload/source.ts";
import type { Keeping, Upload } from "../../store/store.ts";
import { MessageUploads, offload, removeUploads, type Uploader } from "./offload.ts";
import type { Reporter } from "../../common/reporter.ts";
import { formatSize, plural } from "../../common/units.ts";
import { uuid } from "../../common/shims.ts";
import { abortable } from "../../common/wait.ts";
import { base64Length, toBase64 } from "../../envelope/base64.ts";
import type { Wrapped, Wrapping } from "../../payload/wrapping/wrap.ts";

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
export interface Packing {
  /** Takes the payloads that become links. */
  store: Uploader;
  /** Gives what a subject's stream asks of uploads. It is called once for a message with links. Default: nothing. */
  keepingFor?(subject: string): Promise<Keeping>;
  /** At or above this many bytes a payload is a link. */
  threshold: number;
  /** How many payloads are uploaded at once. Default: 1. */
  parallel?: number;
  /** How payloads are compressed or encrypted. Default: they go as they are. */
  wrapping?: Wrapping;
  /** Hears of uploads. */
  reporter: Reporter;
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

/** The fewest bytes that a payload's entry takes. */
const LEAST_ENTRY = 220;
/** The fewest bytes in a link. A payload that takes no more than this gains nothing by becoming one. */
const SHORTEST_LINK = 40;

/** A payload that is still in memory, and may yet become a link. */
interface Held {
  index: number;
  payload: Payload;
  size: number;
}

/** The size from which a payload is a link, whatever else is in a message of `room` bytes. */
function linkSize(threshold: number, room: number): number {
  return Math.max(0, Math.min(threshold, Math.ceil(room * 3 / 4)));
}

/** An error with its payload's name. */
function blamed({ dataname }: Payload, error: unknown): unknown {
  return within(`payload ${quote(dataname)}`, error);
}

/** Fills one envelope. */
class EnvelopeFiller {
  /** What has been stored, at its payload's place. */
  readonly uploads: (Upload | undefined)[] = [];
  #envelope: Envelope;
  #payloads: readonly Payload[];
  #room: number;
  #packing: Packing;
  #linkFrom: number;
  #held: Held[] = [];
  #heldBytes = 0;
  #running: MessageUploads | undefined;
  #keeping: Promise<Keeping> | undefined;

  constructor(envelope: Envelope, payloads: readonly Payload[], room: number, packing: Packing) {
    this.#envelope = envelope;
    this.#payloads = payloads;
    this.#room = room;
    this.#packing = packing;
    this.#linkFrom = linkSize(packing.threshold, room);
  }

  /** Gives the envelope's bytes. When it throws, no upload is under way. */
  async fill(dialect: Dialect): Promise<Uint8Array> {
    const room = this.#room;
    if (this.#payloads.length * LEAST_ENTRY > room) throw this.#cannotFit();
    try {
      for (let index = 0; index < this.#payloads.length; index++) {
        await this.#add(index);
        // Never hold more than one message's worth, however many payloads there are.
        while (this.#heldBytes > room) await this.#linkLargest();
      }
      while (true) {
        if (this.#running) await this.#running.finish();
        const data = toBytes(encodeEnvelope(this.#envelope, dialect));
        if (data.length <= room) return data;
        const gains = this.#held.some(({ size }) => base64Length(size) > SHORTEST_LINK);
        if (data.length - this.#heldBytes > room || !gains) throw this.#cannotFit();
        await this.#linkLargest();
      }
    } finally {
      if (this.#running) await this.#running.close();
    }
  }

  async #add(index: number): Promise<void> {
    const given = this.#payloads[index];
    if (given.inline && given.source instanceof Uint8Array) {
      this.#envelope.payloads[index] = describe(given, await inspectBytes(given, given.source), given.source);
      return;
    }
    const isReady = given.source instanceof Uint8Array && !this.#packing.wrapping;
    let opened: Wrapped = { payload: given };
    try {
      if (!isReady) opened = await abortable(this.#open(given), this.#running?.signal);
      const { payload } = opened;
      const { source } = payload;
      if (source instanceof Uint8Array && source.length < this.#linkFrom) {
        this.#envelope.payloads[index] = describe(payload, await inspectBytes(payload, source), source);
        this.#held.push({ index, payload, size: source.length });
        this.#heldBytes += base64Length(source.length);
        return;
      }
    } catch (error) {
      throw error === this.#running?.signal.reason ? error : blamed(given, error);
    }
    await this.#link(index, opened);
    // Converting a table takes much memory, so no two are under way at once.
    if (given.type === "table") await this.#running!.finish();
  }

  /** Wraps a payload, and reads it if it is short. */
  async #open(given: Payload): Promise<Wrapped> {
    const { wrapping } = this.#packing;
    const wrapped: Wrapped = wrapping
      ? await (await import("../../payload/wrapping/wrap.ts")).wrap(given, wrapping)
      : { payload: given };
    const { payload } = wrapped;
    const stream = streamOf(payload.source);
    if (stream.repeatable && (stream.size ?? -1) >= this.#linkFrom) return wrapped;
    const { source, close } = await peekSource(payload.source, this.#linkFrom);
    return { payload: { ...payload, source }, close: () => Promise.all([close?.(), wrapped.close?.()]) };
  }

  #linkLargest(): Promise<void> {
    const largest = this.#held.reduce((best, next) => next.size > best.size ? next : best);
    this.#held.splice(this.#held.indexOf(largest), 1);
    this.#heldBytes -= base64Length(largest.size);
    return this.#link(largest.index, largest);
  }

  #link(index: number, { payload, close }: Wrapped): Promise<void> {
    const { store, reporter, parallel = 1 } = this.#packing;
    const { correlation_id: correlationId, payloads } = this.#envelope;
    this.#running ??= new MessageUploads(parallel, reporter, this.#expectedUploads());
    return this.#running.start(index, async (context) => {
      try {
        this.#keeping ??= this.#packing.keepingFor?.(this.#envelope.send_to);
        const keeping = await this.#keeping;
        const { facts, upload } = await offload(payload, store, { ...context, correlationId, keeping });
        this.uploads[index] = upload;
        payloads[index] = describe(payload, facts, upload);
        reporter.trace?.(correlationId, `uploaded ${quote(payload.dataname)}, ${formatSize(facts.size)}`);
      } catch (error) {
        throw blamed(this.#payloads[index], error);
      } finally {
        await close?.();
      }
    });
  }

  /** The sizes of the payloads that may well be links, by their places. */
  #expectedUploads(): Map<number, number | undefined> {
    const sizes = this.#payloads.map(({ source }, index) => [index, streamOf(source).size] as const);
    const large = sizes.filter(([, size = Infinity]) => size >= this.#linkFrom);
    return new Map(large.map(([index, size]) => [index, this.#packing.wrapping ? undefined : size]));
  }

  #cannotFit(): BridgeError {
    const envelope = `an envelope of ${plural(this.#payloads.length, "payload")} and its metadata`;
    return new BridgeError("data", `even with links, ${envelope} cannot fit in ${this.#room} bytes`, {
      hint:
        "Send fewer payloads or less metadata, or raise the server's max_payload or the stream's max_msg_size or max_bytes.",
    });
  }
}

function describe(payload: Payload, facts: Facts, content: Uint8Array | Upload): WirePayload {
  const direct = content instanceof Uint8Array;
  const metadata = metadataFor(payload, facts);
  if (!direct) Object.assign(metadata, content.metadata);
  if (!direct && content.expires) metadata.expires ??= content.expires.toJSON();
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

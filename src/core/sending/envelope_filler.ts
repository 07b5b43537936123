// Puts payloads into an envelope: each direct or a link, so that the whole fits.
import { toBytes } from "../../common/bytes.ts";
import { BridgeError, quote, within } from "../../common/errors.ts";
import type { Reporter } from "../../common/reporter.ts";
import { formatSize, plural } from "../../common/units.ts";
import { uuid } from "../../common/uuid.ts";
import { abortable } from "../../common/wait.ts";
import { base64Length, toBase64 } from "../../envelope/base64.ts";
import { encodeEnvelope } from "../../envelope/encode.ts";
import type { Dialect, Envelope, WirePayload } from "../../envelope/types.ts";
import { type Facts, inspectBytes, metadataFor } from "../../payload/inspect.ts";
import { type Payload, peekSource, streamOf } from "../../payload/source.ts";
import type { Wrapped, Wrapping } from "../../payload/wrapping/wrap.ts";
import type { Keeping, Upload } from "../../store/store.ts";
import { MessageUploads } from "./message_uploads.ts";
import { offload, type Uploader } from "./offload.ts";

/** The fewest bytes that a payload's entry takes. */
const LEAST_ENTRY = 220;
const SHORTEST_LINK = 40;

/** How payloads travel. */
export interface Filling {
  /** Takes the payloads that become links. */
  store: Uploader;
  /** Gives what a subject's stream asks of uploads. It is called once for a message with links. Default: nothing. */
  keepingFor?(subject: string): Promise<Keeping>;
  /** At or above this many bytes a payload is a link. */
  threshold: number;
  /** How many payloads are uploaded at once. Default: 1. */
  parallel?: number;
  /** Default: they go as they are. */
  wrapping?: Wrapping;
  /** Hears of uploads. */
  reporter: Reporter;
}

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
export function blamed({ dataname }: Payload, error: unknown): unknown {
  return within(`payload ${quote(dataname)}`, error);
}

/** Fills one envelope. */
export class EnvelopeFiller {
  /** What has been stored, at its payload's place. */
  readonly uploads: (Upload | undefined)[] = [];
  #envelope: Envelope;
  #payloads: readonly Payload[];
  #room: number;
  #filling: Filling;
  #linkFrom: number;
  #held: Held[] = [];
  #heldBytes = 0;
  #running: MessageUploads | undefined;
  #keeping: Promise<Keeping> | undefined;

  constructor(envelope: Envelope, payloads: readonly Payload[], room: number, filling: Filling) {
    this.#envelope = envelope;
    this.#payloads = payloads;
    this.#room = room;
    this.#filling = filling;
    this.#linkFrom = linkSize(filling.threshold, room);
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
    const isReady = given.source instanceof Uint8Array && !this.#filling.wrapping;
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
    const { wrapping } = this.#filling;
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
    const { store, reporter, parallel = 1 } = this.#filling;
    const { correlation_id: correlationId, payloads } = this.#envelope;
    this.#running ??= new MessageUploads(parallel, reporter, this.#expectedUploads());
    return this.#running.start(index, async (context) => {
      try {
        this.#keeping ??= this.#filling.keepingFor?.(this.#envelope.send_to);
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
    return new Map(large.map(([index, size]) => [index, this.#filling.wrapping ? undefined : size]));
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

// The newest messages, which every tab reads at its own pace. Nothing is queued for a tab.
import type { Message } from "../nats/message.ts";
import { toBytes, toText } from "../common/bytes.ts";
import { stringifyJson } from "../common/json.ts";
import { MiB } from "../common/limits.ts";
import { Condition } from "../common/wait.ts";
import type { DecodedPayload } from "../envelope/decode.ts";
import { outerOf } from "../envelope/wrapped.ts";
import type { OpenMessage } from "../core/open_message.ts";
import { messageRecord } from "../core/record.ts";
import type { Kind, PayloadSummary, Summary } from "./protocol.ts";

const MOST_MESSAGES = 5000;
const MOST_BYTES = 64 * MiB;
/** About what a payload's objects take, however few its bytes. */
const PAYLOAD_COST = 500;
const TEXT_BYTES = 16 * 1024;
const UPDATE_BYTES = MiB;
/** The payload types that are shown as a kind of the same name. */
const SHOWN_TYPES: Kind[] = ["text", "table", "image", "audio", "video"];

interface Entry {
  /** Its {@link Summary} as JSON. Bytes, since a string may keep alive the whole message that it was cut from. */
  summary: Uint8Array;
  payloads: DecodedPayload[];
  cost: number;
}

/** True if the sender calls it an SVG, which has no signature. */
export function isSvg({ dataname, metadata }: DecodedPayload): boolean {
  return /\.svg$/i.test(dataname) || metadata.content_type === "image/svg+xml";
}

function kindOf(payload: DecodedPayload): Kind {
  if (isSvg(payload)) return "image";
  if (payload.payload_type === "dictionary") return "json";
  return SHOWN_TYPES.find((kind) => kind === payload.payload_type) ?? "file";
}

/** About how many bytes a payload holds in memory. */
function weightOf(payload: DecodedPayload): number {
  const outer = outerOf(payload);
  const inner = payload.wrapped ? stringifyJson(payload.metadata).length : 0;
  return inner + (outer.bytes ?? stringifyJson(outer)).length;
}

/** A copy that shares no memory with the message, and has only the metadata that reading it needs. */
function detached({ bytes, ...payload }: DecodedPayload): DecodedPayload {
  if (payload.wrapped) {
    const { wrapped: { by, outer }, ...inner } = payload;
    return { ...structuredClone(inner), bytes, wrapped: { by, outer: detached(outer) } };
  }
  if (!bytes) return { ...structuredClone(payload), bytes };
  const metadata = isSvg({ ...payload, bytes }) ? { content_type: "image/svg+xml" } : {};
  return {
    ...payload,
    id: "",
    dataname: toText(toBytes(payload.dataname)),
    metadata,
    bytes: new Uint8Array(bytes),
  };
}

/** Keeps the last messages, within a count and a size. */
export class History {
  /** Notified of each message, and of the end. */
  readonly changed: Condition = new Condition();
  /** The newest id. */
  last = 0;
  /** True once no more will come. */
  ended = false;
  #entries = new Map<number, Entry>();
  #bytes = 0;
  #maxInline: number;

  /** A link over `maxInline` bytes is followed only at the user's word. */
  constructor(maxInline: number) {
    this.#maxInline = maxInline;
  }

  get #first(): number {
    return this.last - this.#entries.size + 1;
  }

  #whenToLoad({ bytes, url, size = Infinity }: DecodedPayload, fetch: boolean): PayloadSummary["load"] {
    if (bytes) return "shown";
    if (url !== undefined && !fetch) return "never";
    return size <= this.#maxInline ? "shown" : "asked";
  }

  #describe(payload: DecodedPayload, path: string | undefined, fetch: boolean): PayloadSummary {
    const { dataname: name, payload_type: type, bytes } = payload;
    const kind = kindOf(payload);
    const size = bytes?.length ?? payload.size;
    const load = this.#whenToLoad(payload, fetch);
    const text = bytes && (kind === "text" || kind === "json") &&
      { text: toText(bytes.subarray(0, TEXT_BYTES)), cut: bytes.length > TEXT_BYTES };
    return { name, type, kind, size, linked: payload.url !== undefined, load, path, ...text };
  }

  /** Adds a message, and forgets the oldest to make room. */
  add(opened: OpenMessage): void {
    const { fields, message: { stored, change } } = opened.received;
    const fetch = opened.available.length === opened.payloads.length;
    const described = {
      subject: opened.subject,
      time: stored?.time ?? (Date.parse(fields.timestamp) || Date.now()),
      notes: [
        stored ? `#${stored.seq}` : "",
        change?.operation ?? "",
        fields.msg_purpose,
        fields.sender_name && `from ${fields.sender_name}`,
        fields.receiver_name && `to ${fields.receiver_name}`,
      ].filter(Boolean),
      envelope: stringifyJson(messageRecord(opened)),
      payloads: opened.payloads.map((payload) => this.#describe(payload, opened.pathOf(payload), fetch)),
    };
    this.#keep(described, opened.payloads.map(detached));
  }

  /** Adds a message that could not be read. */
  addBroken({ subject, stored }: Message, problem: string): void {
    const time = stored ? stored.time : Date.now();
    const notes = stored ? [`#${stored.seq}`] : [];
    this.#keep({ subject, time, notes, envelope: "{}", payloads: [], problem }, []);
  }

  #keep(described: Omit<Summary, "id">, payloads: DecodedPayload[]): void {
    this.last++;
    const summary = new TextEncoder().encode(JSON.stringify({ id: this.last, ...described }));
    const cost = payloads.reduce(
      (sum, payload) => sum + PAYLOAD_COST + weightOf(payload),
      summary.length,
    );
    this.#entries.set(this.last, { summary, payloads, cost });
    this.#bytes += cost;
    while (this.#entries.size > MOST_MESSAGES || (this.#bytes > MOST_BYTES && this.#entries.size > 1)) {
      this.#bytes -= this.#entries.get(this.#first)!.cost;
      this.#entries.delete(this.#first);
    }
    this.changed.notify();
  }

  /** A payload, if its message is still kept. */
  payload(id: number, index: number): DecodedPayload | undefined {
    return this.#entries.get(id)?.payloads[index];
  }

  /** The JSON of an `Update` with the next messages after `id`, in pieces. */
  after(id: number): Uint8Array[] {
    const { last, ended } = this;
    const pieces = [toBytes(`{"first":${this.#first},"last":${last},"ended":${ended},"messages":[`)];
    let size = 0;
    for (let next = Math.max(id + 1, this.#first); next <= last && size < UPDATE_BYTES; next++) {
      const { summary } = this.#entries.get(next)!;
      if (size > 0) pieces.push(toBytes(","));
      pieces.push(summary);
      size += summary.length;
    }
    return [...pieces, toBytes("]}")];
  }
}

// The newest messages, which every tab reads at its own pace. Nothing is queued for a tab.
import type { Message } from "../nats/message.ts";
import { toBytes, toText } from "../common/bytes.ts";
import { stringifyJson } from "../common/json.ts";
import { MiB } from "../common/limits.ts";
import { formatDuration } from "../common/units.ts";
import { Condition } from "../common/wait.ts";
import type { DecodedPayload } from "../envelope/decode.ts";
import { expiryOf } from "../envelope/links.ts";
import { outerOf } from "../envelope/wrapped.ts";
import type { OpenMessage } from "../core/open_message.ts";
import { messageRecord } from "../core/record.ts";
import { isSvg, kindOf } from "./appearance.ts";
import type { PayloadSummary, Status, Summary } from "./protocol.ts";

const MOST_MESSAGES = 5000;
const MOST_BYTES = 64 * MiB;
/** About what a payload's objects take, however few its bytes. */
const PAYLOAD_COST = 500;
/** The most of a text that comes with its summary. */
export const TEXT_BYTES = 16 * 1024;
const UPDATE_BYTES = MiB;
const MOST_FOLDED = 30;

interface Entry {
  /** Its {@link Summary} as JSON. Bytes, since a string may keep alive the whole message that it was cut from. */
  summary: Uint8Array;
  payloads: DecodedPayload[];
  cost: number;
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

/** Keeps the last messages, within a count and a size, and what else the page says of the command. */
export class History {
  /** Notified of each change. */
  readonly changed: Condition = new Condition();
  /** The newest id. */
  last = 0;
  #status: Status;
  #downSince = 0;
  #entries = new Map<number, Entry>();
  #bytes = 0;
  #maxInline: number;

  /** A link over `maxInline` bytes is followed only at the user's word. `source` is what is being read. */
  constructor(maxInline: number, source: string) {
    this.#maxInline = maxInline;
    this.#status = { source, received: 0, ended: false, down: false, folded: [] };
  }

  get #first(): number {
    return this.last - this.#entries.size + 1;
  }

  setBroker(server: string, example: string | undefined): void {
    Object.assign(this.#status, { server, example });
  }

  /** Records that the broker has stopped answering, or answers again, and marks that place in the list. */
  setUp(up: boolean): void {
    if (this.#status.ended) return;
    const time = Date.now();
    const away = formatDuration(Math.max(1, Math.round((time - this.#downSince) / 1000)) * 1000);
    const gap = up
      ? `The broker is back after ${away}. Messages that no stream keeps may be missing here.`
      : "The broker stopped answering.";
    this.#status.down = !up;
    this.#downSince = time;
    this.#keep({ subject: "", time, notes: [], envelope: "{}", payloads: [], gap }, []);
  }

  /** Notes a family of subjects that is left out. */
  addFolded(family: string): void {
    const { folded } = this.#status;
    if (folded.length < MOST_FOLDED && !folded.includes(family)) folded.push(family);
  }

  /** Says that no more messages will come. */
  end(): void {
    this.#status.ended = true;
    this.changed.notify();
  }

  #whenToLoad({ bytes, url, size = Infinity }: DecodedPayload, fetch: boolean): PayloadSummary["load"] {
    if (bytes) return "shown";
    if (url !== undefined && !fetch) return "never";
    return size <= this.#maxInline ? "shown" : "asked";
  }

  #describe(payload: DecodedPayload, bytes: Uint8Array | undefined, opened: OpenMessage): PayloadSummary {
    const { dataname: name, payload_type: type, url, wrapped } = payload;
    const head = bytes?.subarray(0, TEXT_BYTES);
    const kind = kindOf(payload, head);
    const size = bytes?.length ?? payload.size;
    const load = this.#whenToLoad(payload, opened.available.length === opened.payloads.length);
    const text = head && (kind === "text" || kind === "json") &&
      { text: toText(head), cut: size! > TEXT_BYTES };
    const path = opened.pathOf(payload);
    const linked = url !== undefined;
    const expires = expiryOf(payload) < Infinity ? expiryOf(payload) : undefined;
    return { name, type, kind, size, linked, expires, wrappedBy: wrapped?.by, load, path, ...text };
  }

  /** Adds a message, and forgets the oldest to make room. `unwrapped` has the bytes of some wrapped payloads. */
  add(opened: OpenMessage, unwrapped: ReadonlyMap<DecodedPayload, Uint8Array>): void {
    const { fields, message: { stored, change } } = opened.received;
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
      payloads: opened.payloads.map((payload) =>
        this.#describe(payload, payload.bytes ?? unwrapped.get(payload), opened)
      ),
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
    if (!described.gap) this.#status.received++;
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
    const { last } = this;
    const fields = JSON.stringify({ ...this.#status, first: this.#first, last });
    const pieces = [toBytes(`${fields.slice(0, -1)},"messages":[`)];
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

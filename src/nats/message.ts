import { rawMessage } from "./adapter/messages.ts";
import type { Msg } from "./client.ts";
import { hasPrefix, toBytes, toText } from "../common/bytes.ts";
import { BridgeError, quote } from "../common/errors.ts";

/** NATS headers in order. A name may repeat. */
export type Headers = readonly (readonly [name: string, value: string])[];

/** A message on its way out. */
export interface Outgoing {
  /** Where it goes. */
  subject: string;
  /** Its body. */
  data: Uint8Array;
  /** The NATS reply subject. */
  reply?: string;
  /** Its headers. */
  headers?: Headers;
  /** A stored message's header block, sent byte for byte in place of `headers`. */
  headerBlock?: Uint8Array;
}

/** Where a stream keeps a message. */
export interface Stored {
  /** The stream's name. */
  stream: string;
  /** The message's sequence number there. */
  seq: number;
  /** When it was stored, in milliseconds since 1970. */
  time: number;
}

/** What a message means in a key-value bucket. Its revision is its sequence number. */
export interface Change {
  /** The key. */
  key: string;
  /** `DEL` and `PURGE` carry no value. */
  operation: "PUT" | "DEL" | "PURGE";
  /** The value is a text, however much it looks like an envelope. */
  literal: boolean;
}

/** A durable consumer's hold on a message, which ends one of two ways. */
export interface Lease {
  /** The work is done, and the message will not come again. */
  ack(): void;
  /** The work failed. `final` is true if that was the last try, and `note` says where the message went then. */
  fail(error: BridgeError): Promise<{ final: boolean; note?: string }>;
  /** Gives what does the same as `ack`, without keeping the message in memory. */
  detach(): () => void;
  /** Names the durable and its run, which is new after each reset. Set for a worker that sends results. */
  run?: Promise<string>;
  /** Set if its tries are used up already: it is to fail with this, and not to be worked on. */
  spent?: BridgeError;
}

/** A message that has arrived. */
export interface Message {
  /** The subject that it was sent to. */
  subject: string;
  /** The NATS reply subject, or empty. */
  reply: string;
  /** Its body. */
  data: Uint8Array;
  /** Its header block as it came, or empty. See {@link headersOf}. */
  header: Uint8Array;
  /** Set when it comes from a stream. */
  stored?: Stored;
  /** How many times a consumer has delivered it, this one included. */
  deliveries?: number;
  /** Set when it comes from a key-value bucket. */
  change?: Change;
  /** The line that it starts on, when it comes from a file. */
  line?: number;
  /** Set when it must be acknowledged. */
  lease?: Lease;
}

/** What a source's consumer could take now. Only a source that reserves or fetches messages need heed it. */
export interface Demand {
  /** How many more messages are wanted in all. It is 0 while the consumer is backed up. */
  readonly wanted: number;
  /** How many leases belong to messages that are handled, and wait only for their output to be flushed. */
  readonly flushing: number;
  /** Calls `listener` whenever either may have changed. Returns the function that stops it. */
  watch(listener: () => void): () => void;
}

/** Yields messages in order, a batch at a time, until there are no more or `stop` aborts. */
export type MessageSource = (stop: AbortSignal, demand?: Demand) => AsyncIterable<Message[]>;

/** Takes over a message from the client. */
export function fromClient(msg: Msg): Message {
  return rawMessage(msg);
}

/** Names a message for an error. */
export function placeOf({ subject, stored, line }: Message): string {
  if (line !== undefined) return `line ${line}`;
  return `message ${stored ? `${stored.seq} ` : ""}on ${subject.slice(0, 80)}`;
}

/** A message's headers. Lines that are not `name: value` are skipped. */
export function headersOf({ header }: Pick<Message, "header">): Headers {
  if (header.length === 0) return [];
  const headers: [string, string][] = [];
  // The first line is the version and any status.
  for (const line of toText(header).split("\r\n").slice(1)) {
    const colon = line.indexOf(":");
    if (colon > 0) headers.push([line.slice(0, colon), line.slice(colon + 1).trim()]);
  }
  return headers;
}

/** The first value of a header, whatever the case of its name. */
export function headerValue(headers: Headers, name: string): string | undefined {
  return headers.find(([key]) => key.toLowerCase() === name.toLowerCase())?.[1];
}

/** The status line of a message that the server itself sent, such as `503` for no responders. */
export function statusOf({ header, data }: Message): string | undefined {
  if (data.length > 0 || !hasPrefix(header, "NATS/1.0 ")) return undefined;
  return toText(header).split("\r\n")[0].slice(9).trim() || undefined;
}

/** True for a header that can be sent as it is. */
export function isValidHeader([name, value]: Headers[number]): boolean {
  return /^[!-9;-~]+$/.test(name) && !/[\r\n\0]/.test(value);
}

/** The bytes that headers add to a message. Throws for one that would break the protocol. */
export function headerBytes(headers: Headers | undefined): number {
  if (!headers?.length) return 0;
  let size = "NATS/1.0\r\n\r\n".length;
  for (const header of headers) {
    if (!isValidHeader(header)) {
      throw new BridgeError("usage", `invalid header ${quote(header.join(":"))}`, {
        hint: "A name is printable ASCII without spaces, and a value is one line.",
      });
    }
    size += header[0].length + toBytes(header[1]).length + 4;
  }
  return size;
}

/** Any text as a header's value: one line, and short. */
export function headerText(text: string): string {
  return text.slice(0, 300).toWellFormed().replace(/\p{Cc}+/gu, " ").trim();
}

/** The headers that a sender may set and the server acts on. It matches their names exactly. */
const SERVER_HEADERS = [
  "Nats-Msg-Id",
  "Nats-Expected-Stream",
  "Nats-Expected-Last-Sequence",
  "Nats-Expected-Last-Subject-Sequence",
  "Nats-Expected-Last-Msg-Id",
  "Nats-Expected-Last-Subject-Sequence-Subject",
  "Nats-Rollup",
  "Nats-TTL",
  "Nats-Incr",
  "Nats-Batch-Id",
  "Nats-Batch-Sequence",
  "Nats-Batch-Commit",
  "Nats-Schedule",
  "Nats-Schedule-Time-Zone",
  "Nats-Schedule-TTL",
  "Nats-Schedule-Rollup",
  "Nats-Schedule-Target",
  "Nats-Schedule-Source",
  "Nats-Schedule-Next",
  "Nats-Scheduler",
  "Nats-Required-Api-Level",
  "Nats-Trace-Dest",
  "Nats-Trace-Only",
];
const SERVER_SPELLINGS = new Map(SERVER_HEADERS.map((name) => [name.toLowerCase(), name]));

/** A header's name as the server spells it, if it is one of the server's. */
export function serverSpelling(name: string): string {
  return SERVER_SPELLINGS.get(name.toLowerCase()) ?? name;
}

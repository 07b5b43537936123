// A library caller's values as payloads and headers, and those back as values.
import { type Body, type Chunks, chunksOf, ownBytes, toBytes, toText } from "../common/bytes.ts";
import { BridgeError, quote, usage, within } from "../common/errors.ts";
import { isObject, parseJson, stringifyJson } from "../common/json.ts";
import { valuesOf, webStreamOf } from "../common/shims.ts";
import { PAYLOAD_TYPES } from "../envelope/types.ts";
import { headerBlockOf } from "../nats/adapter/messages.ts";
import { headerBytes, type Headers, headersOf } from "../nats/message.ts";
import { isUtf8 } from "../os/utf8.ts";
import { once, type Payload, type Source } from "../payload/source.ts";
import { rethrow } from "./errors.ts";

/** A payload as an object. */
export interface PayloadObject {
  /** Its name. */
  dataname: string;
  /** A string, a JSON value, an Arrow table or array of rows, bytes, a Blob, or a stream or async iterable of bytes. */
  data: unknown;
  /** `text`, `dictionary`, `table`, `image`, `audio`, `video` or `binary`. */
  type?: string;
  /** Another name for `type`, so that a received payload can be sent on. */
  payload_type?: string;
  /** Keys to add to its metadata. */
  metadata?: Record<string, unknown>;
}

/** A payload to send: `[dataname, data, type]` with optional metadata, or the same as an object. */
export type PayloadInput =
  | readonly [dataname: string, data: unknown, type: string, metadata?: Record<string, unknown>]
  | PayloadObject;

/** Data that is already bytes, which every type accepts. */
export function asBytes(data: unknown): Source | undefined {
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  if (data instanceof ArrayBuffer) return new Uint8Array(data);
  if (data instanceof Blob) {
    return {
      size: data.size,
      repeatable: true,
      open: () => fromWebStream(data.stream()),
    };
  }
  if (data instanceof ReadableStream) return once(fromWebStream(data));
  if (Symbol.asyncIterator in Object(data)) return once(fromIterable(data as AsyncIterable<unknown>));
}

/** A value as the one payload of something: a string is a text, bytes are binary, and all else is a dictionary. */
export function lonePayload(data: unknown): PayloadObject {
  if (typeof data === "string") return { dataname: "message", data, type: "text" };
  return { dataname: "message", data, type: asBytes(data) ? "binary" : "dictionary" };
}

/** Turns a caller's list of payloads into bytes. */
export async function toPayloads(inputs: readonly PayloadInput[]): Promise<Payload[]> {
  if (!Array.isArray(inputs)) throw new BridgeError("usage", "payloads must be an array");
  return await Promise.all(inputs.map(toPayload));
}

/** Turns a caller's payload into bytes of its type. */
async function toPayload(input: PayloadInput): Promise<Payload> {
  const given: PayloadObject = Array.isArray(input)
    ? { dataname: input[0], data: input[1], type: input[2], metadata: input[3] }
    : Object(input);
  const { dataname, data, metadata } = given;
  if (typeof dataname !== "string") {
    throw new BridgeError("usage", "a payload is [dataname, data, type] or { dataname, data, type }");
  }
  const label = given.type ?? given.payload_type;
  const type = label === "json" ? "dictionary" : label;
  const wrong = (problem: string): BridgeError =>
    new BridgeError("usage", `payload ${quote(dataname)}: ${problem}`);
  if (!type) throw wrong(`it needs a type: ${PAYLOAD_TYPES.join(", ")}`);
  if (!isObject(metadata ?? {})) throw wrong("its metadata must be an object");
  let source = asBytes(data);
  if (!source && type === "text" && typeof data === "string") source = toBytes(data);
  if (!source && type === "dictionary") {
    const json: string | undefined = stringifyJson(data);
    if (json !== undefined) source = toBytes(json);
  }
  if (!source && type === "table") {
    const { tableSource } = await import("../table/library_tables.ts");
    source = await tableSource(data).catch((error) =>
      Promise.reject(within(`payload ${quote(dataname)}`, error))
    );
  }
  if (!source) throw wrong(`${data === null ? "null" : typeof data} data cannot be sent as ${type}`);
  return { dataname, type, metadata, source };
}

/** Turns a payload's bytes into the value of its type. */
export async function toValue(type: string, bytes: Uint8Array, tables?: "arrow" | "rows"): Promise<unknown> {
  if (type === "table") {
    const { rowsOver, tableOver } = await import("../table/library_tables.ts");
    return await (tables === "rows" ? rowsOver : tableOver)(ownBytes(bytes));
  }
  if (type !== "text" && type !== "dictionary") return ownBytes(bytes);
  if (!isUtf8(bytes)) throw new BridgeError("data", "it is not valid UTF-8");
  return type === "text" ? toText(bytes) : parseJson(toText(bytes).replace(/^\uFEFF/, ""));
}

function chunkOf(value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  if (typeof value === "string") return toBytes(value);
  throw usage("a stream must hold bytes or strings");
}

/** Reads a caller's async iterable, such as one of Node's streams. */
function fromIterable(iterable: AsyncIterable<unknown>): Chunks {
  // One of Node's streams that fails before it is read would end the program. Reading it throws that error too.
  (iterable as { on?(event: string, listener: () => void): void }).on?.("error", () => {});
  return (async function* (): Chunks {
    // A generator may fill the same buffer again.
    for await (const value of iterable) yield new Uint8Array(chunkOf(value));
  })();
}

/** Reads a caller's stream, and cancels it if it is not read to its end. */
async function* fromWebStream(stream: ReadableStream<unknown>): Chunks {
  for await (const value of valuesOf(stream)) yield chunkOf(value);
}

async function* chunksForCaller(body: Body): Chunks {
  try {
    for await (const chunk of chunksOf(body)) yield ownBytes(chunk);
  } catch (error) {
    rethrow(error);
  }
}

/** A stream for a caller, which reads nothing ahead. */
export function toWebStream(body: Body): ReadableStream<Uint8Array> {
  return webStreamOf(chunksForCaller(body));
}

/** Headers to send: an object, or pairs such as a `Map` or nats.js headers. A list repeats its name. */
export type HeadersInput =
  | Readonly<Record<string, string | readonly string[]>>
  | Iterable<readonly [string, string | readonly string[]]>;

function pairsOf(given: HeadersInput): Headers {
  if (typeof given !== "object") throw usage("headers must be an object");
  const entries = Symbol.iterator in given ? [...given] : Object.entries(given);
  return entries.flatMap((entry) => {
    if (!Array.isArray(entry)) throw usage("a list of headers must hold [name, value] pairs");
    return [entry[1] ?? []].flat().map((value) => {
      if (typeof value === "object") throw usage(`the header ${quote(entry[0])} must be a string`);
      return [entry[0], String(value)] as const;
    });
  });
}

/** A caller's headers, checked. */
export function toHeaders(given: HeadersInput = []): Headers {
  const headers = pairsOf(given);
  headerBytes(headers);
  return headers;
}

/** The headers of a caller's message. The client's own parser throws on odd names, so its bytes come first. */
export function headersIn(given: { headers?: HeadersInput }): Headers {
  const header = headerBlockOf(given);
  if (header) return headersOf({ header });
  return given.headers ? pairsOf(given.headers) : [];
}

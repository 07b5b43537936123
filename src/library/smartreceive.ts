import { chunksOf, collect, EMPTY, ownBytes, toBytes } from "../common/bytes.ts";
import { BridgeError, quote, within } from "../common/errors.ts";
import { isObject, stringifyJson } from "../common/json.ts";
import { pool } from "../common/pool.ts";
import { formatSize, plural } from "../common/units.ts";
import type { MessageReader } from "../core/consume.ts";
import type { Endpoints, StoreOptions } from "../core/endpoints.ts";
import { type Opener, OpenMessage } from "../core/open_message.ts";
import { byName } from "../core/record.ts";
import { unpack } from "../core/unpack.ts";
import type { DecodedPayload } from "../envelope/decode.ts";
import type { EnvelopeFields, PayloadInfo } from "../envelope/types.ts";
import { type Headers, headersOf, type Message } from "../nats/message.ts";
import { verified } from "../payload/checksum.ts";
import { WHOLE_BYTES } from "../store/parallel_download.ts";
import type { Link } from "../store/stores.ts";
import { DEFAULT_PARALLEL } from "../store/traffic.ts";
import { forCaller } from "./errors.ts";
import {
  callHandler,
  type CommonOptions,
  endpointsFor,
  reporterFor,
  unwrappingFor,
} from "./options/common.ts";
import { type EitherCase, readOptions } from "./options/read.ts";
import { headersIn, toValue, toWebStream } from "./payloads.ts";

/** A NATS message, its body, or an envelope that has been parsed. */
export type MessageInput =
  | { readonly data: Uint8Array | string; readonly subject?: string }
  | { readonly payloads: readonly unknown[] }
  | Uint8Array
  | ArrayBuffer
  | string;

/** Fetches one link in place of the built-in stores. Size and checksum are still verified. */
export type DownloadHandler = (
  url: string,
  max_retries: number,
  base_delay: number,
  max_delay: number,
  correlation_id: string,
) => Uint8Array | ArrayBuffer | Promise<Uint8Array | ArrayBuffer>;

/** Options of {@link smartreceive} and {@link smartreceive_stream}. */
export interface ReceiveOptions extends CommonOptions {
  /** Fetches links in place of the built-in stores. It sees every link, unless `allow_links` is given. */
  fileserver_download_handler?: DownloadHandler;
  /** Origins to follow links to, besides the store's own. `*` allows any. */
  allow_links?: readonly string[];
  /** The most bytes in one download. Default: 1 TiB. */
  max_size?: number;
  /** Opens encrypted payloads: an `AGE-SECRET-KEY-…`, the text of a file from `natsbridge keygen`, or several. */
  identity?: string | readonly string[];
  /** A table as an Arrow table, or as an array of plain objects. Default: `arrow`. */
  tables?: "arrow" | "rows";
}

/** A payload that has been fetched, verified and decoded. */
export interface ReceivedPayload extends PayloadInfo {
  /** A string for `text`, a JSON value for `dictionary`, an Arrow table or rows for `table`, and otherwise bytes. */
  data: unknown;
}

/** A payload that is fetched only when it is asked for. */
export interface LazyPayload extends PayloadInfo {
  /** The link, if it is one. */
  url: string | undefined;
  /** Its bytes, in constant memory. The stream errors before its last chunk unless size and checksum agree. */
  stream(): ReadableStream<Uint8Array>;
  /** Its bytes, whole and verified. */
  bytes(): Promise<Uint8Array>;
  /** Its whole value, as {@link ReceivedPayload.data}. */
  value(): Promise<unknown>;
}

/** A payload that can also be destructured, as `[dataname, data, type]`. */
export type DestructurablePayload = ReceivedPayload & Iterable<unknown>;

/** An envelope as it was received. */
export interface ReceivedEnvelope<P = DestructurablePayload> extends EnvelopeFields {
  /** Its NATS headers. A name that repeats has a list. */
  headers: Record<string, string | string[]>;
  /** Its payloads, in order. */
  payloads: P[];
}

/**
 * Reads a message of any dialect, and fetches its links. A message that is not an envelope counts as one
 * payload named `message`.
 *
 * ```ts ignore
 * for await (const msg of connection.subscribe("chat.>")) console.log((await smartreceive(msg)).payloads);
 * ```
 */
export async function smartreceive(
  msg: MessageInput,
  options?: EitherCase<ReceiveOptions>,
): Promise<ReceivedEnvelope> {
  return await fetchAll(smartreceive_stream(msg, options), readOptions<ReceiveOptions>(options));
}

/** Like {@link smartreceive}, but fetches nothing until a payload is opened. */
export function smartreceive_stream(
  msg: MessageInput,
  options?: EitherCase<ReceiveOptions>,
): ReceivedEnvelope<LazyPayload> {
  try {
    const settings = readOptions<ReceiveOptions>(options);
    settings.signal?.throwIfAborted();
    const { data: body = msg, subject = "" } = isParsedEnvelope(msg)
      ? { data: stringifyJson(msg) }
      : Object(msg);
    const opened = openMessage({ subject, reply: "", data: bytesOf(body), header: EMPTY }, settings);
    return lazyEnvelope(opened, headersIn(Object(msg)), settings);
  } catch (error) {
    throw forCaller(error);
  }
}

/** True for an object that is an envelope itself, and not a message that holds one. */
export function isParsedEnvelope(value: unknown): boolean {
  if (!isObject(value) || value.data !== undefined) return false;
  return ["correlation_id", "correlationId", "msg_id", "msgId"].some((key) => key in value);
}

/** A payload that programs for the original can also destructure. The iterator shows in no copy or comparison. */
export function destructurable<T extends object>(payload: T, tuple: unknown[]): T & Iterable<unknown> {
  return Object.defineProperty(payload, Symbol.iterator, { value: () => tuple.values() }) as
    & T
    & Iterable<unknown>;
}

function bytesOf(body: unknown): Uint8Array {
  if (typeof body === "string") return toBytes(body);
  if (body instanceof ArrayBuffer) return new Uint8Array(body);
  if (body instanceof Uint8Array) return body;
  throw new BridgeError("usage", "expected a NATS message, bytes, a string or an envelope");
}

/** Opens a message. With a download handler, a link may have any scheme. */
export function openMessage(message: Message, options: ReceiveOptions, store?: StoreOptions): OpenMessage {
  const received = unpack(message, Boolean(options.fileserver_download_handler));
  const { fields, payloads } = received;
  const reporter = reporterFor(options);
  reporter.trace?.(
    fields.correlation_id,
    `received ${formatSize(message.data.length)} with ${plural(payloads.length, "payload")}`,
  );
  const downloader = { download: (link: Link) => download(link, fields.correlation_id, options, store) };
  return new OpenMessage(received, payloads, {
    downloader,
    unwrapping: unwrappingFor(options),
    reporter,
    fetch: true,
    keep: false,
  });
}

/** Opens messages whose every payload will be read, and so fetches their links ahead, unless the caller's handler does the fetching. */
export function wholeReader(
  endpoints: Endpoints,
  options: ReceiveOptions,
  store?: StoreOptions,
): MessageReader {
  const open: Opener = (message) => openMessage(message, options, store);
  if (options.fileserver_download_handler) return { open };
  const linksRead = ({ payloads }: OpenMessage): DecodedPayload[] =>
    payloads.filter(({ url }) => url !== undefined);
  return { open, ahead: { linksRead, stores: endpoints.stores() } };
}

/** A message from one of our own subscriptions, as {@link smartreceive} would give it. */
export function valuesOf(opened: OpenMessage, options: ReceiveOptions): Promise<ReceivedEnvelope> {
  return fetchAll(lazyEnvelopeOf(opened, options), options);
}

/** The same as {@link smartreceive_stream} would give it. */
export function lazyEnvelopeOf(opened: OpenMessage, options: ReceiveOptions): ReceivedEnvelope<LazyPayload> {
  return lazyEnvelope(opened, headersOf(opened.received.message), options);
}

async function fetchAll(
  envelope: ReceivedEnvelope<LazyPayload>,
  options: ReceiveOptions,
): Promise<ReceivedEnvelope> {
  const payloads: DestructurablePayload[] = [];
  const fetchOne = async ([index, lazy]: [number, LazyPayload]): Promise<void> => {
    const { value, stream: _stream, bytes: _bytes, url: _url, ...info } = lazy;
    const data = await value();
    payloads[index] = destructurable({ ...info, data }, [info.dataname, data, info.payload_type]);
  };
  // A large link takes all the connections by itself, and a caller's own handler may count on one call at a time.
  const areSmall = envelope.payloads.every(({ size = Infinity }) => size <= WHOLE_BYTES);
  const atOnce = options.parallel ?? (options.fileserver_download_handler ? 1 : DEFAULT_PARALLEL);
  await pool(envelope.payloads.entries(), areSmall ? atOnce : 1, fetchOne);
  return { ...envelope, payloads };
}

function lazyEnvelope(
  opened: OpenMessage,
  headers: Headers,
  options: ReceiveOptions,
): ReceivedEnvelope<LazyPayload> {
  const payloads = opened.payloads.map((payload) => lazyPayload(opened, payload, options));
  return { ...opened.received.fields, headers: byName(headers), payloads };
}

function lazyPayload(opened: OpenMessage, payload: DecodedPayload, { tables }: ReceiveOptions): LazyPayload {
  const { id, dataname, payload_type, transport, size, metadata, url } = payload;
  const info = { id, dataname, payload_type, transport, size, metadata, url };
  const read = (): Promise<Uint8Array> => collect(opened.body(payload));
  const fail = (error: unknown): never => {
    throw forCaller(within(`payload ${quote(dataname)}`, error));
  };
  return {
    ...info,
    stream: () => toWebStream(opened.body(payload)),
    bytes: () => read().then(ownBytes, fail),
    value: () => read().then((bytes) => toValue(payload_type, bytes, tables)).catch(fail),
  };
}

async function* download(
  link: Link,
  correlationId: string,
  options: ReceiveOptions,
  store: StoreOptions | undefined,
): AsyncGenerator<Uint8Array> {
  const { fileserver_download_handler: handler, allow_links: allowLinks } = options;
  // A program may pass the same options for sending and receiving, and `one_shot` is only for uploads.
  const endpoints = endpointsFor(
    { ...options, correlation_id: correlationId, one_shot: false, on_status: undefined },
    undefined,
    store,
  );
  try {
    if (!handler) return yield* endpoints.stores().download(link);
    if (allowLinks) await endpoints.stores().checkLink(link.url);
    const { maxRetries, baseDelay, maxDelay, signal } = endpoints.storeSettings;
    const bytes = await callHandler(
      "download",
      () => handler(link.url, maxRetries, baseDelay, maxDelay, correlationId),
      signal,
    );
    if (typeof bytes !== "object" || bytes === null) {
      throw new BridgeError("store", "the download handler gave something other than bytes");
    }
    yield* verified(chunksOf(bytes instanceof Uint8Array ? bytes : new Uint8Array(bytes)), link);
  } finally {
    await endpoints.close();
  }
}

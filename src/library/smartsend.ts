import { checkSubject } from "../nats/subject.ts";
import { collect, toBytes, toText } from "../common/bytes.ts";
import { BridgeError, usage, within } from "../common/errors.ts";
import { uuid } from "../common/shims.ts";
import { abortable } from "../common/wait.ts";
import type { Dialect, Envelope, EnvelopeFields } from "../envelope/types.ts";
import { DEFAULT_FILE_SERVER } from "../store/address.ts";
import type { Content, Upload } from "../store/store.ts";
import type { Endpoints } from "../core/endpoints.ts";
import type { Uploader } from "../core/sending/offload.ts";
import { coreOutlet, dryOutlet, type Outlet, sendOne } from "../core/sending/outlet.ts";
import type { Draft } from "../core/sending/pack.ts";
import { publishOnce } from "../core/sending/publish.ts";
import { type HeadersInput, type PayloadInput, toHeaders, toPayloads } from "./payloads.ts";
import { callHandler, type CommonOptions, type Connection, withEndpoints } from "./options/common.ts";
import { type EitherCase, readOptions } from "./options/read.ts";

/** What an upload handler gives back. Only `url` travels. */
export interface UploadResult {
  /** An HTTP status. Anything from 300 up is a failure. */
  status?: number;
  /** The store's id for the upload. */
  uploadid?: string;
  /** The store's id for the file. */
  fileid?: string;
  /** The link. One that is not `http`, `https` or `nats-obj` needs a download handler at the other end. */
  url: string;
}

/** Stores one payload in place of the built-in stores. It is given the payload whole. */
export type UploadHandler = (
  fileserver_url: string,
  dataname: string,
  bytes: Uint8Array,
  correlation_id: string,
) => UploadResult | Promise<UploadResult>;

/** Options of {@link smartsend}, which include the envelope's own fields. */
export interface SendOptions extends CommonOptions, Partial<Omit<EnvelopeFields, "send_to" | "broker_url">> {
  /** Uploads payloads in place of the built-in stores. */
  fileserver_upload_handler?: UploadHandler;
  /** At or above this many bytes a payload travels as a link. Default: 1,000,000. */
  size_threshold?: number;
  /** NATS headers. */
  headers?: HeadersInput;
  /** False only builds the envelope, and uploads its links. Default: true. */
  is_publish?: boolean;
  /** How the envelope spells its keys. Default: `snake`. */
  dialect?: Dialect;
  /** How long links last, in milliseconds, or `never`. Default: while a stream keeps the message, or else 30 days. */
  ttl?: number | "never";
  /** Each link allows one download. Default: false. */
  one_shot?: boolean;
  /** Sends each payload in Zstandard, unless it would hardly shrink. Receivers need no option. Default: false. */
  compress?: boolean;
  /** Encrypts each payload with age for these `age1…` keys. A string may hold several, one a line. */
  encrypt_to?: string | readonly string[];
  /** Waits until a stream has stored the message. One that is sent again with its `msg_id` is stored once. Default: false. */
  jetstream?: boolean;
}

/** What {@link smartsend} sent. */
export interface SendResult {
  /** The envelope, in snake_case whatever the dialect. */
  env: Envelope;
  /** The message's exact text. */
  env_json_str: string;
  /** The same, by the name that newer programs for the original use. */
  msg_json_str: string;
  /** With `jetstream`, the stream that has it. */
  stream?: string;
  /** With `jetstream`, its sequence number there. */
  seq?: number;
  /** With `jetstream`, true if the stream had it already. */
  duplicate?: boolean;
}

/**
 * Sends payloads in one envelope, and resolves once the server has confirmed it.
 *
 * ```ts ignore
 * await smartsend("chat.room1", [["note", "Results", "text"], ["params", { n: 3 }, "dictionary"]]);
 * ```
 */
export async function smartsend(
  subject: string,
  payloads: readonly PayloadInput[],
  options?: EitherCase<SendOptions>,
): Promise<SendResult> {
  const settings = readOptions<SendOptions>(options);
  settings.correlation_id ||= uuid();
  return await withEndpoints(settings, uploaderFor(settings), async (endpoints) => {
    const draft = await draftOf(subject, payloads, settings);
    const outlet = await outletFor(subject, settings, endpoints);
    const message = await sendOne(draft, outlet).finally(() => outlet.close());
    const text = toText(message.data);
    const ack = outlet.lastAck?.();
    const stored = ack && { stream: ack.stream, seq: ack.seq, duplicate: ack.duplicate === true };
    return { env: message.envelope, env_json_str: text, msg_json_str: text, ...stored };
  });
}

async function outletFor(subject: string, options: SendOptions, endpoints: Endpoints): Promise<Outlet> {
  if (options.is_publish === false) return await dryOutlet(endpoints);
  if (!options.jetstream) return await coreOutlet(endpoints, subject);
  return await (await import("../core/sending/stream_outlet.ts")).streamOutlet(endpoints, subject);
}

/** A caller's message, checked. */
export async function draftOf(
  subject: string,
  payloads: readonly PayloadInput[],
  options: SendOptions,
): Promise<Draft> {
  checkSubject(subject, "publish");
  options.signal?.throwIfAborted();
  const dialect = options.dialect ?? "snake";
  const headers = toHeaders(options.headers);
  return { subject, payloads: await toPayloads(payloads), fields: options, dialect, headers };
}

/**
 * Publishes a message as it is, and resolves once the server has confirmed it. A connection is left open; a URL
 * is connected to for this one message. `correlation_id` only names the message in an error.
 */
export async function publish_message(
  connection_or_url: Connection | string,
  subject: string,
  message: string | Uint8Array,
  correlation_id?: string,
): Promise<void> {
  checkSubject(subject, "publish");
  const data = typeof message === "string" ? toBytes(message) : message;
  if (!(data instanceof Uint8Array)) throw usage("the message must be a string or a Uint8Array");
  const options = readOptions<CommonOptions>(
    typeof connection_or_url === "string"
      ? { broker_url: connection_or_url }
      : { nats_connection: connection_or_url },
  );
  const publish = async (endpoints: Endpoints): Promise<void> => {
    const broker = await endpoints.broker();
    if (data.length > broker.maxPayload) {
      const problem = `${data.length} bytes are more than the broker's max_payload of ${broker.maxPayload}`;
      throw new BridgeError("data", problem);
    }
    await publishOnce(broker, { subject, data, uploads: [] });
  };
  await withEndpoints(options, undefined, (endpoints) =>
    publish(endpoints).catch((error) => {
      throw correlation_id ? within(`message ${correlation_id}`, error) : error;
    }));
}

/** The caller's upload handler as a store, if there is one. */
export function uploaderFor(options: SendOptions): Uploader | undefined {
  const { fileserver_upload_handler: handler, fileserver_url = DEFAULT_FILE_SERVER, signal } = options;
  return handler && {
    async upload(content: Content, _keeping: unknown, id = ""): Promise<Upload> {
      const bytes = new Uint8Array(await abortable(collect(content.open()), signal));
      const result = await callHandler(
        "upload",
        () => handler(fileserver_url, content.name, bytes, id),
        signal,
      );
      if ((result?.status ?? 200) >= 300 || typeof result?.url !== "string") {
        throw new BridgeError(
          "store",
          `the upload handler gave status ${result?.status} and ${result?.url ? "a" : "no"} URL`,
        );
      }
      return { url: result.url, remove: () => Promise.resolve() };
    },
  };
}

import { BridgeError } from "../../common/errors.ts";
import { parseJson } from "../../common/json.ts";
import { CAMEL_KEYS, TEXT_FIELDS } from "../../envelope/types.ts";
import { respelledHint, spellingOf } from "../errors.ts";
import type { DownloadHandler } from "../smartreceive.ts";
import type { UploadHandler } from "../smartsend.ts";
import { readOptions } from "../options/read.ts";
import { type CamelFields, DEFAULT_FILESERVER_URL, DEFAULT_NATS_URL, MessageEnvelope } from "./envelope.ts";
import * as receiving from "../smartreceive.ts";
import * as sending from "../smartsend.ts";

/** A payload as a program gives and gets it. */
export interface Item {
  /** Its name. */
  dataname: string;
  /** A string for `text`, a JSON value for `dictionary`, an array of rows for `table`, and otherwise bytes. */
  data: unknown;
  /** `text`, `dictionary`, `table`, `image`, `audio`, `video` or `binary`. */
  type: string;
}

/** Options of {@link smartsend}, which include the envelope's own fields. */
export interface SendOptions extends Partial<Omit<CamelFields, "sendTo" | "brokerURL">> {
  /** Default: {@link DEFAULT_NATS_URL}. */
  natsUrl?: string;
  /** Default: {@link DEFAULT_FILESERVER_URL}. */
  fileserverUrl?: string;
  /** Uploads payloads in place of the built-in stores. */
  fileserverUploadHandler?: UploadHandler | null;
  /** Default: {@link DEFAULT_SIZE_THRESHOLD}. */
  sizeThreshold?: number;
}

/** Options of {@link smartreceive}. */
export interface ReceiveOptions {
  /** Fetches links in place of the built-in stores. It sees every link, unless `allowLinks` is given. */
  fileserverDownloadHandler?: DownloadHandler | null;
  /** Retries of a failed download. Default: 5. */
  maxRetries?: number;
  /** The first wait before a retry, in milliseconds. Default: 100. */
  baseDelay?: number;
  /** The longest wait before a retry, in milliseconds. Default: 5000. */
  maxDelay?: number;
  /** The store whose links are followed. Default: {@link DEFAULT_FILESERVER_URL}. */
  fileserverUrl?: string;
  /** Other origins to follow links to. `*` allows any. */
  allowLinks?: readonly string[];
  /** The broker, for links into its Object Store. */
  natsUrl?: string;
}

const IN_CAMEL = spellingOf({
  "server": "natsUrl",
  "connection": "natsConnection",
  "store": "fileserverUrl",
  "store-token": "fileserverToken",
  "allow-link": "allowLinks",
});

/** Throws an error whose hint spells options as this API does. */
function inCamel(error: unknown): never {
  if (!(error instanceof BridgeError)) throw error;
  throw Object.assign(error, { hint: respelledHint(error, IN_CAMEL) });
}

/** Sends payloads in one `camel` envelope, and gives it once the server has confirmed it. */
export async function smartsend(
  subject: string,
  payloads: readonly Item[],
  options?: SendOptions,
): Promise<MessageEnvelope & { env: MessageEnvelope; msg_json_str: string; env_json_str: string }> {
  const given = readOptions<sending.SendOptions>(options as sending.SendOptions);
  const { env_json_str } = await sending.smartsend(subject, payloads, {
    broker_url: given.nats_connection ? undefined : DEFAULT_NATS_URL,
    // Left out, a link might go to the Object Store, which the original's peers cannot read.
    fileserver_url: DEFAULT_FILESERVER_URL,
    ...given,
    dialect: "camel",
  }).catch(inCamel);
  const env = new MessageEnvelope(parseJson(env_json_str) as CamelFields);
  // Later releases of the original give these. They are no fields of the envelope, so no copy of it has them.
  const text = { value: env_json_str };
  const more = { env: { value: env }, msg_json_str: text, env_json_str: text };
  return Object.defineProperties(env, more) as Awaited<ReturnType<typeof smartsend>>;
}

/** Reads a NATS message, `{ payload }` or a parsed envelope, of any dialect, and fetches and verifies its links. */
export async function smartreceive(
  msg: { readonly data: Uint8Array | string } | { readonly payload: Uint8Array | ArrayBuffer | string } | {
    readonly payloads: readonly unknown[];
  },
  options?: ReceiveOptions,
): Promise<CamelFields & { payloads: (Item & Iterable<unknown>)[] }> {
  const payload = receiving.isParsedEnvelope(msg) ? undefined : Object(msg).payload;
  const given = readOptions<receiving.ReceiveOptions>(options as receiving.ReceiveOptions);
  const received = await receiving.smartreceive(payload ?? msg, { tables: "rows", ...given }).catch(inCamel);
  const fields = Object.fromEntries(TEXT_FIELDS.map((field) => [CAMEL_KEYS[field], received[field]]));
  return {
    ...fields as unknown as CamelFields,
    metadata: received.metadata,
    payloads: received.payloads.map(({ dataname, data, payload_type: type }) =>
      receiving.destructurable({ dataname, data, type }, [dataname, data, type])
    ),
  };
}

// What the library's functions share: their options, and the endpoints that those name.
import type { NatsConnection } from "../../nats/client.ts";
import { BridgeError, reason } from "../../common/errors.ts";
import { LIMITS } from "../../common/limits.ts";
import type { Text } from "../../common/phrase.ts";
import { type Reporter, SILENT } from "../../common/reporter.ts";
import { abortable } from "../../common/wait.ts";
import { Endpoints, type StoreOptions } from "../../core/endpoints.ts";
import type { Uploader } from "../../core/sending/offload.ts";
import type { Unwrapping } from "../../payload/wrapping/unwrap.ts";
import type { Wrapping } from "../../payload/wrapping/wrap.ts";
import { warnOnce } from "../console.ts";
import { forCaller, forLibrary, originalOf } from "../errors.ts";

/** The part of a nats.js 3 connection that names it in a signature. Pass the connection itself. */
export interface Connection {
  /** Publishes a message. */
  publish(subject: string, data?: Uint8Array | string): void;
  /** Waits for the server. */
  flush(): Promise<void>;
  /** The server's host and port. */
  getServer(): string;
}

/** Options of both sending and receiving. */
export interface CommonOptions {
  /** The broker, with any credentials in the URL. Default: `nats://127.0.0.1:4222`. */
  broker_url?: string;
  /** A nats.js connection to use in place of `broker_url`. It is left open. */
  nats_connection?: Connection;
  /** The store: a Plik URL, `nats-obj://BUCKET` or `s3://BUCKET/PREFIX`. Default: as on the command line. */
  fileserver_url?: string;
  /** Sent to a Plik store as `X-PlikToken`. */
  fileserver_token?: string;
  /** PEM text of a certificate authority to trust for the store. Deno only: Node has `NODE_EXTRA_CA_CERTS`. */
  fileserver_ca?: string;
  /** The `AWS_*` variables of an S3 store, such as `process.env`. The library reads no environment by itself. */
  aws?: Readonly<Record<string, string | undefined>>;
  /** Retries of a failed transfer. Default: 5. */
  max_retries?: number;
  /** The first wait before a retry, in milliseconds. Default: 100. */
  base_delay?: number;
  /** The longest wait before a retry, in milliseconds. Default: 5000. */
  max_delay?: number;
  /** Milliseconds to wait for the broker, or for the answer to a request. Default: 5000. */
  timeout?: number;
  /** Hears of each step, such as an upload or a retry. */
  on_trace?: (correlation_id: string, text: string) => void;
  /** Hears when the connection to the broker goes down, and when it is back. */
  on_status?: (status: "down" | "up") => void;
  /** Connections for transfers, over all payloads. Default: 8. */
  parallel?: number;
  /** Cancels the call. */
  signal?: AbortSignal;
}

/** The options that endpoints are made from, of which some belong only to sending or to receiving. */
interface EndpointSettings extends CommonOptions {
  correlation_id?: string;
  size_threshold?: number;
  ttl?: number | "never";
  one_shot?: boolean;
  compress?: boolean;
  encrypt_to?: string | readonly string[];
  identity?: string | readonly string[];
  allow_links?: readonly string[];
  max_size?: number;
}

/** Calls one of the caller's listeners, whose failure is not the call's. */
export function tell(name: string, listener: () => unknown): void {
  (async () => await listener())().catch((cause) => warnOnce(`${name} failed: ${reason(cause)}`));
}

/** Everything that the layers below have to say goes to `on_trace`. */
export function reporterFor({ on_trace, correlation_id = "" }: EndpointSettings): Reporter {
  if (!on_trace) return SILENT;
  const trace = (id: string, text: Text): void =>
    tell("on_trace", () => on_trace(id || correlation_id, forLibrary(text)));
  return { trace, warn: (text) => trace("", text), notice: (text) => trace("", text) };
}

/** How a call opens wrapped payloads. */
export function unwrappingFor(
  { max_size = LIMITS.transferBytes, identity = [] }: EndpointSettings,
): Unwrapping {
  return { maxSize: max_size, identities: [identity].flat() };
}

function wrappingFor({ compress = false, encrypt_to }: EndpointSettings): Wrapping | undefined {
  return compress || encrypt_to ? { compress, recipients: [encrypt_to ?? []].flat() } : undefined;
}

/** The broker and the stores of one call. `store` overrides what the options say of those. */
export function endpointsFor(
  options: EndpointSettings,
  uploader?: Uploader,
  store: StoreOptions = {},
): Endpoints {
  const { broker_url, nats_connection, timeout, signal, aws, on_status } = options;
  return new Endpoints({
    connection: () => ({ url: broker_url ?? nats_connection?.getServer(), timeout }),
    borrowed: nats_connection as NatsConnection | undefined,
    store: {
      url: options.fileserver_url,
      token: options.fileserver_token,
      ca: options.fileserver_ca,
      maxRetries: options.max_retries,
      baseDelay: options.base_delay,
      maxDelay: options.max_delay,
      threshold: options.size_threshold,
      ttl: options.ttl === "never" ? Infinity : options.ttl,
      oneShot: options.one_shot,
      allowLinks: options.allow_links,
      maxSize: options.max_size,
      parallel: options.parallel,
      ...store,
    },
    wrapping: wrappingFor(options),
    identities: unwrappingFor(options).identities,
    onStatus: on_status && ((status) => tell("on_status", () => on_status(status))),
    uploader,
    reporter: reporterFor(options),
    env: (name) => aws?.[name] || undefined,
    signal,
  });
}

/** Runs one call on endpoints of its own. */
export async function withEndpoints<T>(
  options: EndpointSettings,
  uploader: Uploader | undefined,
  call: (endpoints: Endpoints) => Promise<T>,
): Promise<T> {
  const endpoints = endpointsFor(options, uploader);
  try {
    return await call(endpoints);
  } catch (error) {
    throw forCaller(error);
  } finally {
    await endpoints.close();
  }
}

/** Runs a caller's store handler, whose failure is a store's failure. */
export function callHandler<T>(
  what: string,
  handler: () => T | Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  const result = Promise.resolve().then(handler).catch((cause) => {
    const hint = cause instanceof BridgeError ? cause.hint : undefined;
    // If it wraps a default handler, the causes of that one's failure tell a worker whether to wait.
    throw new BridgeError("store", `the ${what} handler failed: ${reason(cause)}`, {
      cause: originalOf(cause),
      hint,
    });
  });
  return abortable(result, signal);
}

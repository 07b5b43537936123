// One HTTP exchange that times out only when it stalls.
import { IN_BROWSER } from "../../os/runtime.ts";
import { type Chunks, peek, toText } from "../../common/bytes.ts";
import { BridgeError, reason } from "../../common/errors.ts";
import { formatDuration } from "../../common/units.ts";
import { abortable, after, onAbort } from "../../common/wait.ts";
import { Transient } from "../retry.ts";
import { routeTo } from "./route.ts";
import type { Transfer } from "../store.ts";

/** A request. Redirects are never followed. */
export interface HttpRequest {
  /** Default: GET. */
  method?: string;
  /** Its headers. */
  headers?: Record<string, string>;
  /** Its body. A stream is sent chunked, and time spent waiting for it is no stall. */
  body?: string | Uint8Array | Chunks;
}

/** A response. Read `body`, call `text`, or call `close`. */
export interface HttpResponse {
  /** The status code. */
  status: number;
  /** Its headers. */
  headers: Headers;
  /** Its body. Time spent by the reader is no stall. */
  body: Chunks;
  /** For an error to put after the host: ` through the proxy URL`, or nothing. */
  via: string;
  /** The start of a body that should be short. */
  text(most?: number): Promise<string>;
  /** Drops the rest of the body. */
  close(): void;
}

const TEXT_BYTES = 64 * 1024;

/** Bytes a millisecond. A browser does not tell how far an upload is, so one that is slower counts as stalled. */
const SLOWEST_UPLOAD = 10;

/**
 * How much longer than a stall the answer to an upload may take. A proxy that buffers has the whole body long
 * before the store does. It gets one more timeout for every 256 kB, but must pass on 50 kB a second.
 */
function timeToPassOn(bytes: number, stallTimeout: number): number {
  return bytes * Math.min(stallTimeout / 256_000, 1 / 50);
}

/** The error for a certificate that was refused, which no retry would mend. */
function untrusted(problem: string, cause: unknown): BridgeError {
  const hint = /UnknownIssuer|self.signed|unable to (?:get|verify)/i.test(problem)
    ? "Name the store's certificate authority with --store-ca."
    : "The store needs a certificate that is in date, is for this host name, and is not itself an authority's.";
  return new BridgeError("store", problem, { cause, hint });
}

/** What Deno and Node say when the answer to their TLS greeting is not TLS. */
const NOT_TLS = /InvalidContentType|wrong.version.number|packet.length.too.long/i;

/** What they say when the answer to a plain request is not HTTP. */
const NOT_HTTP = /invalid HTTP version|does not match the HTTP/i;

/**
 * True if the runtime may have unpacked a body, so that the length and digests in its headers are of other bytes.
 * Deno leaves the answer to `Accept-Encoding: identity` as it is.
 */
export function isUnpacked(headers: Headers): boolean {
  return !("Deno" in globalThis) && /gzip|deflate|br|zstd/i.test(headers.get("content-encoding") ?? "");
}

const CORS_HINT =
  "Check that the store is up and allows this page's origin, as `natsbridge serve --allow-origin` does.";

function isStream(body: unknown): body is Chunks {
  return typeof body === "object" && Symbol.asyncIterator in body!;
}

/** A browser streams no request over HTTP/1.1. It can keep a large Blob on disk. */
async function blobOf(chunks: Chunks, signal: AbortSignal | undefined): Promise<Blob> {
  const parts: Blob[] = [];
  for await (const chunk of chunks) {
    signal?.throwIfAborted();
    parts.push(new Blob([chunk as Uint8Array<ArrayBuffer>]));
  }
  return new Blob(parts);
}

/** Sends a request. Connection errors and stalls, now or in the body, are {@link Transient}. */
export async function http(
  url: string,
  { method = "GET", headers, body: given }: HttpRequest,
  { stallTimeout, signal, ca, route = routeTo, reporter }: Pick<Transfer, "stallTimeout"> & Partial<Transfer>,
): Promise<HttpResponse> {
  const { origin } = new URL(url);
  const { client, proxy } = route(new URL(url), ca);
  const via = proxy ? ` through the proxy ${proxy}` : "";
  const body = IN_BROWSER && isStream(given) ? await abortable(blobOf(given, signal), signal) : given;
  const exchange = new AbortController();
  const unlink = onAbort(signal, () => exchange.abort(signal!.reason));
  let disarm = (): void => {};
  const arm = (extra = 0): void => {
    disarm();
    const giveUp = (): void =>
      exchange.abort(new Transient(`${origin}${via} stalled for ${formatDuration(stallTimeout + extra)}`));
    disarm = after(
      stallTimeout,
      extra === 0 ? giveUp : () => {
        if (extra > stallTimeout) {
          reporter?.notice(`waiting up to ${formatDuration(extra)} more for ${origin} to confirm the upload`);
        }
        disarm = after(extra, giveUp);
      },
    );
  };
  const close = (): void => {
    disarm();
    unlink();
    exchange.abort();
  };
  const failure = (cause: unknown, what: string): unknown => {
    if (exchange.signal.aborted) return exchange.signal.reason;
    const problem = `${what} ${origin}${via}: ${reason(cause)}`;
    if (/\bcertificate\b(?![.-])/i.test(reason(cause))) return untrusted(problem, cause);
    if (!proxy && origin.startsWith("https:") && NOT_TLS.test(reason(cause))) {
      const hint = `If it is a plain store, try ${origin.replace("https:", "http:")}`;
      return new BridgeError("store", `${what} ${origin}: it does not speak TLS`, { cause, hint });
    }
    if (!proxy && origin.startsWith("http:") && NOT_HTTP.test(reason(cause))) {
      const hint = `Check the port, or try ${origin.replace("http:", "https:")}`;
      return new BridgeError("store", `${what} ${origin}: it does not speak plain HTTP`, { cause, hint });
    }
    const hint = IN_BROWSER ? CORS_HINT : proxy && "Check the proxy, or name the store's host in NO_PROXY.";
    return new Transient(problem, { cause, hint });
  };

  let answered = false;
  const upload = (chunks: Chunks): ReadableStream<Uint8Array> => {
    const source = chunks[Symbol.asyncIterator]();
    let sent = 0;
    return new ReadableStream({
      async pull(controller): Promise<void> {
        if (!answered) disarm();
        try {
          const next = await source.next();
          if (next.done) controller.close();
          else controller.enqueue(next.value);
          sent += next.value?.length ?? 0;
          if (!answered && !exchange.signal.aborted) arm(next.done ? timeToPassOn(sent, stallTimeout) : 0);
        } catch (error) {
          exchange.abort(error); // The source's own fault, which no retry would mend.
          throw error;
        }
      },
      cancel: () => void source.return?.().catch(() => {}),
    }, { highWaterMark: 0 });
  };

  let response: Response;
  try {
    arm(IN_BROWSER && body instanceof Blob ? body.size / SLOWEST_UPLOAD : 0);
    const init = {
      method,
      headers,
      body: isStream(body) ? upload(body) : body,
      client,
      duplex: "half",
      redirect: "manual",
      ...IN_BROWSER && { cache: "no-store" },
    };
    response = await abortable(
      fetch(url, { ...init as RequestInit, signal: exchange.signal }),
      exchange.signal,
    );
    answered = true;
    disarm();
  } catch (cause) {
    const error = failure(cause, "cannot reach the store at");
    close();
    throw error;
  }
  if (response.type === "opaqueredirect") {
    close();
    throw new BridgeError("store", `${origin} redirects, and a browser does not show where to`, {
      hint: "Plik does so when a link is expired, spent or deleted.",
    });
  }

  async function* download(): AsyncGenerator<Uint8Array> {
    const reader = response.body?.getReader();
    let finished = !reader;
    try {
      while (!finished) {
        arm();
        const next = await reader!.read().catch((cause) =>
          Promise.reject(failure(cause, "lost the connection to"))
        );
        disarm();
        if (next.done) finished = true;
        else yield next.value;
      }
    } finally {
      // Aborting a finished exchange would close a connection that the next request can use.
      if (finished) unlink();
      else close();
    }
  }
  const text = async (most = TEXT_BYTES): Promise<string> => {
    const start = await peek(download(), most);
    if (!(start.body instanceof Uint8Array)) close();
    return toText(start.head);
  };
  return { status: response.status, headers: response.headers, body: download(), via, text, close };
}

/** The error for a status that is not success: {@link Transient} for 408, 429 and 5xx. */
export function statusError(status: number, problem: string, headers: Headers, hint?: string): BridgeError {
  if (status !== 408 && status !== 429 && status < 500) return new BridgeError("store", problem, { hint });
  const asked = headers.get("retry-after") ?? "";
  const retryAfter = /^\d+$/.test(asked) ? Number(asked) * 1000 : Date.parse(asked) - Date.now();
  return new Transient(problem, { retryAfter: retryAfter > 0 ? retryAfter : 0 });
}

/** What an error response says, briefly: Plik's line of text or S3's message, and nothing of a web page. */
export async function errorText(response: HttpResponse): Promise<string> {
  const text = (await response.text().catch(() => "")).trim();
  const said = text.startsWith("<")
    ? [...text.matchAll(/<(?:Code|Message)>([^<]*)/g)].map((m) => m[1]).join(": ")
    : text;
  return said.split("\n")[0].slice(0, 160);
}

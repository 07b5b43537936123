// One HTTP exchange that times out only when it stalls.
import { type Chunks, peek, toText } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { formatDuration } from "../../common/units.ts";
import { abortable, after, onAbort } from "../../common/wait.ts";
import { FETCH } from "../../os/fetch.ts";
import { Transient } from "../errors.ts";
import type { Transfer } from "../store.ts";
import { MENTION_AFTER, paced } from "../traffic.ts";
import { connectionError, errorText, statusError, viaProxy } from "./errors.ts";
import { type Route, routeTo } from "./route.ts";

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

/** True if the runtime may have unpacked a body, so that the length and digests in its headers are of other bytes. */
export function isUnpacked(headers: Headers): boolean {
  return FETCH.alwaysUnpacks && /gzip|deflate|br|zstd/i.test(headers.get("content-encoding") ?? "");
}

function isStream(body: unknown): body is Chunks {
  return typeof body === "object" && Symbol.asyncIterator in body!;
}

/** For a browser, which streams no request but can keep a large Blob on disk. */
async function blobOf(chunks: Chunks, signal: AbortSignal | undefined): Promise<Blob> {
  const parts: Blob[] = [];
  for await (const chunk of chunks) {
    signal?.throwIfAborted();
    parts.push(new Blob([chunk as Uint8Array<ArrayBuffer>]));
  }
  return new Blob(parts);
}

/** Sends a request. Connection errors and stalls, now or in the body, are {@link Transient}. */
export async function http(url: string, request: HttpRequest, transfer: Transfer): Promise<HttpResponse> {
  const { ca, route = routeTo } = transfer;
  const way = route(new URL(url), ca);
  const body = await bodyToSend(request.body, transfer);
  return new Exchange(url, way, transfer).send(request, body);
}

/** Bytes of a known length go out in one call, so their wait for the rate limit comes before it. */
async function bodyToSend(
  body: HttpRequest["body"],
  transfer: Transfer,
): Promise<HttpRequest["body"] | Blob> {
  const { signal, traffic } = transfer;
  if (body instanceof Uint8Array) await traffic.rate?.pass(body.length, signal);
  if (!isStream(body)) return body;
  const chunks = paced(body, transfer);
  return FETCH.streamsRequests ? chunks : await abortable(blobOf(chunks, signal), signal);
}

/** A request and its response, which are aborted together. */
class Exchange {
  #url: string;
  #origin: string;
  #route: Route;
  #transfer: Transfer;
  #abort = new AbortController();
  #stopListening: () => void;
  #stopTimer = (): void => {};
  #answered = false;

  constructor(url: string, route: Route, transfer: Transfer) {
    this.#url = url;
    this.#origin = new URL(url).origin;
    this.#route = route;
    this.#transfer = transfer;
    this.#stopListening = onAbort(transfer.signal, () => {
      transfer.traffic.requests.delete(this);
      this.#abort.abort(transfer.signal!.reason);
    });
  }

  async send(
    { method = "GET", headers }: HttpRequest,
    body: HttpRequest["body"] | Blob,
  ): Promise<HttpResponse> {
    const { signal } = this.#abort;
    this.#transfer.traffic.requests.set(this, `${method === "GET" ? "from" : "to"} ${this.#origin}`);
    let response: Response;
    try {
      this.#startTimer(!FETCH.streamsRequests && body instanceof Blob ? body.size / SLOWEST_UPLOAD : 0);
      const init = {
        method,
        headers,
        body: isStream(body) ? this.#upload(body) : body,
        client: this.#route.client,
        duplex: "half",
        redirect: "manual",
        signal,
        ...FETCH.caches && { cache: "no-store" },
      };
      response = await abortable(fetch(this.#url, init as RequestInit), signal);
    } catch (cause) {
      throw this.#refused(this.#failure("cannot reach the store at", cause), this.#isCrowded());
    }
    this.#answered = true;
    this.#stopTimer();
    if (response.type === "opaqueredirect") {
      this.#close();
      throw new BridgeError("store", `${this.#origin} redirects, and a browser does not show where to`, {
        hint: "Plik does so when a link is expired, spent or deleted.",
      });
    }
    const { status } = response;
    const via = viaProxy(this.#route.proxy);
    if ((status === 429 || status === 503) && this.#isCrowded()) {
      const said = await errorText({ text: () => this.#text(response, TEXT_BYTES) });
      const problem = `${this.#origin}${via} answered ${status}${said && ` (${said})`}`;
      throw this.#refused(statusError(status, problem, response.headers), true);
    }
    return {
      status,
      headers: response.headers,
      body: paced(this.#download(response), this.#transfer),
      via,
      text: (most = TEXT_BYTES) => this.#text(response, most),
      close: () => this.#close(),
    };
  }

  /** True if an earlier request to the same origin, in the same direction, is still under way. */
  #isCrowded(): boolean {
    const { requests } = this.#transfer.traffic;
    const oldest = [...requests].find(([, way]) => way === requests.get(this));
    return oldest !== undefined && oldest[0] !== this;
  }

  /** Ends an exchange that has failed, and gives its error. */
  #refused(error: unknown, crowded: boolean): unknown {
    if (error instanceof Transient) error.crowded = crowded;
    this.#close();
    return error;
  }

  /** Mentions a long wait, and aborts the exchange after the stall timeout and `extra` milliseconds. */
  #startTimer(extra = 0): void {
    const { stallTimeout, reporter, traffic } = this.#transfer;
    const limit = stallTimeout + extra;
    const host = this.#origin + viaProxy(this.#route.proxy);
    const giveUp = (): void =>
      this.#abort.abort(new Transient(`${host} stalled for ${formatDuration(limit)}`));
    const mention = (): void => {
      traffic.mentionWait(reporter, `waiting for the store at ${host}`);
      this.#stopTimer = after(limit - MENTION_AFTER, giveUp);
    };
    this.#stopTimer();
    this.#stopTimer = limit > MENTION_AFTER ? after(MENTION_AFTER, mention) : after(limit, giveUp);
  }

  #finish(): void {
    this.#stopTimer();
    this.#stopListening();
    this.#transfer.traffic.requests.delete(this);
  }

  #close(): void {
    this.#finish();
    this.#abort.abort();
  }

  #failure(what: string, cause: unknown): unknown {
    const { signal } = this.#abort;
    return signal.aborted ? signal.reason : connectionError(what, this.#origin, this.#route.proxy, cause);
  }

  #upload(chunks: Chunks): ReadableStream<Uint8Array> {
    const source = chunks[Symbol.asyncIterator]();
    let sent = 0;
    let cancelled = false;
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      if (!this.#answered) this.#stopTimer();
      try {
        const next = await source.next();
        // The connection was cut while the source was read. `fetch` reports that, and the stream takes no more.
        if (cancelled) return;
        if (next.done) controller.close();
        else controller.enqueue(next.value);
        sent += next.value?.length ?? 0;
        if (this.#answered || this.#abort.signal.aborted) return;
        this.#startTimer(next.done ? timeToPassOn(sent, this.#transfer.stallTimeout) : 0);
      } catch (error) {
        this.#abort.abort(error); // The source's own fault, which no retry would mend.
        throw error;
      }
    };
    const cancel = (): void => {
      cancelled = true;
      source.return?.().catch(() => {});
    };
    return new ReadableStream({ pull, cancel }, { highWaterMark: 0 });
  }

  async *#download(response: Response): AsyncGenerator<Uint8Array> {
    const reader = response.body?.getReader();
    let finished = !reader;
    try {
      while (!finished) {
        this.#startTimer();
        const next = await reader!.read().catch((cause) => {
          throw this.#failure("lost the connection to", cause);
        });
        this.#stopTimer();
        if (next.done) finished = true;
        else yield next.value;
      }
    } finally {
      // Aborting a finished exchange would close a connection that the next request can use.
      if (finished) this.#finish();
      else this.#close();
    }
  }

  async #text(response: Response, most: number): Promise<string> {
    const start = await peek(this.#download(response), most);
    if (!(start.body instanceof Uint8Array)) this.#close();
    return toText(start.head);
  }
}

// The requests and replies of the file server, on `node:http`. `Deno.serve` is not used because it reads a
// chunked request faster than it hands it over, so an upload's memory grows with its size.
import type { IncomingMessage, ServerResponse } from "node:http";
import { pipeline } from "node:stream/promises";
import { type Body, type Chunks, chunksOf, discard, peek, toBytes } from "../../common/bytes.ts";
import { reason } from "../../common/errors.ts";
import { AS_FLAGS, spell, type Text } from "../../common/phrase.ts";
import { after, markHandled } from "../../common/wait.ts";

/** How long a refused request may go on sending. Hanging up at once would lose it the answer. */
const LINGER = 5000;

/** A request. */
export interface Request {
  /** Its method. */
  method: string;
  /** Its path, still percent-encoded, without the query. */
  path: string;
  /** True if it came over TLS. */
  secure: boolean;
  /** The value of a header, by its lower-case name. */
  header(name: string): string | undefined;
  /** Its body, which arrives only as fast as it is read. */
  body: Chunks;
}

/** An answer. */
export interface Reply {
  /** Default: 200. */
  status?: number;
  /** Its headers. */
  headers?: Record<string, string>;
  /** Text, or a stream. */
  body?: string | Chunks;
}

/** An answer other than success, which is sent as one line of text. */
export class Refusal extends Error {
  /** The answer. */
  readonly reply: Reply;

  constructor(status: number, message: Text, headers?: Record<string, string>) {
    super(spell(message, AS_FLAGS));
    this.reply = { status, headers, body: `${this.message}\n` };
  }
}

/** `thing`, or a 404 that names it as `what`. */
export function found<T>(thing: T | undefined, what: string): T {
  if (thing === undefined) throw new Refusal(404, `${what} not found`);
  return thing;
}

/** A JSON answer. */
export function json(value: unknown): Reply {
  return { headers: { "content-type": "application/json" }, body: JSON.stringify(value) };
}

/** A line of the access log. */
export interface RequestRecord {
  /** When the request was over. */
  time: string;
  remote: string | undefined;
  /** What a proxy, or anybody, says that the client's address is. */
  forwarded_for: string | undefined;
  method: string;
  /** Such as `/file`, or `other`. */
  route: string;
  /** Enough of the upload's id to tell its requests from others. */
  upload: string | undefined;
  status: number;
  bytes_in: number;
  bytes_out: number;
  duration_ms: number;
  /** Set if the connection ended before the answer did. */
  aborted: true | undefined;
}

const ROUTES = new Set(["", "config", "file", "health", "metrics", "parts", "upload", "uploads", "version"]);
const METHODS = new Set(["GET", "HEAD", "POST", "DELETE", "OPTIONS"]);
/** The characters of an id that are shown. The other twelve hold 71 bits. */
const SHOWN = 4;

/** Text, such as a system's error with a path in it, with each id cut short. */
export function withoutIds(text: string): string {
  return text.replace(/(?<=[/\\])[A-Za-z0-9]{16}(?![A-Za-z0-9])/g, (id) => `${id.slice(0, SHOWN)}…`);
}

/** The record of a request that has just come. Its path is a secret, so only the route and the start of an id are kept. */
function newRecord(request: Request, remote: string | undefined): RequestRecord {
  const { method, path } = request;
  const [, resource, id = ""] = path.split("/");
  const isKnown = ROUTES.has(resource) && METHODS.has(method);
  const forwarded = request.header("x-forwarded-for") ?? "";
  return {
    time: "",
    remote,
    forwarded_for: /^[\da-f.:, ]{1,200}$/i.test(forwarded) ? forwarded : undefined,
    method,
    route: isKnown ? `/${resource}` : "other",
    upload: isKnown && /^[A-Za-z0-9]{16}$/.test(id) ? id.slice(0, SHOWN) : undefined,
    status: 0,
    bytes_in: 0,
    bytes_out: 0,
    duration_ms: 0,
    aborted: undefined,
  };
}

async function* bodyOf(incoming: IncomingMessage, record: RequestRecord): AsyncGenerator<Uint8Array> {
  try {
    for await (const chunk of incoming.iterator({ destroyOnReturn: false })) {
      record.bytes_in += chunk.length;
      yield chunk;
    }
  } catch (cause) {
    record.aborted = true;
    throw new Refusal(400, `the request was cut short: ${reason(cause)}`);
  }
}

async function* counted(body: Body, record: RequestRecord): Chunks {
  for await (const chunk of chunksOf(body)) {
    record.bytes_out += chunk.length;
    yield chunk;
  }
}

async function send(chunks: Chunks, outgoing: ServerResponse, record: RequestRecord): Promise<void> {
  // A body that was never started could not close its file, and the client may have gone already.
  const { body } = await peek(chunks, 1);
  await pipeline(counted(body, record), outgoing).finally(() => discard(body));
}

/** Answers one request with `handle`, which must not throw, and then tells `done` of it. */
export async function exchange(
  incoming: IncomingMessage,
  outgoing: ServerResponse,
  handle: (request: Request) => Promise<Reply>,
  done?: (record: RequestRecord) => void,
): Promise<void> {
  const started = performance.now();
  const request: Request = {
    method: incoming.method!,
    path: incoming.url!.split("?")[0],
    secure: "encrypted" in incoming.socket,
    header: (name) => incoming.headers[name]?.toString(),
    // A handler that stops reading must not end the body, whose rest is drained below.
    body: { [Symbol.asyncIterator]: () => ({ next: () => rest.next() }) },
  };
  const record = newRecord(request, incoming.socket.remoteAddress);
  const rest = bodyOf(incoming, record);
  const { status = 200, headers, body } = await handle(request);
  const text = typeof body === "string" ? toBytes(body) : undefined;
  record.bytes_out = request.method === "HEAD" ? 0 : text?.length ?? 0;
  outgoing.writeHead(status, {
    "content-type": "text/plain; charset=utf-8",
    "x-content-type-options": "nosniff",
    "content-security-policy": "default-src 'none'; sandbox",
    ...text && { "content-length": text.length },
    ...headers,
  });
  let sending: Promise<void> | undefined;
  if (typeof body === "object") sending = markHandled(send(body, outgoing, record));
  else outgoing.end(text);
  const hangUp = (): void => {
    if (!incoming.complete) incoming.socket.destroy();
  };
  const cancel = incoming.complete ? undefined : after(LINGER, hangUp);
  try {
    for await (const _ of rest) {
      // What the handler left unread is dropped.
    }
    await sending;
  } catch {
    // The client has gone, or the body has failed before its start, and the client must not wait for it.
    record.aborted = true;
    outgoing.destroy();
  } finally {
    cancel?.();
    const duration_ms = Math.round(performance.now() - started);
    done?.({ ...record, time: new Date().toISOString(), status, duration_ms });
  }
}

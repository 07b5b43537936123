// The page's HTTP server: who is let in, what may be asked for, and what a browser may do with the answers.
import { type Body, chunksOf, concat, discard, peek, toBytes } from "../common/bytes.ts";
import { option, phrase } from "../common/phrase.ts";
import type { Reporter } from "../common/reporter.ts";
import { percentEncode } from "../common/urls.ts";
import { pause } from "../common/wait.ts";
import type { DecodedPayload } from "../envelope/decode.ts";
import { safeFileName } from "../payload/file_name.ts";
import { identify, SIGNATURE_BYTES } from "../payload/signature.ts";
import { Refusal } from "../server/files/exchange.ts";
import { parseRange } from "../server/files/file_reply.ts";
import { csvName, isSvg, savedName } from "./appearance.ts";
import type { Content, Contents } from "./contents.ts";
import type { History } from "./history.ts";
import { randomBytes, timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { pipeline } from "node:stream/promises";
import { BridgeError, reason } from "../common/errors.ts";
import { keepAccepting } from "../os/keep_accepting.ts";

/** How long `/messages` waits for news. It is short, since all tabs share a browser's six connections. */
const POLL_TIME = 1500;
/** How long `/check` waits for a store, for the same reason. The page then asks again. */
const CHECK_TIME = 20;

/** Sends the answer, and settles when it has gone. */
type Send = (headers: Record<string, string>, body: Body, status?: number) => Promise<void>;

/** What the routes draw on. */
interface Sources {
  history: History;
  contents: Contents;
  /** Whether links are followed. */
  fetch: boolean;
  /** Rewrites an Arrow table as CSV. */
  writeCsv(arrow: Body): AsyncIterable<Uint8Array>;
  reporter: Reporter;
}

const JSON_TYPE = { "content-type": "application/json" };

function wholeNumber(query: URLSearchParams, name: string): number {
  const text = query.get(name) ?? "0";
  if (!/^\d{1,15}$/.test(text)) throw new Refusal(400, `${name} must be a whole number`);
  return Number(text);
}

/** Opened by itself, a payload is saved and not shown. An `img`, `audio` or `video` pays no heed to this. */
function attachment(name: string): Record<string, string> {
  return { "content-disposition": `attachment; filename*=UTF-8''${percentEncode(safeFileName(name))}` };
}

/** Only a picture's, a sound's or a film's type is ever given, whatever the sender says. */
async function mediaType(payload: DecodedPayload, head: Uint8Array): Promise<string> {
  const { type, contentType } = await identify(head);
  if (["image", "audio", "video"].includes(type)) return contentType!;
  return isSvg(payload) ? "image/svg+xml" : "application/octet-stream";
}

async function sendPayload(
  payload: DecodedPayload,
  content: Content,
  rangeHeader: string | undefined,
  send: Send,
): Promise<void> {
  const { size } = content;
  const { head, body } = await peek(content.read(), SIGNATURE_BYTES);
  const type = await mediaType(payload, head);
  const headers = { "content-type": type, ...attachment(savedName(payload, type)) };
  if (size === undefined) return send(headers, body);
  const range = parseRange(rangeHeader, size);
  const { start, length } = range ?? { start: 0, length: size };
  return send(
    {
      ...headers,
      "accept-ranges": "bytes",
      "content-length": String(length),
      ...range && { "content-range": `bytes ${start}-${start + length - 1}/${size}` },
    },
    content.read(start, start + length),
    range ? 206 : 200,
  );
}

/** Makes sure that a route will answer at once, or for `link` only that the link works. */
async function prepare(
  payload: DecodedPayload,
  purpose: string,
  { contents, writeCsv }: Sources,
): Promise<void> {
  if (purpose === "link") return await contents.checkAlive(payload);
  using content = await contents.open(payload);
  if (content.size === undefined) await contents.begin(payload);
  else if (purpose === "csv") await discard((await peek(writeCsv(content.read()), 1)).body);
}

/** Each payload's checks, by purpose. One stays until the page has been told how it ended. */
const checks = new WeakMap<DecodedPayload, Map<string, Promise<boolean>>>();

/** True once the payload is prepared, and false while that goes on. Throws if it failed. */
async function check(payload: DecodedPayload, purpose: string, sources: Sources): Promise<boolean> {
  if (!["link", "payload", "csv"].includes(purpose)) throw new Refusal(400, "no such check");
  const running = checks.get(payload) ?? new Map<string, Promise<boolean>>();
  checks.set(payload, running);
  const outcome = running.get(purpose) ?? prepare(payload, purpose, sources).then(() => true);
  running.set(purpose, outcome);
  const hasEnded = await Promise.race([outcome.catch(() => true), pause(CHECK_TIME)]);
  if (!hasEnded) return false;
  running.delete(purpose);
  return await outcome;
}

/** Answers one request for data, or throws. */
async function route(
  { pathname, searchParams: query }: URL,
  range: string | undefined,
  send: Send,
  sources: Sources,
): Promise<void> {
  const { history, contents, fetch, writeCsv, reporter } = sources;
  if (pathname === "/messages") {
    const after = wholeNumber(query, "after");
    if (after >= history.last && !query.has("now")) await history.changed.wait(POLL_TIME);
    return send(JSON_TYPE, concat(history.after(after)));
  }
  if (!["/payload", "/csv", "/rows", "/column", "/check"].includes(pathname)) {
    throw new Refusal(404, "no such page");
  }
  const payload = history.payload(wholeNumber(query, "id"), wholeNumber(query, "index"));
  if (!payload) throw new Refusal(404, "the message is no longer in the history");
  if (payload.url !== undefined && !fetch) {
    throw new Refusal(403, phrase`${option("no-fetch")} rules out links`);
  }
  if (pathname === "/check") {
    const ready = await check(payload, query.get("for") ?? "", sources);
    return await send(JSON_TYPE, toBytes(String(ready)));
  }

  using content = await contents.open(payload);
  if (pathname === "/payload") return await sendPayload(payload, content, range, send);
  if (pathname === "/csv") {
    const { body } = await peek(writeCsv(content.read()), 1);
    return await send({ "content-type": "text/csv; charset=utf-8", ...attachment(csvName(payload)) }, body);
  }
  const { readColumn, readRows } = await import("./tables.ts");
  const answer = pathname === "/rows"
    ? await readRows(content, wholeNumber(query, "from"), reporter)
    : await readColumn(content, query.get("name") ?? "", reporter);
  return send(JSON_TYPE, toBytes(JSON.stringify(answer)));
}

const MAX_CONNECTIONS = 128;
/** How long a connection may be silent. It is long because a large link is verified before its first byte. */
const IDLE_TIMEOUT = 10 * 60_000;

const EVERY_ANSWER = {
  "content-security-policy": "sandbox; default-src 'none'; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
  "referrer-policy": "no-referrer",
  "cross-origin-resource-policy": "same-origin",
  "cross-origin-opener-policy": "same-origin",
  "cache-control": "no-store",
};
const PAGE_POLICY = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; " +
  "media-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
  "require-trusted-types-for 'script'; trusted-types 'none'";

/** The page's own files by path, from what the build put beside the bundle. */
async function readPage(token: string): Promise<Map<string, { type: string; text: string }>> {
  const { html, css, js } = JSON.parse(
    await Deno.readTextFile(new URL("./web_page.json", import.meta.url)).catch((cause) => {
      throw new BridgeError("other", `cannot read the web page: ${reason(cause)}`, {
        cause,
        hint: "The page is made by the build: run `deno task build`, or install again.",
      });
    }),
  );
  return new Map([
    ["/", { type: "text/html", text: html.replaceAll("TOKEN", token) }],
    ["/page.css", { type: "text/css", text: css }],
    ["/page.js", { type: "text/javascript", text: js }],
  ]);
}

/** The request's URL, unless it is from a stranger. The `Host` keeps out a site whose name leads to loopback. */
function admit({ headers, method, url = "" }: IncomingMessage, port: number, token: string): URL {
  const own = ["127.0.0.1", "localhost"].map((name) => new URL(`http://${name}:${port}`))
    .find(({ host }) => host === headers.host?.toLowerCase());
  if (!own) throw new Refusal(403, "this page is not served under that Host");
  if ((headers.origin ?? own.origin) !== own.origin) throw new Refusal(403, "another origin may not ask");
  const target = URL.parse(url, own.href);
  const given = toBytes(target?.searchParams.get("token") ?? "");
  if (given.length !== token.length || !timingSafeEqual(given, toBytes(token))) {
    throw new Refusal(403, "open the whole URL that natsbridge printed: its token is new at each start");
  }
  if (method !== "GET" && method !== "HEAD") throw new Refusal(405, "only GET", { allow: "GET, HEAD" });
  return target!;
}

/** Serves the page on loopback until the process ends, and gives its URL. */
export async function servePage(wantedPort: number, sources: Sources): Promise<string> {
  const token = randomBytes(16).toString("hex");
  const page = await readPage(token);
  const port = (): number => (server.address() as AddressInfo).port;

  const answer = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const send: Send = async (headers, body, status = 200) => {
      response.writeHead(status, { ...EVERY_ANSWER, ...headers });
      if (body instanceof Uint8Array) response.end(body);
      else await pipeline(chunksOf(body), response);
    };
    try {
      const url = admit(request, port(), token);
      const file = page.get(url.pathname);
      if (!file) return await route(url, request.headers.range, send, sources);
      const headers = {
        "content-type": `${file.type}; charset=utf-8`,
        "content-security-policy": PAGE_POLICY,
      };
      await send(headers, toBytes(file.text));
    } catch (error) {
      if (response.headersSent) throw error;
      const { status, headers } = error instanceof Refusal ? error.reply : { status: 502, headers: {} };
      const hint = error instanceof BridgeError && error.hint ? `. ${error.hint}` : "";
      await send(
        { "content-type": "text/plain; charset=utf-8", ...headers },
        toBytes(`${reason(error)}${hint}\n`),
        status,
      );
    }
  };

  const server = createServer((request, response) => {
    answer(request, response).catch(() => response.destroy());
  }).setTimeout(IDLE_TIMEOUT);
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(wantedPort, "127.0.0.1"), "listening").catch((cause) => {
    throw new BridgeError("other", `the web page cannot listen: ${reason(cause)}`, {
      cause,
      hint: phrase`Choose another ${option("web-port")}, or leave it out for a free one.`,
    });
  });
  const cannotAccept = (problem: string): void =>
    sources.reporter.warn(`the web page cannot take a connection: ${problem}`);
  server.on("error", (error) => cannotAccept(reason(error)));
  server.on("drop", () => cannotAccept(`${MAX_CONNECTIONS} are open, which is the most`));
  keepAccepting(server, cannotAccept);
  return `http://127.0.0.1:${port()}/?token=${token}`;
}

// What the page may ask for, once the server has let the request in.
import { type Body, concat, discard, peek, toBytes } from "../common/bytes.ts";
import { option, phrase } from "../common/phrase.ts";
import type { Reporter } from "../common/reporter.ts";
import { percentEncode } from "../common/urls.ts";
import type { DecodedPayload } from "../envelope/decode.ts";
import { safeFileName } from "../payload/file_name.ts";
import { identify, SIGNATURE_BYTES } from "../payload/signature.ts";
import { Refusal } from "../server/files/exchange.ts";
import { parseRange } from "../server/files/file_reply.ts";
import { csvName, isSvg, savedName } from "./appearance.ts";
import type { Content, Contents } from "./contents.ts";
import type { History } from "./history.ts";

/** How long `/messages` waits for news. It is short, since all tabs share a browser's six connections. */
const POLL_TIME = 1500;

/** Sends the answer, and settles when it has gone. */
export type Send = (headers: Record<string, string>, body: Body, status?: number) => Promise<void>;

/** What the routes draw on. */
export interface Sources {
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

/** Answers one request for data, or throws. */
export async function route(
  { pathname, searchParams: query }: URL,
  range: string | undefined,
  send: Send,
  { history, contents, fetch, writeCsv, reporter }: Sources,
): Promise<void> {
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

  using content = await contents.open(payload);
  if (pathname === "/payload") return await sendPayload(payload, content, range, send);
  if (pathname === "/check") {
    // A browser's own download shows no reason when it fails, so the page asks here first.
    if (content.size === undefined) await contents.begin(payload);
    else if (query.get("for") === "csv") await discard((await peek(writeCsv(content.read()), 1)).body);
    return await send(JSON_TYPE, toBytes("{}"));
  }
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

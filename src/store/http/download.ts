// One attempt at a range of a file over HTTP.
import type { Chunks } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { redact } from "../../common/urls.ts";
import { FETCH } from "../../os/fetch.ts";
import { hexOfBase64 } from "../../payload/checksum.ts";
import { basicLogin, loginOf, withoutLogin } from "../address.ts";
import { Gone, Transient } from "../errors.ts";
import { checkVersion, cutTo, StalePart } from "../resume.ts";
import type { ByteRange, GuardedLink, Opened } from "../store.ts";
import { clockHint, errorText, statusError } from "./errors.ts";
import { http, type HttpResponse, isUnpacked } from "./http.ts";

const MAX_REDIRECTS = 5;

/** An opened link, with the answer that it came in. */
export interface OpenedHttp extends Opened, Pick<HttpResponse, "headers"> {}

/** Opens a range of a link. If the server ignores the range, the bytes outside it are dropped here. */
export async function openHttp(link: GuardedLink, range: ByteRange): Promise<OpenedHttp> {
  const response = await follow(link, range);
  const { headers, close } = response;
  const version = versionOf(headers);
  let start: number;
  try {
    start = startOf(response, range);
    checkVersion(range, version);
  } catch (error) {
    close();
    throw error;
  }
  const isPart = isPartial(response);
  const body = isPart ? completePart(response, start, range) : response.body;
  return {
    body: cutTo(range, body, start),
    size: sizeOf(response),
    checksum: checksumOf(headers),
    version,
    seekable: isPart || headers.get("accept-ranges") === "bytes",
    // A link that must not be kept may be one-shot.
    ranged: isPart && !/no-store/i.test(headers.get("cache-control") ?? ""),
    movedTo: response.movedTo,
    close,
    headers,
  };
}

/** Throws unless a link's file is there. HEAD spends no one-shot link. */
export async function headHttp(link: GuardedLink): Promise<void> {
  await (await follow(link, { start: 0 }, "HEAD")).text();
}

/** True if `Content-Range` says where an answer's bytes lie. Some servers, such as rclone's, send it with a 200. */
function isPartial({ status, headers }: HttpResponse): boolean {
  return status === 206 || headers.has("content-range");
}

/** The position of an answer's first byte. */
function startOf(response: HttpResponse, range: ByteRange): number {
  if (!isPartial(response)) return 0;
  const { headers } = response;
  const [, start, last] = (/^bytes (\d+)-(-?\d+)/i.exec(headers.get("content-range") ?? "") ?? []).map(
    Number,
  );
  const length = headers.get("content-length");
  if (length !== null && Number(length) > last - start + 1) {
    throw new BridgeError("store", "the store's answer is longer than the part that it says it is");
  }
  if (start <= range.start) return start;
  throw new BridgeError("store", "the store answered with a part of the file that was not asked for");
}

/** The body of a partial answer, which fails if it stops before both the range and the file do. */
async function* completePart(response: HttpResponse, start: number, { end = Infinity }: ByteRange): Chunks {
  let position = start;
  for await (const chunk of response.body) {
    position += chunk.length;
    yield chunk;
  }
  if (position < Math.min(end, Number(lengthOf(response)))) {
    throw new Transient("the store sent only some of the rest");
  }
}

/** The length of the whole file as the headers write it, even if the response has only a part. */
function lengthOf(response: HttpResponse): string | undefined {
  const { headers } = response;
  if (isPartial(response)) return headers.get("content-range")?.split("/")[1];
  return headers.get("content-length") ?? undefined;
}

function sizeOf(response: HttpResponse): number | undefined {
  if (FETCH.hidesEncoding || isUnpacked(response.headers)) return undefined;
  const length = lengthOf(response) ?? "";
  return /^\d+$/.test(length) ? Number(length) : undefined;
}

function checksumOf(headers: Headers): string | undefined {
  if (isUnpacked(headers)) return undefined;
  const digest = /sha-256=:([\w+/]{43})=?:/i.exec(headers.get("repr-digest") ?? "");
  return digest ? hexOfBase64(digest[1]) : undefined;
}

/** A header that changes when the file does. We compare it ourselves, since S3 ignores `If-Range`. */
function versionOf(headers: Headers): string | undefined {
  const version = headers.get("etag") ?? headers.get("repr-digest") ?? headers.get("last-modified");
  return version?.slice(0, 500);
}

function rangeHeader({ start, end, testsRanges }: ByteRange): Record<string, string> {
  if (end !== undefined) return { range: `bytes=${start}-${end - 1}` };
  return start > 0 || testsRanges ? { range: `bytes=${start}-` } : {};
}

/** Asks for a range, and follows the redirects that the link policy allows. */
async function follow(
  link: GuardedLink,
  range: ByteRange,
  method = "GET",
): Promise<HttpResponse & Pick<Opened, "movedTo">> {
  if (!/^https?:/i.test(link.url)) throw new BridgeError("store", "the link names no valid bucket");
  let url = range.movedTo ?? link.url;
  for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
    const sameOrigin = new URL(url).origin === new URL(link.url).origin;
    const headers = {
      "accept-encoding": "identity",
      ...link.headersFor(url),
      ...sameOrigin && basicLogin(loginOf(link.url)),
      ...rangeHeader(range),
    };
    const response = await http(withoutLogin(url), { method, headers }, link.transfer);
    const { status } = response;
    if (status === 200 || status === 206) return { ...response, movedTo: url === link.url ? undefined : url };
    if (status === 416 && range.start > 0) {
      response.close();
      throw new StalePart();
    }
    if (status === 416 && range.testsRanges) {
      // An empty file has no ranges.
      response.close();
      return await follow(link, { ...range, testsRanges: false });
    }
    const location = status >= 300 && status < 400 ? response.headers.get("location") : null;
    if (location === null) throw failure(link.url, status, await errorText(response), response);
    response.close();
    // Plik reports a failed download by redirecting to its web page, which would answer 200.
    const reported = /#\/\?err=(.*)&errcode=(\d{3})/s.exec(location);
    if (reported) throw failure(link.url, Number(reported[2]), reported[1].slice(0, 160), response);
    const next = URL.canParse(location, url) ? new URL(location, url) : undefined;
    if (next?.protocol !== "http:" && next?.protocol !== "https:") {
      throw new BridgeError("store", `${redact(url)} redirects to something that is not an HTTP URL`);
    }
    url = next.href;
    await link.checkLink(url);
  }
  throw new BridgeError("store", `${redact(link.url)} redirects more than ${MAX_REDIRECTS} times`);
}

function failure(url: string, status: number, said: string, { headers, via }: HttpResponse): BridgeError {
  const answer = `${redact(url)}${via} answered ${status}${said ? ` (${said})` : ""}`;
  const expired = (status === 400 || status === 403) && /expired/i.test(said);
  const gone = status === 404 || status === 410 || expired;
  return gone
    ? new Gone(`the link is expired, spent or deleted: ${answer}`)
    : statusError(status, answer, headers, clockHint(said));
}

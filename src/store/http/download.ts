import { IN_BROWSER } from "../../os/runtime.ts";
import { BridgeError } from "../../common/errors.ts";
import { redact } from "../../common/urls.ts";
import { type Expected, hexOfBase64 } from "../../payload/checksum.ts";
import { basicLogin, loginOf } from "../address.ts";
import { errorText, http, type HttpResponse, isUnpacked, statusError } from "./http.ts";
import { type Position, StalePart } from "../resume.ts";
import { Transient, waitToRetry } from "../retry.ts";
import type { Transfer } from "../store.ts";

/** Who may be asked, and with what. */
export interface Access {
  /** Throws if a redirect to this URL must not be followed. */
  checkRedirect(url: string): void | Promise<void>;
  /** The credentials for this URL's origin, if it has any. */
  headersFor(url: string): Record<string, string>;
  /** Gives another URL for the same bytes after a refusal, or throws. `moved` says that the last gave some. */
  renew?(refusal: BridgeError, moved: boolean): Promise<string>;
  /** Sees the headers of an answer that has the whole file. */
  learn?(headers: Headers): void;
}

const MAX_REDIRECTS = 5;

/**
 * Downloads over HTTP, carrying on after faults from where it stopped. What the server says of size and
 * checksum fills the gaps in `expected`; comparing them with the bytes is left to the caller.
 */
export async function* downloadHttp(
  url: string,
  expected: Expected,
  access: Access,
  transfer: Transfer,
  from: Position = { offset: 0 },
): AsyncGenerator<Uint8Array> {
  let { offset } = from;
  let ranges = offset > 0;
  let renewedAt = offset;
  for (let retry = 0;; retry++) {
    const before = offset;
    try {
      const response = await follow(url, ranges && offset > 0 ? offset : undefined, access, transfer);
      let position = startOf(response, offset);
      const version = versionOf(response);
      // Within one run a checksum is the better judge, since mirrors may mark the same bytes differently.
      const telling = from.offset > 0 || (offset > 0 && version && from.version && !expected.checksum);
      if (telling && version !== from.version) {
        response.close();
        throw new StalePart();
      }
      if (offset === from.offset) {
        from.version = version;
        learn(expected, response);
        if (response.status === 200) access.learn?.(response.headers);
      }
      ranges = response.status === 206 || response.headers.get("accept-ranges") === "bytes";
      for await (const chunk of response.body) {
        // A server without ranges, such as Plik, starts again from the top.
        const fresh = chunk.subarray(Math.max(0, offset - position));
        position += chunk.length;
        offset += fresh.length;
        if (fresh.length > 0) yield fresh;
      }
      if (response.status === 206 && position < Number(lengthOf(response))) {
        throw new Transient("the store sent only some of the rest");
      }
      if (position < offset) throw new Transient("the store sent less than it had before");
      return;
    } catch (error) {
      if (
        access.renew && error instanceof BridgeError && error.kind === "store" &&
        !(error instanceof Transient || error instanceof StalePart)
      ) {
        [url, renewedAt] = [await access.renew(error, offset > renewedAt), offset];
        retry--;
        continue;
      }
      // A long download may meet many faults, so those that follow real progress start the count again.
      if (ranges && offset - before >= 1_000_000) retry = 0;
      await waitToRetry(error, retry, transfer);
    }
  }
}

function startOf(response: HttpResponse, offset: number): number {
  if (response.status !== 206) return 0;
  const start = Number(/^bytes (\d+)-/.exec(response.headers.get("content-range") ?? "")?.[1]);
  if (start <= offset) return start;
  response.close();
  throw new BridgeError("store", "the store answered with a part of the file that was not asked for");
}

/** The length of the whole file, even if the response has only a part. */
function lengthOf({ status, headers }: HttpResponse): string | undefined {
  return (status === 206 ? headers.get("content-range")?.split("/")[1] : headers.get("content-length")) ??
    undefined;
}

/** What changes when the file does. It is compared here, since S3 ignores `If-Range`. */
function versionOf({ headers }: HttpResponse): string | undefined {
  const mark = headers.get("etag") ?? headers.get("repr-digest") ?? headers.get("last-modified");
  return mark?.slice(0, 500);
}

function learn(expected: Expected, response: HttpResponse): void {
  const { headers } = response;
  if (isUnpacked(headers)) return;
  const length = lengthOf(response);
  // A browser asks for compression whatever it is told, and hides the answer's encoding.
  if (length && /^\d+$/.test(length) && !IN_BROWSER) expected.size ??= Number(length);
  const digest = /sha-256=:([\w+/]{43})=?:/i.exec(headers.get("repr-digest") ?? "");
  if (digest) expected.checksum ??= hexOfBase64(digest[1]);
}

async function follow(
  first: string,
  from: number | undefined,
  access: Access,
  transfer: Transfer,
): Promise<HttpResponse> {
  let url = first;
  for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
    const headers = {
      "accept-encoding": "identity",
      ...access.headersFor(url),
      ...new URL(url).origin === new URL(first).origin && basicLogin(loginOf(first)),
      ...from && { range: `bytes=${from}-` },
    };
    const response = await http(withoutLogin(url), { headers }, transfer);
    if (response.status === 200 || response.status === 206) return response;
    if (response.status === 416 && from) {
      response.close();
      throw new StalePart();
    }
    const location = response.status >= 300 && response.status < 400
      ? response.headers.get("location")
      : null;
    if (location === null) throw failure(first, response.status, await errorText(response), response);
    response.close();
    // Plik reports a failed download by redirecting to its web page, which would answer 200.
    const plik = /#\/\?err=(.*)&errcode=(\d{3})/s.exec(location);
    if (plik) throw failure(first, Number(plik[2]), plik[1].slice(0, 160), response);
    const next = URL.canParse(location, url) ? new URL(location, url) : undefined;
    if (next?.protocol !== "http:" && next?.protocol !== "https:") {
      throw new BridgeError("store", `${redact(url)} redirects to something that is not an HTTP URL`);
    }
    await access.checkRedirect(url = next.href);
  }
  throw new BridgeError("store", `${redact(first)} redirects more than ${MAX_REDIRECTS} times`);
}

export function withoutLogin(url: string): string {
  return Object.assign(new URL(url), { username: "", password: "" }).href;
}

function failure(url: string, status: number, said: string, { headers, via }: HttpResponse): BridgeError {
  const answer = `${redact(url)}${via} answered ${status}${said ? ` (${said})` : ""}`;
  const gone = status === 404 || status === 410 ||
    ((status === 400 || status === 403) && /expired/i.test(said));
  return statusError(status, gone ? `the link is expired, spent or deleted: ${answer}` : answer, headers);
}

// What a Plik server can say of, and do to, the uploads that it has.
import { toText } from "../../common/bytes.ts";
import { BridgeError, quote, usage } from "../../common/errors.ts";
import { isObject, type JsonObject, parseObject } from "../../common/json.ts";
import { MiB } from "../../common/limits.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import { plural } from "../../common/units.ts";
import { percentDecode, redact } from "../../common/urls.ts";
import { splitLines } from "../../payload/lines.ts";
import { basicLogin, LinkPolicy, loginOf, withoutLogin } from "../address.ts";
import { Gone, retrying } from "../errors.ts";
import { errorText, statusError } from "../http/errors.ts";
import { http, type HttpRequest, type HttpResponse } from "../http/http.ts";
import { type GuardedLink, type ListedUpload, ownersByMark, type Transfer } from "../store.ts";
import {
  downloadBase,
  LIST_END,
  LIST_ROUTE,
  type ListedFile,
  namelessLink,
  type PlikLink,
  type PlikServer,
} from "./address.ts";

/** True if a Plik server answers here. No credentials are sent, since it may be anything else. */
export async function isPlik(base: string, transfer: Transfer): Promise<boolean> {
  try {
    const response = await http(`${base}/config`, {}, { ...transfer, stallTimeout: 2000 });
    return "maxFileSize" in JSON.parse(await response.text());
  } catch {
    transfer.signal?.throwIfAborted();
    return false;
  }
}

/** The server's `/config`, or undefined if it gives none soon. */
export async function configOf(server: PlikServer, transfer: Transfer): Promise<JsonObject | undefined> {
  const { maxRetries, stallTimeout } = transfer;
  const brief = { maxRetries: Math.min(maxRetries, 1), stallTimeout: Math.min(stallTimeout, 5000) };
  try {
    return parseObject(await ask(server, "GET", "/config", { ...transfer, ...brief }) ?? "");
  } catch {
    transfer.signal?.throwIfAborted();
    return undefined;
  }
}

/** The origins at which a server with this `/config` has its files fetched. */
function downloadOrigins({ downloadDomain, downloadDomainAlias }: JsonObject): string[] {
  return [downloadDomain, downloadDomainAlias].flat()
    .filter((url): url is string => typeof url === "string" && /^https?:\/\//.test(url) && URL.canParse(url))
    .map((url) => new URL(url).origin);
}

/** Milliseconds for which the server's answer is reused, so that a flood of foreign links is no flood of requests. */
const REMEMBERED = 10_000;

/** Knows the download origins of a named server, which it asks only when a link leads elsewhere. */
export class DownloadOrigins {
  #server: PlikServer;
  #transfer: Transfer;
  #known = new LinkPolicy([]);
  #asking: Promise<void> | undefined;
  #staleAt = 0;

  /** The server's credentials go to itself, never to a download origin. */
  constructor(server: PlikServer, transfer: Transfer) {
    this.#server = server;
    this.#transfer = transfer;
  }

  /** True if the server has its files fetched at this URL's origin. */
  async include(url: string): Promise<boolean> {
    if (this.#known.allows(url)) return true;
    if (performance.now() >= this.#staleAt) this.#asking = this.#ask();
    await this.#asking;
    return this.#known.allows(url);
  }

  async #ask(): Promise<void> {
    this.#staleAt = Infinity;
    try {
      const config = await configOf(this.#server, this.#transfer);
      if (config) this.#known = new LinkPolicy(downloadOrigins(config));
    } finally {
      this.#staleAt = performance.now() + REMEMBERED;
    }
  }
}

/**
 * Asks a Plik server, once, whether a file can be fetched many times. HEAD spends no link, and both Plik and `serve`
 * forbid storing the answer for one that is one-shot.
 */
export async function isReusable({ url, headersFor, transfer }: GuardedLink): Promise<boolean> {
  const headers = { ...headersFor(url), ...basicLogin(loginOf(url)) };
  const response = await http(withoutLogin(url), { method: "HEAD", headers }, transfer);
  await response.text();
  return response.status === 200 && !/no-store|no-cache/i.test(response.headers.get("cache-control") ?? "");
}

/** The text of the answer, or undefined for a 404. */
export function ask(
  server: PlikServer,
  method: string,
  path: string,
  transfer: Transfer,
): Promise<string | undefined> {
  return retrying(transfer, async () => {
    const response = await http(server.base + path, { method, headers: server.headers }, transfer);
    const { status, headers, via } = response;
    // The description of an upload lists up to a thousand files.
    if (status === 200) return response.text(4_000_000);
    const said = await errorText(response);
    if (status === 404) return undefined;
    const what = method === "DELETE" ? "refused to delete the upload with" : "answered";
    const hint = status === 401 || status === 403 ? loginHint(method) : undefined;
    const problem = `the store at ${server.base}${via} ${what} ${status}${said ? ` (${said})` : ""}`;
    throw statusError(status, problem, headers, hint);
  });
}

function loginHint(method: string): Text {
  return method === "DELETE"
    ? phrase`Give ${option("delete-token")} the delete_token that upload ${
      option("format", "json")
    } printed, or ${option("store-token")} the operator's token.`
    : phrase`Put the login in the link, as USER:PASSWORD@HOST, or check ${option("store-token")}.`;
}

function gone({ base }: PlikServer): Gone {
  return new Gone(`the link is expired, spent or deleted: ${base} has no such upload`);
}

function notPlik({ base }: PlikServer): BridgeError {
  return new BridgeError("store", `${base} did not answer as a Plik server does`);
}

/** An upload's download domain, and those of its files that are not deleted. */
async function describe(
  server: PlikServer,
  id: string,
  transfer: Transfer,
): Promise<{ domain: unknown; files: JsonObject[] }> {
  const text = await ask(server, "GET", `/upload/${id}`, transfer);
  if (text === undefined) throw gone(server);
  const upload = parseObject(text);
  if (typeof upload?.id !== "string") throw notPlik(server);
  const files = Object.values(upload.files ?? []).filter(isObject);
  return {
    domain: upload.downloadDomain,
    files: files.filter(({ status }) => status !== "removed" && status !== "deleted"),
  };
}

function pathOf(upload: string, { id, fileName }: JsonObject): string {
  const encode = (part: unknown): string => encodeURIComponent(String(part).toWellFormed());
  return `/file/${upload}/${encode(id)}/${encode(fileName)}`;
}

/** The link to the only file of an upload. */
export async function onlyFile(server: PlikServer, upload: string, transfer: Transfer): Promise<string> {
  const { domain, files } = await describe(server, upload, transfer);
  const links = files.map((file) => downloadBase(server.base, domain) + pathOf(upload, file));
  if (links.length === 0) throw gone(server);
  if (links.length === 1) return links[0];
  const names = links.slice(0, 3).map((link) => quote(percentDecode(link.split("/").at(-1)!), 40));
  if (links.length > names.length) names.push("…");
  throw usage(
    `the link is to a web page with ${plural(links.length, "file")}: ${names.join(", ")}`,
    `Give the link of one, such as ${redact(links[0])}`,
  );
}

/** Deletes a file, with its upload if that holds no other, or the whole upload behind a page. */
export async function deleteUpload(server: PlikServer, link: PlikLink, transfer: Transfer): Promise<void> {
  // Plik answers 200 to deleting a file that has gone already.
  const { files } = await describe(server, link.upload, transfer);
  const file = files.find(({ id }) => id === link.file);
  if (link.file && !file) throw gone(server);
  const path = file && files.length > 1 ? pathOf(link.upload, file) : `/upload/${link.upload}`;
  // It was there a moment ago, so a 404 means that an attempt whose answer was lost has worked, or that a proxy
  // passes on no DELETE. Only another look can tell.
  const answer = await ask(server, "DELETE", path, transfer);
  if (answer?.trim() === "ok") return;
  const after = await ask(server, "GET", `/upload/${link.upload}`, transfer);
  if (after !== undefined) throw new BridgeError("store", `the store at ${server.base} still has the upload`);
}

async function openList(server: PlikServer, request: HttpRequest, transfer: Transfer): Promise<HttpResponse> {
  const response = await http(server.base + LIST_ROUTE, { ...request, headers: server.headers }, transfer);
  const { status, headers, via } = response;
  if (status === 200) return response;
  const said = await errorText(response);
  const problem = `the store at ${server.base}${via} refused the list with ${status}${said && ` (${said})`}`;
  const token = request.body
    ? "the server's token"
    : "the operator's token, as in operator.json in the server's data folder";
  const hint = phrase`Give ${option("store-token")} ${token}.`;
  throw statusError(status, problem, headers, status === 401 || status === 403 ? hint : undefined);
}

/**
 * Lists the files of a `serve`, or only those that are marked for the streams in `owners`. Their URLs start with `base`, but for
 * the links in a whole list of a server that has a public address.
 */
export async function* listFiles(
  server: PlikServer,
  base: string,
  owners: readonly string[] | undefined,
  transfer: Transfer,
): AsyncGenerator<ListedUpload> {
  const config = parseObject(await ask(server, "GET", "/config", transfer) ?? "");
  if (config?.listRoute !== LIST_ROUTE) {
    throw new BridgeError("store", `the store at ${base} does not list its uploads`, {
      hint: "Plik lists them only on its web page.",
    });
  }
  const start = downloadBase(base, config.downloadDomain);
  const byMark = ownersByMark(owners ?? []);
  const request = owners ? { method: "POST", body: JSON.stringify({ owners }) } : {};
  for await (const file of readList(server, request, transfer)) {
    const { uploadId, id, fileName, mark } = file;
    const facts = { name: fileName, size: file.fileSize, created: file.createdAt, expires: file.expireAt };
    if (!owners) yield { url: start + pathOf(uploadId, { id, fileName }), ...facts };
    else if (byMark.has(mark)) {
      yield { url: namelessLink(base, uploadId, id), ...facts, owner: byMark.get(mark) };
    } else throw new BridgeError("store", `${base} sent a broken list`);
  }
}

async function* readList(
  server: PlikServer,
  request: HttpRequest,
  transfer: Transfer,
): AsyncGenerator<ListedFile> {
  const { base } = server;
  const response = await retrying(transfer, () => openList(server, request, transfer));
  for await (const lines of splitLines(response.body, MiB)) {
    for (const { bytes } of lines) {
      const text = toText(bytes);
      if (text === LIST_END) return;
      if (text === "") continue;
      const line = parseObject(text);
      if (typeof line?.uploadId !== "string") throw new BridgeError("store", `${base} sent a broken list`);
      yield line as unknown as ListedFile;
    }
  }
  throw new BridgeError("store", `the list from ${base} was cut short`);
}

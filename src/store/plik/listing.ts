// The list of a `serve`'s files. Plik shows its own only to a browser's session.
import { toText } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { parseObject } from "../../common/json.ts";
import { MiB } from "../../common/limits.ts";
import { option, phrase } from "../../common/phrase.ts";
import { splitLines } from "../../payload/lines.ts";
import { errorText, statusError } from "../http/errors.ts";
import { http, type HttpRequest, type HttpResponse } from "../http/http.ts";
import { ownersByMark } from "../mark.ts";
import { retrying } from "../retry.ts";
import type { ListedUpload, Transfer } from "../store.ts";
import { downloadBase, namelessLink, type PlikServer } from "./address.ts";
import { ask, pathOf } from "./links.ts";

/** Announced in `/config` as `listRoute`. */
export const LIST_ROUTE = "/uploads";

/** The last line, by which a list that a proxy cut short is told from a whole one. */
export const LIST_END = '{"end":true}';

/** Any other line that is not empty. */
export interface ListedFile {
  uploadId: string;
  id: string;
  fileName: string;
  fileSize: number;
  createdAt: string;
  expireAt: string | null;
  /** Only in a list that was asked for by streams' ids. */
  mark?: string;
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
 * Lists the files, or only those that are marked for the streams in `owners`. Their URLs start with `base`, but for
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

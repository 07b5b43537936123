// The list of a `serve`'s files. Plik shows its own only to a browser's session.
import { toText } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { parseObject } from "../../common/json.ts";
import { MiB } from "../../common/limits.ts";
import { option, phrase } from "../../common/phrase.ts";
import { splitLines } from "../../payload/lines.ts";
import { errorText, statusError } from "../http/errors.ts";
import { http, type HttpResponse } from "../http/http.ts";
import { retrying } from "../retry.ts";
import type { ListedUpload, Transfer } from "../store.ts";
import { downloadBase, type PlikServer } from "./address.ts";
import { ask, pathOf } from "./links.ts";

/** Announced in `/config` as `listRoute`. */
export const LIST_ROUTE = "/uploads";

/** The last line, by which a list that a proxy cut short is told from a whole one. */
export const LIST_END = '{"end":true}';

/** Any other line. */
export interface ListedFile {
  uploadId: string;
  id: string;
  fileName: string;
  fileSize: number;
  createdAt: string;
  expireAt: string | null;
}

async function openList(server: PlikServer, transfer: Transfer): Promise<HttpResponse> {
  const response = await http(server.base + LIST_ROUTE, { headers: server.headers }, transfer);
  const { status, headers, via } = response;
  if (status === 200) return response;
  const said = await errorText(response);
  const problem = `the store at ${server.base}${via} refused the list with ${status}${said && ` (${said})`}`;
  const hint = phrase`Give ${
    option("store-token")
  } the server's token, or that in operator.json in its data folder.`;
  throw statusError(status, problem, headers, status === 401 || status === 403 ? hint : undefined);
}

/** Lists the files, with links that start with `base` unless the server has a public address. */
export async function* listFiles(
  server: PlikServer,
  base: string,
  transfer: Transfer,
): AsyncGenerator<ListedUpload> {
  const config = parseObject(await ask(server, "GET", "/config", transfer) ?? "");
  if (config?.listRoute !== LIST_ROUTE) {
    throw new BridgeError("store", `the store at ${base} does not list its uploads`, {
      hint: "Plik lists them only on its web page, and `natsbridge serve` needs an upgrade to do it.",
    });
  }
  const start = downloadBase(base, config.downloadDomain);
  const response = await retrying(transfer, () => openList(server, transfer));
  for await (const lines of splitLines(response.body, MiB)) {
    for (const { bytes } of lines) {
      const text = toText(bytes);
      if (text === LIST_END) return;
      const line = parseObject(text);
      if (typeof line?.uploadId !== "string") throw new BridgeError("store", `${base} sent a broken list`);
      const { uploadId, fileName, fileSize, createdAt, expireAt } = line as unknown as ListedFile;
      const url = start + pathOf(uploadId, line);
      yield { url, name: fileName, size: fileSize, created: createdAt, expires: expireAt };
    }
  }
  throw new BridgeError("store", `the list from ${base} was cut short`);
}

import { Buffer } from "node:buffer";
import { readFile } from "../../os/file_io.ts";
import { percentEncode } from "../../common/urls.ts";
import { Refusal, type Reply, type Request } from "./exchange.ts";
import type { FileRecord } from "./uploads.ts";

/** The first byte and the length that a `Range` header asks for, or undefined for the whole file. */
export function parseRange(
  header: string | undefined,
  size: number,
): { start: number; length: number } | undefined {
  const match = /^bytes=(\d*)-(\d*)$/.exec(header ?? "");
  if (!match || (!match[1] && !match[2])) return undefined;
  const start = match[1] ? Number(match[1]) : Math.max(0, size - Number(match[2]));
  const last = match[1] && match[2] ? Number(match[2]) : Infinity;
  if (last < start) return undefined;
  if (start >= size) {
    throw new Refusal(416, "the range is outside the file", { "content-range": `bytes */${size}` });
  }
  return { start, length: Math.min(last + 1, size) - start };
}

/** Answers a GET or HEAD. Every file is an attachment of no particular type, so that no browser runs it. */
export async function fileReply(
  request: Request,
  file: FileRecord,
  oneShot: boolean,
  open: () => Promise<Deno.FsFile>,
): Promise<Reply> {
  const etag = `"${file.fileSha256}"`;
  // A part would spend a one-shot file, and leave no way to get the rest.
  const ranges = !oneShot && (request.header("if-range") ?? etag) === etag;
  const range = ranges ? parseRange(request.header("range"), file.fileSize) : undefined;
  const { start, length } = range ?? { start: 0, length: file.fileSize };
  const ascii = file.fileName.replace(/[^ -~]|["\\%]/g, "_");
  const headers = {
    "content-type": file.fileType,
    "content-length": String(length),
    "content-disposition": `attachment; filename="${ascii}"; filename*=UTF-8''${
      percentEncode(file.fileName)
    }`,
    "repr-digest": `sha-256=:${Buffer.from(file.fileSha256, "hex").toString("base64")}:`,
    etag,
    ...oneShot ? { "cache-control": "no-store" } : { "accept-ranges": "bytes" },
    ...range && { "content-range": `bytes ${start}-${start + length - 1}/${file.fileSize}` },
  };
  const body = request.method === "HEAD" ? undefined : readFile(await open(), start, length);
  return { status: range ? 206 : 200, headers, body };
}

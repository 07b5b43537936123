// The forms of Plik's URLs, and what `serve` adds to Plik's API.

/** The header with a stream's id, percent-encoded, by which `serve` deletes an upload that is marked for it. */
export const OWNER_HEADER = "x-stream-id";

/** The route of `serve` that takes parts. It is announced in `/config` and with each new upload. */
export const PARTS_ROUTE = "/parts";

/** The route of `serve` that lists uploads. It is announced in `/config` as `listRoute`. */
export const LIST_ROUTE = "/uploads";

/** That list's last line, by which a list that a proxy cut short is told from a whole one. */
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

/** A server, and how to log in to it. */
export interface PlikServer {
  /** Its URL, without credentials or a final slash. */
  base: string;
  /** Sent with every request. */
  headers: Record<string, string>;
}

/** A link to a file, or to an upload's web page. */
export interface PlikLink {
  /** The server's URL. */
  base: string;
  /** The upload's id. */
  upload: string;
  /** The file's id, unless the link is to the page. */
  file?: string;
  /** The upload's token, which its owner's page has in its address. */
  token?: string;
}

/** Splits `BASE/file/UPLOAD/FILE/NAME` or `BASE/#/?id=UPLOAD`, or gives undefined for anything else. */
export function parsePlikLink(url: string): PlikLink | undefined {
  if (!/^https?:/i.test(url) || !URL.canParse(url)) return undefined;
  const { origin, pathname, hash } = new URL(url);
  const file = /^(.*)\/file\/([\w-]+)\/([\w-]+)\/[^/]+$/.exec(pathname);
  if (file) return { base: origin + file[1], upload: file[2], file: file[3] };
  const query = new URLSearchParams(/^#!?\/?\?(.*)/.exec(hash)?.[1]);
  const upload = query.get("id");
  if (!upload) return undefined;
  const base = origin + pathname.replace(/\/(?:index\.html)?$/, "");
  return { base, upload: encodeURIComponent(upload), token: query.get("uploadToken") ?? undefined };
}

/** The one URL for a file, whatever name and origin a link to it has. It serves for deleting. */
export function namelessLink(base: string, upload: string, file: string): string {
  return `${base}/file/${upload}/${file}/-`;
}

/** What links start with. Plik's download domain is only an origin, under which the server's root path still applies. */
export function downloadBase(base: string, domain: unknown): string {
  if (typeof domain !== "string" || !/^https?:\/\//.test(domain) || !URL.canParse(domain)) return base;
  const { origin, pathname } = new URL(domain);
  return origin + (pathname === "/" ? new URL(base).pathname : pathname).replace(/\/+$/, "");
}

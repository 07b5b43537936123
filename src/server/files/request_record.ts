// What is logged and counted of a request. Its path is a secret, so only the route and the start of an id are kept.
import type { ExchangeReport, Request } from "./exchange.ts";

/** A line of the access log. */
export interface RequestRecord {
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

export function recordOf(request: Request, report: ExchangeReport): RequestRecord {
  const { method, path } = request;
  const [, resource, id = ""] = path.split("/");
  const isKnown = ROUTES.has(resource) && METHODS.has(method);
  const forwarded = request.header("x-forwarded-for") ?? "";
  return {
    time: new Date().toISOString(),
    remote: report.remote,
    forwarded_for: /^[\da-f.:, ]{1,200}$/i.test(forwarded) ? forwarded : undefined,
    method,
    route: isKnown ? `/${resource}` : "other",
    upload: isKnown && /^[A-Za-z0-9]{16}$/.test(id) ? id.slice(0, SHOWN) : undefined,
    status: report.status,
    bytes_in: report.received,
    bytes_out: report.sent,
    duration_ms: Math.round(report.duration),
    aborted: report.aborted || undefined,
  };
}

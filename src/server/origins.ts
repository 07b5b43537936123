// Which web pages may use the servers. A browser names the page in `Origin`, and other clients send none.
import { option, phrase } from "../common/phrase.ts";
import type { Reporter } from "../common/reporter.ts";
import { Refusal, type Reply, type Request } from "./files/exchange.ts";

/** In a list of origins, every page. */
const ANY_ORIGIN = "*";
/** The most refused origins that the log names. Any client can make them up. */
const MOST_NAMED = 50;

/** The origin that `text` names, as a browser writes it, or undefined if `text` holds more or less than one. */
export function parseOrigin(text: string): string | undefined {
  if (text === ANY_ORIGIN) return text;
  const url = URL.parse(text);
  return url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/` && !url.host.includes("*")
    ? url.origin
    : undefined;
}

/** The broker's `allowed_origins`. It takes an empty list for every page, so none is a name that cannot exist. */
export function brokerOrigins(origins: readonly string[]): string[] {
  return origins.includes(ANY_ORIGIN) ? [] : ["http://no-page.invalid", ...origins];
}

function preflightReply(request: Request): Reply {
  return {
    status: 204,
    headers: {
      "access-control-allow-methods": "GET, HEAD, POST, DELETE",
      "access-control-allow-headers": request.header("access-control-request-headers") ?? "",
      "access-control-max-age": "600",
    },
  };
}

/**
 * Puts CORS around `handle`. A request from another page is refused outright, since a browser sends a form's
 * upload without asking first.
 */
export function forOrigins(
  origins: readonly string[],
  reporter: Reporter,
  handle: (request: Request) => Promise<Reply>,
): (request: Request) => Promise<Reply> {
  const named = new Set<string>();
  const logRefusal = (origin: string): void => {
    if (named.has(origin) || named.size >= MOST_NAMED) return;
    named.add(origin);
    // Only a plain origin is shown, since the line may be pasted into a shell.
    reporter.notice(
      /^https?:\/\/[\w.:[\]-]{1,260}$/.test(origin)
        ? phrase`refused a page from ${origin}. If it is yours, add ${option("allow-origin")} ${origin}`
        : "refused a page that has no http or https origin, such as one opened from a file",
    );
  };
  const answer = async (request: Request, origin: string | undefined): Promise<Reply> => {
    if (origin === undefined) return await handle(request);
    if (!origins.includes(origin) && !origins.includes(ANY_ORIGIN)) {
      logRefusal(origin);
      return new Refusal(
        403,
        phrase`pages from this origin are not allowed: see serve ${option("allow-origin")}`,
      ).reply;
    }
    const reply = request.method === "OPTIONS" ? preflightReply(request) : await handle(request);
    const granted = { "access-control-allow-origin": origin, "access-control-expose-headers": "*" };
    return { ...reply, headers: { ...reply.headers, ...granted } };
  };
  return async (request) => {
    const reply = await answer(request, request.header("origin"));
    // Without `Vary`, a page's `fetch` would get the copy that its `<img>` left in the cache.
    return { ...reply, headers: { ...reply.headers, vary: "Origin" } };
  };
}

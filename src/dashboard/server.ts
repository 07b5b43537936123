// The page's HTTP server: who is let in, and what a browser may do with the answers.
import { randomBytes, timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { pipeline } from "node:stream/promises";
import { chunksOf, toBytes } from "../common/bytes.ts";
import { BridgeError, reason } from "../common/errors.ts";
import { option, phrase } from "../common/phrase.ts";
import { keepAccepting } from "../os/keep_accepting.ts";
import { Refusal } from "../server/files/exchange.ts";
import { route, type Send, type Sources } from "./routes.ts";

const MAX_CONNECTIONS = 128;
/** How long a connection may be silent. It is long because a large link is verified before its first byte. */
const IDLE_TIMEOUT = 10 * 60_000;

const EVERY_ANSWER = {
  "content-security-policy": "sandbox; default-src 'none'; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
  "referrer-policy": "no-referrer",
  "cross-origin-resource-policy": "same-origin",
  "cross-origin-opener-policy": "same-origin",
  "cache-control": "no-store",
};
const PAGE_POLICY = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; " +
  "media-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
  "require-trusted-types-for 'script'; trusted-types 'none'";

/** The page's own files by path, from what the build put beside the bundle. */
async function readPage(token: string): Promise<Map<string, { type: string; text: string }>> {
  const { html, css, js } = JSON.parse(
    await Deno.readTextFile(new URL("./web_page.json", import.meta.url)).catch((cause) => {
      throw new BridgeError("other", `cannot read the web page: ${reason(cause)}`, {
        cause,
        hint: "The page is made by the build: run `deno task build`, or install again.",
      });
    }),
  );
  return new Map([
    ["/", { type: "text/html", text: html.replaceAll("TOKEN", token) }],
    ["/page.css", { type: "text/css", text: css }],
    ["/page.js", { type: "text/javascript", text: js }],
  ]);
}

/** The request's URL, unless it is from a stranger. The `Host` keeps out a site whose name leads to loopback. */
function admit({ headers, method, url = "" }: IncomingMessage, port: number, token: string): URL {
  const own = ["127.0.0.1", "localhost"].map((name) => new URL(`http://${name}:${port}`))
    .find(({ host }) => host === headers.host?.toLowerCase());
  if (!own) throw new Refusal(403, "this page is not served under that Host");
  if ((headers.origin ?? own.origin) !== own.origin) throw new Refusal(403, "another origin may not ask");
  const target = URL.parse(url, own.href);
  const given = toBytes(target?.searchParams.get("token") ?? "");
  if (given.length !== token.length || !timingSafeEqual(given, toBytes(token))) {
    throw new Refusal(403, "open the whole URL that natsbridge printed: its token is new at each start");
  }
  if (method !== "GET" && method !== "HEAD") throw new Refusal(405, "only GET", { allow: "GET, HEAD" });
  return target!;
}

/** Serves the page on loopback until the process ends, and gives its URL. */
export async function servePage(wantedPort: number, sources: Sources): Promise<string> {
  const token = randomBytes(16).toString("hex");
  const page = await readPage(token);
  const port = (): number => (server.address() as AddressInfo).port;

  const answer = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const send: Send = async (headers, body, status = 200) => {
      response.writeHead(status, { ...EVERY_ANSWER, ...headers });
      if (body instanceof Uint8Array) response.end(body);
      else await pipeline(chunksOf(body), response);
    };
    try {
      const url = admit(request, port(), token);
      const file = page.get(url.pathname);
      if (!file) return await route(url, request.headers.range, send, sources);
      const headers = {
        "content-type": `${file.type}; charset=utf-8`,
        "content-security-policy": PAGE_POLICY,
      };
      await send(headers, toBytes(file.text));
    } catch (error) {
      if (response.headersSent) throw error;
      const { status, headers } = error instanceof Refusal ? error.reply : { status: 502, headers: {} };
      const hint = error instanceof BridgeError && error.hint ? `. ${error.hint}` : "";
      await send(
        { "content-type": "text/plain; charset=utf-8", ...headers },
        toBytes(`${reason(error)}${hint}\n`),
        status,
      );
    }
  };

  const server = createServer((request, response) => {
    answer(request, response).catch(() => response.destroy());
  }).setTimeout(IDLE_TIMEOUT);
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(wantedPort, "127.0.0.1"), "listening").catch((cause) => {
    throw new BridgeError("other", `the web page cannot listen: ${reason(cause)}`, {
      cause,
      hint: phrase`Choose another ${option("web-port")}, or leave it out for a free one.`,
    });
  });
  const cannotAccept = (problem: string): void =>
    sources.reporter.warn(`the web page cannot take a connection: ${problem}`);
  server.on("error", (error) => cannotAccept(reason(error)));
  server.on("drop", () => cannotAccept(`${MAX_CONNECTIONS} are open, which is the most`));
  keepAccepting(server, cannotAccept);
  return `http://127.0.0.1:${port()}/?token=${token}`;
}

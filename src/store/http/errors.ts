// What a failed HTTP exchange means, and whether another try may do better.
import { BridgeError, reason } from "../../common/errors.ts";
import { byAudience, commandWith, option, phrase, type Text } from "../../common/phrase.ts";
import { FETCH } from "../../os/fetch.ts";
import { pageOrigin } from "../../os/runtime.ts";
import { PRUNE_ADVICE, Transient } from "../errors.ts";

/** What Deno and Node say when the answer to their TLS greeting is not TLS. */
const NOT_TLS = /InvalidContentType|wrong.version.number|packet.length.too.long/i;

/** What they say when the answer to a plain request is not HTTP. */
const NOT_HTTP = /invalid HTTP version|does not match the HTTP/i;

/** What an error puts after the host. */
export function viaProxy(proxy: string | undefined): string {
  return proxy ? ` through the proxy ${proxy}` : "";
}

function certificateHint(problem: string): Text {
  if (!/UnknownIssuer|self.signed|unable to (?:get|verify)/i.test(problem)) {
    return "The store needs a certificate that is in date, is for this host name, and is not itself an authority's.";
  }
  const how = byAudience({
    command: option("store-ca"),
    library: phrase`${option("store-ca")}, or on Node with NODE_EXTRA_CA_CERTS`,
  });
  return phrase`Name the store's certificate authority with ${how}.`;
}

function unreachableHint(proxy: string | undefined): string | undefined {
  if (FETCH.obeysCors) {
    const serve = commandWith("serve", "allow-origin", pageOrigin());
    return `Check that the store is up and allows this page's origin, as \`${serve}\` does.`;
  }
  return proxy && "Check the proxy, or name the store's host in NO_PROXY.";
}

/** The error for a connection that failed: {@link Transient}, unless the certificate or the protocol is wrong. */
export function connectionError(
  what: string,
  origin: string,
  proxy: string | undefined,
  cause: unknown,
): BridgeError {
  const why = reason(cause);
  const problem = `${what} ${origin}${viaProxy(proxy)}: ${why}`;
  if (/\bcertificate\b(?![.-])/i.test(why)) {
    return new BridgeError("store", problem, { cause, hint: certificateHint(problem) });
  }
  if (!proxy && origin.startsWith("https:") && NOT_TLS.test(why)) {
    const hint = `If it is a plain store, try ${origin.replace("https:", "http:")}`;
    return new BridgeError("store", `${what} ${origin}: it does not speak TLS`, { cause, hint });
  }
  if (!proxy && origin.startsWith("http:") && NOT_HTTP.test(why)) {
    const hint = `Check the port, or try ${origin.replace("http:", "https:")}`;
    return new BridgeError("store", `${what} ${origin}: it does not speak plain HTTP`, { cause, hint });
  }
  return new Transient(problem, { cause, hint: unreachableHint(proxy) });
}

/** The error for a status that is not success: {@link Transient} for 408, 429 and 5xx. */
export function statusError(status: number, problem: string, headers: Headers, hint?: Text): BridgeError {
  if (status !== 408 && status !== 429 && status < 500) return new BridgeError("store", problem, { hint });
  const asked = headers.get("retry-after") ?? "";
  const retryAfter = /^\d+$/.test(asked) ? Number(asked) * 1000 : Date.parse(asked) - Date.now();
  const message = status === 507 ? `${problem}; ${PRUNE_ADVICE}` : problem;
  const error = new Transient(message, { retryAfter: retryAfter > 0 ? retryAfter : 0 });
  error.toldToWait = status === 429 && !Number.isNaN(retryAfter);
  return error;
}

/** The hint for an error with which S3 refuses the time of a signature. */
export function clockHint(said: string): string | undefined {
  if (!/^RequestTimeTooSkewed|not (?:yet valid|valid yet)/i.test(said)) return undefined;
  return "The clock of the machine that signed the request differs from the store's. Set it right.";
}

/** What the body of an error says, briefly: Plik's line of text or S3's message, and nothing of a web page. */
export function summaryOf(body: string): string {
  const text = body.trim();
  const said = text.startsWith("<")
    ? [...text.matchAll(/<(?:Code|Message)>([^<]*)/g)].map((match) => match[1]).join(": ")
    : text;
  return said.split("\n")[0].slice(0, 160);
}

/** The same for a response that has not been read. */
export async function errorText(response: { text(): Promise<string> }): Promise<string> {
  return summaryOf(await response.text().catch(() => ""));
}

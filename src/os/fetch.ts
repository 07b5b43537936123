// How `fetch` differs between Deno, Node and a browser.
import { reason, usage } from "../common/errors.ts";
import { IN_BROWSER } from "./runtime.ts";

const IN_DENO = "Deno" in globalThis;

/** What this runtime's `fetch` does. */
export const FETCH = {
  /** A request's body can be a stream. A browser streams none over HTTP/1.1, and does not tell how far an upload is. */
  streamsRequests: !IN_BROWSER,
  /** It may send only the headers, and read only the answers, that the server's CORS rules allow. */
  obeysCors: IN_BROWSER,
  /** It unpacks a compressed body even after `Accept-Encoding: identity`. */
  alwaysUnpacks: !IN_DENO,
  /** It asks for compression whatever it is told, and hides the answer's encoding. */
  hidesEncoding: IN_BROWSER,
  /** It takes HTTP/2 where it can, unless it is given a client that does not. */
  prefersHttp2: IN_DENO,
  /** It keeps answers unless it is told not to. */
  caches: IN_BROWSER,
};

/**
 * A client that trusts the PEM certificates in `ca`, besides the usual ones. It speaks HTTP/1.1, because with HTTP/2 all
 * transfers would share one connection, and those that are not read would hold up the others.
 */
export function newClient(ca: string | undefined): Deno.HttpClient {
  if (!IN_DENO) {
    throw usage(
      "only Deno can trust a certificate authority for one call",
      IN_BROWSER ? "Add it to the browser." : "Name its file in NODE_EXTRA_CA_CERTS.",
    );
  }
  try {
    return Deno.createHttpClient({ caCerts: ca === undefined ? [] : [ca], http2: false });
  } catch (cause) {
    throw usage(`the store's certificate authority cannot be used: ${reason(cause)}`);
  }
}

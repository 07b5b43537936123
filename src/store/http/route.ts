// How a request reaches its host: through which proxy, and trusting which authorities.
import { IN_BROWSER } from "../../os/runtime.ts";
import { reason, usage } from "../../common/errors.ts";

/** The way to one host. */
export interface Route {
  /** For `fetch`, unless its own client will do. */
  client?: Deno.HttpClient;
  /** The proxy, without its login. */
  proxy?: string;
}

/** A client that trusts the PEM certificates in `ca`, besides the usual ones. */
export function newClient(ca: string | undefined): Deno.HttpClient {
  if (!("Deno" in globalThis)) {
    throw usage(
      "only Deno can trust a certificate authority for one call",
      IN_BROWSER ? "Add it to the browser." : "Name its file in NODE_EXTRA_CA_CERTS.",
    );
  }
  try {
    return Deno.createHttpClient({ caCerts: ca === undefined ? [] : [ca] });
  } catch (cause) {
    throw usage(`the store's certificate authority cannot be used: ${reason(cause)}`);
  }
}

const clients = new Map<string, Deno.HttpClient>();

/** The route that leaves proxies to the runtime. */
export function routeTo(_url: URL, ca: string | undefined): Route {
  if (ca === undefined) return {};
  if (!clients.has(ca)) clients.set(ca, newClient(ca));
  return { client: clients.get(ca) };
}

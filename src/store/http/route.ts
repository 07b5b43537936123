// How a request reaches its host: through which proxy, and trusting which authorities.
import { FETCH, newClient } from "../../os/fetch.ts";

/** The way to one host. */
export interface Route {
  /** For `fetch`, unless its own client will do. */
  client?: Deno.HttpClient;
  /** The proxy, without its login. */
  proxy?: string;
}

const clients = new Map<string | undefined, Deno.HttpClient>();

/** The route that leaves proxies to the runtime. */
export function routeTo(url: URL, ca: string | undefined): Route {
  const mayBeHttp2 = FETCH.prefersHttp2 && url.protocol === "https:";
  if (ca === undefined && !mayBeHttp2) return {};
  if (!clients.has(ca)) clients.set(ca, newClient(ca));
  return { client: clients.get(ca) };
}

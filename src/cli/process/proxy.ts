// The proxy variables, read as curl reads them, except that loopback always goes direct.
import type { Environment } from "../../common/environment.ts";
import { isLoopback, redact } from "../../common/urls.ts";
import { newClient } from "../../os/fetch.ts";
import { type Route, routeTo } from "../../store/http/route.ts";

const inBothCases = (...names: string[]): string[] => names.flatMap((name) => [name, name.toLowerCase()]);
const PROXIES = inBothCases("HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY");
const EXEMPTIONS = inBothCases("NO_PROXY");

function inNetwork(host: string, network: string, bits: number): boolean {
  const { BlockList, isIP } = globalThis.process.getBuiltinModule("node:net");
  const version = isIP(network);
  if (!version || isIP(host) !== version || bits > (version === 4 ? 32 : 128)) return false;
  const list = new BlockList();
  const family = version === 4 ? "ipv4" : "ipv6";
  list.addSubnet(network, bits, family);
  return list.check(host, family);
}

/** True if an entry of `NO_PROXY` covers a URL: `*`, a domain, an address or a network, perhaps with a port. */
function exempts(entry: string, { hostname, port, protocol }: URL): boolean {
  const host = hostname.replace(/^\[|\]$/g, "");
  const network = /^(.+)\/(\d+)$/.exec(entry);
  if (network) return inNetwork(host, network[1], Number(network[2]));
  const [, name = entry, only] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  if (only && only !== (port || (protocol === "https:" ? "443" : "80"))) return false;
  const domain = name.toLowerCase().replace(/^\*?\.|^\[|\]$/g, "");
  return name === "*" || host === domain || host.endsWith(`.${domain}`);
}

/** The proxy that the environment names for a URL. Loopback never has one. */
export function proxyFor(url: URL, env: Environment): string | undefined {
  const first = (names: string[]): string | undefined => names.map((name) => env(name)).find(Boolean);
  const proxy = first(inBothCases(url.protocol === "https:" ? "HTTPS_PROXY" : "HTTP_PROXY", "ALL_PROXY"));
  if (!proxy || isLoopback(url.hostname)) return undefined;
  const entries = first(EXEMPTIONS)?.match(/[^\s,]+/g) ?? [];
  return entries.some((entry) => exempts(entry, url)) ? undefined : proxy;
}

/** Deno reads the proxy variables as it makes a client, and has no option that overrules them. */
function clientWithout(variables: string[], ca: string | undefined): Deno.HttpClient {
  const hidden = variables.map((name) => [name, Deno.env.get(name)] as const);
  for (const name of variables) Deno.env.delete(name);
  try {
    return newClient(ca);
  } finally {
    for (const [name, value] of hidden) {
      if (value !== undefined) Deno.env.set(name, value);
    }
  }
}

const clients = new Map<string, Deno.HttpClient>();

/** The route to a URL, through the proxy that {@link proxyFor} chooses. */
export function routeByEnvironment(url: URL, ca: string | undefined): Route {
  if (!PROXIES.some((name) => Deno.env.get(name))) return routeTo(url, ca);
  const proxy = proxyFor(url, (name) => Deno.env.get(name));
  const key = `${proxy} ${ca}`;
  if (!clients.has(key)) clients.set(key, clientWithout(proxy ? EXEMPTIONS : PROXIES, ca));
  return { client: clients.get(key), proxy: proxy && redact(proxy) };
}

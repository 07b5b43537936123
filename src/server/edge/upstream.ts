// The NATS system that an edge joins as a leaf node.
import { resolve } from "node:path";
import { fileProblem, printable } from "../../nats/secrets.ts";
import { usage } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import { percentDecode, percentEncode } from "../../common/urls.ts";

/** Where to join. */
export interface Upstream {
  /** Its servers, each with its port and any login. */
  urls: string[];
  /** The absolute path of a credentials file. */
  creds?: string;
}

const DEFAULT_PORTS: Record<string, string> = {
  "nats:": "7422",
  "nats-leaf:": "7422",
  "tls:": "7422",
  "ws:": "80",
  "wss:": "443",
};

/**
 * What the broker's MQTT says to its own streams about sessions. Across the link, another server's streams would
 * store and answer it too, and devices would be cut off. Messages, retained or not, do cross.
 */
const MQTT_SESSIONS = ["sess", "JSA", "qos2", "out", "deliver", "sub"].map((part) => `$MQTT.${part}.>`);

/** The broker keeps `$KV.>` off the link by itself. Without `$O.>`, a bucket of one name on each side gets every upload. */
const OWN_SUBJECTS = [...MQTT_SESSIONS, "$O.>"];

function isLeafUrl({ protocol, hostname, pathname, search, hash }: URL): boolean {
  if (!DEFAULT_PORTS[protocol] || !/^(?:[\w.-]+|\[.*\])$/.test(hostname) || search || hash) return false;
  // Only a WebSocket has a path, and an @ in it is the end of a login that holds a slash.
  return protocol.startsWith("ws") ? !pathname.includes("@") : pathname === "" || pathname === "/";
}

function parseUrl(text: string): string {
  const url = URL.parse(text.includes("://") ? text : `nats://${text}`);
  if (!url || !isLeafUrl(url)) {
    // It is not quoted, since a login in a broken URL cannot be told from the rest.
    throw usage(
      phrase`${option("upstream")} takes a nats, tls, ws or wss URL, such as nats://hub.example:7422`,
      "In a login, percent-encode characters such as / ? and #.",
    );
  }
  const login = [url.username, ...url.password ? [url.password] : []]
    .map((part) => percentEncode(percentDecode(part))).join(":");
  const path = url.pathname === "/" ? "" : url.pathname;
  const port = url.port || DEFAULT_PORTS[url.protocol];
  return `${url.protocol}//${login && `${login}@`}${url.hostname}:${port}${path}`;
}

async function checkCreds(path: string): Promise<string> {
  const file = phrase`the ${option("upstream-creds")} file ${printable(path)}`;
  const text = await Deno.readTextFile(path).catch((cause) => {
    throw usage(phrase`cannot read ${file}: ${fileProblem(cause)}`);
  });
  if (/-{3,}.*JWT[^]*-{3,}.*SEED/.test(text)) return resolve(path);
  throw usage(phrase`${file} does not hold a user's JWT and seed`);
}

/** Checks a comma-separated list of URLs, and a credentials file. */
export async function readUpstream(list: string, creds: string | undefined): Promise<Upstream> {
  // A password may hold a comma.
  const urls = list.trim().split(list.includes("@") ? /,\s*(?=[\w-]+:\/\/)/ : /,\s*/).map(parseUrl);
  if (new Set(urls.map((url) => url.replace(/^nats-leaf/, "nats").split(":")[0])).size > 1) {
    throw usage(phrase`the URLs of ${option("upstream")} must all have one scheme`);
  }
  return { urls, creds: creds && await checkCreds(creds) };
}

/** The entry for the broker's `leafnodes.remotes`. */
export function remoteOf({ urls, creds }: Upstream): object {
  return {
    urls,
    credentials: creds,
    deny_imports: OWN_SUBJECTS,
    deny_exports: OWN_SUBJECTS,
    // By the scheme alone, the broker would send its login in the clear to a server that offers no TLS.
    ...urls[0].startsWith("tls:") && { tls: { timeout: 10 } },
  };
}

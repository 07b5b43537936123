// The NATS system that an edge joins as a leaf node.
import { resolve } from "node:path";
import { fileProblem, printable } from "../../nats/secrets.ts";
import { usage } from "../../common/errors.ts";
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
const OWN_SUBJECTS = ["sess", "JSA", "qos2", "out", "deliver", "sub"].map((part) => `$MQTT.${part}.>`);

function parseUrl(text: string): string {
  const url = URL.parse(text.includes("://") ? text : `nats://${text}`);
  const path = url?.pathname.replace(/^\/$/, "") ?? "";
  if (
    !url || !DEFAULT_PORTS[url.protocol] || !/^(?:[\w.-]+|\[.*\])$/.test(url.hostname) || url.search ||
    url.hash || (url.protocol.startsWith("ws") ? path.includes("@") : path)
  ) {
    // It is not quoted, since a login in a broken URL cannot be told from the rest.
    throw usage(
      "--upstream takes a nats, tls, ws or wss URL, such as nats://hub.example:7422",
      "In a login, percent-encode characters such as / ? and #.",
    );
  }
  const login = [url.username, ...url.password ? [url.password] : []]
    .map((part) => percentEncode(percentDecode(part))).join(":");
  const port = url.port || DEFAULT_PORTS[url.protocol];
  return `${url.protocol}//${login && `${login}@`}${url.hostname}:${port}${path}`;
}

async function checkCreds(path: string): Promise<string> {
  const text = await Deno.readTextFile(path).catch((cause) => {
    throw usage(`cannot read the --upstream-creds file ${printable(path)}: ${fileProblem(cause)}`);
  });
  if (/-{3,}.*JWT[^]*-{3,}.*SEED/.test(text)) return resolve(path);
  throw usage(`the --upstream-creds file ${printable(path)} does not hold a user's JWT and seed`);
}

/** Checks a comma-separated list of URLs, and a credentials file. */
export async function readUpstream(list: string, creds: string | undefined): Promise<Upstream> {
  // A password may hold a comma.
  const urls = list.trim().split(list.includes("@") ? /,\s*(?=[\w-]+:\/\/)/ : /,\s*/).map(parseUrl);
  if (new Set(urls.map((url) => url.replace(/^nats-leaf/, "nats").split(":")[0])).size > 1) {
    throw usage("the URLs of --upstream must all have one scheme");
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

// The NATS system that an edge joins as a leaf node, and the state of that link, which only the broker's log tells.
import { resolve } from "node:path";
import { usage } from "../../common/errors.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { percentDecode, percentEncode, redact } from "../../common/urls.ts";
import { after } from "../../common/wait.ts";
import { fileProblem, printable } from "../../nats/secrets.ts";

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

/** Milliseconds that a link must last to count as up. The log has it as made before the login is answered. */
const SETTLE = 1000;
const SETTLE_AFTER_REFUSAL = 3000;

const HINTS: [RegExp, Text][] = [
  [
    /wrong port/i,
    "That is a port for clients: give the one under `leafnodes` in its configuration, often 7422.",
  ],
  [/authoriz|authentic/i, phrase`Check the login in the URL, or ${option("upstream-creds")}.`],
  [/duplicate/i, "Another edge has this name: if the data folder is a copy, delete its file `domain`."],
  [/certificate|x509/i, "On Linux, SSL_CERT_FILE names an authority to trust."],
];

/** Says when the link comes up, goes down or is refused, once for each change. */
export class LinkWatcher {
  #name: string;
  #reporter: Reporter;
  #state: "up" | "down" | "refused" | undefined;
  #said = "";
  /** The first error on the current connection. */
  #error: string | undefined;
  /** Whether a leaf port has answered on the current connection. */
  #greeted = false;
  #cancel = (): void => {};
  #closed = false;

  /** Watches the link to `upstream`. */
  constructor({ urls }: Upstream, reporter: Reporter) {
    this.#name = urls.map(redact).join(", ");
    this.#reporter = reporter;
  }

  /** Takes a line of the broker's log. */
  readLine(line: string): void {
    if (this.#closed) return;
    const unreachable = /Error trying to connect as leafnode .*: (.*)/.exec(line);
    if (unreachable) return this.#down(unreachable[1]);
    const [, level, text] = /^\[(\w+)\] \S+ - lid(?:_ws)?:\d+ - (?:.*? - (?=Leafnode))?(.*)/.exec(line) ?? [];
    if (!text) return;
    if (text.startsWith("Leafnode connection created")) {
      this.#error = undefined;
      this.#greeted = false;
    } else if (text.startsWith("JetStream using domains")) {
      this.#greeted = true;
      this.#cancel();
      this.#cancel = after(this.#state === "refused" ? SETTLE_AFTER_REFUSAL : SETTLE, () => this.#say("up"));
    } else if (text.startsWith("Leafnode connection closed")) {
      this.#cancel();
      const why = text.replace(/^.*?closed:? ?| - Remote:.*/g, "");
      if (this.#error && !/stale|timeout|EOF|reset/i.test(this.#error)) this.#refused(this.#error);
      else if (/wrong port|authentic|TLS|protocol|parse/i.test(why)) this.#refused(why);
      else this.#down(this.#greeted ? why : `no leaf node answers there: ${why}`);
    } else if (level === "ERR") {
      const error = text.replace(/^Leafnode Error '?|'$/g, "");
      // The link stays, and what it may not carry is dropped.
      if (/Violation (?:on|for)/.test(error)) this.#reporter.warn(`the upstream's permissions: ${error}`);
      else this.#error ??= error;
    }
  }

  /** Says no more. */
  close(): void {
    this.#closed = true;
    this.#cancel();
  }

  #down(why: string): void {
    if (this.#state !== "down") this.#say("down", ` (${why.toLowerCase()}); still trying`);
  }

  #refused(why: string): void {
    const hint = HINTS.find(([pattern]) => pattern.test(why))?.[1];
    const detail = ` (${why.slice(0, 200)}); still trying`;
    this.#say("refused", detail, hint);
  }

  #say(state: "up" | "down" | "refused", detail = "", hint?: Text): void {
    const text = `the link to ${this.#name} is ${state}${detail}`;
    if (text !== this.#said) this.#reporter.notice(hint ? phrase`${text}. ${hint}` : text);
    this.#state = state;
    this.#said = text;
  }
}

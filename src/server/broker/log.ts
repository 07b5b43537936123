// What the broker tells only in its log: its ports, that it is ready, and what has gone wrong.
import { option, phrase, type Text } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { LinkWatcher, type Upstream } from "../edge/upstream.ts";

/** The ports that a broker listens on. */
export interface Ports {
  /** For NATS clients. */
  port: number;
  mqttPort?: number;
  wsPort?: number;
  leafPort?: number;
}

const PORT_NAMES: Record<string, keyof Ports> = {
  client: "port",
  MQTT: "mqttPort",
  websocket: "wsPort",
  leafnode: "leafPort",
};
/** The units of sizes in the log, each 1024 times the one before. */
const SIZE_UNITS = ["B", "KB", "MB", "GB", "TB", "PB", "EB"];

/** Failures after which the broker needs a restart. Each is matched from the start, since a client can get text logged. */
const WRITE_FAILURES = [
  /^Filestore \[\S+\] Critical write error/,
  /^JetStream (?:stream|consumer) '[^']*' critical write error/,
  /^JetStream out of .*will be DISABLED/,
  /^(?:Filestore \[\S+\] )?File ?system permission denied.*disabling JetStream/,
];
/** Warnings about the configuration that `serve` itself wrote. */
const EXPECTED = /^(?:Plaintext passwords|Websocket not configured with TLS)/;
const ABOUT_LINK = /^\S+ - lid(?:_ws)?:\d+ - |^Error trying to connect as leafnode/;
const CLIENT_PREFIX = /^\S+ - (?:[a-z_]+:\d+ - )?/;
/** What is added to a problem that the broker does not explain. */
const HINTS: [RegExp, Text][] = [
  [/not supported for MQTT topics/, ". A topic cannot hold a space or other white space"],
  [/origin not allowed/, phrase`. A web page needs ${option("allow-origin")} with its origin`],
];

/** In each period, one problem is shown once, and only so many are shown. A device may retry without end. */
const PERIOD = 60_000;
const MOST_SHOWN = 50;

/** Reads one run of the broker's log, and shows its errors and warnings. */
export class BrokerLog {
  readonly ports: Ports = { port: 0 };
  /** The most bytes that its streams may take. */
  maxStreamBytes: number | undefined;
  /** The origin of its monitoring port. */
  monitor: string | undefined;
  /** The first thing that it said about why it must stop. */
  fatalError: string | undefined;
  #ready = Promise.withResolvers<void>();
  #writeFailure = Promise.withResolvers<string>();
  #reload: PromiseWithResolvers<string | undefined> | undefined;
  #reporter: Reporter;
  #token: string | undefined;
  #link: LinkWatcher | undefined;
  #shown = new Set<string>();
  #periodStart = performance.now();

  constructor({ reporter, token, upstream }: { reporter: Reporter; token?: string; upstream?: Upstream }) {
    this.#reporter = reporter;
    this.#token = token;
    this.#link = upstream && new LinkWatcher(upstream, reporter);
  }

  /** Resolves once it takes clients. */
  get ready(): Promise<void> {
    return this.#ready.promise;
  }

  /** Resolves, with its own words, once it has given up writing a stream or all of them. */
  get writeFailure(): Promise<string> {
    return this.#writeFailure.promise;
  }

  /** Resolves when it next reloads its configuration: with its own words, if it refuses to. */
  nextReload(): Promise<string | undefined> {
    this.#reload = Promise.withResolvers();
    return this.#reload.promise;
  }

  readLine(raw: string): void {
    const plain = raw.replace(/^\[\d+\] (?:\d\S+ \d\S+ )?/, "").replace(/:\/\/[^\s/]*@/g, "://");
    const line = this.#token ? plain.replaceAll(`"${this.#token}"`, '"…"') : plain;
    this.#link?.readLine(line);
    this.#reporter.trace?.("", `broker: ${line.replace(/: old=.*/s, "")}`);
    const [, level, text] = /^\[(INF|WRN|ERR|DBG|TRC)\] *(.*)/s.exec(line) ?? [];
    if (!level) this.fatalError ??= line.replace("[FTL] ", "");
    else if (level === "INF") this.#readInfo(text);
    else if (level === "WRN" || level === "ERR") this.#readProblem(text);
  }

  /** Says no more about the link to the upstream. */
  close(): void {
    this.#link?.close();
  }

  #readInfo(text: string): void {
    const listening = /^Listening for (client|MQTT|websocket|leafnode) .*:(\d+)$/.exec(text);
    if (listening) this.ports[PORT_NAMES[listening[1]]] = Number(listening[2]);
    const storage = /^Max Storage: +([\d.]+) (\w+)$/.exec(text);
    if (storage) {
      this.maxStreamBytes = Math.round(Number(storage[1]) * 1024 ** SIZE_UNITS.indexOf(storage[2]));
    }
    const [, scheme, address] = /^Starting (https?) monitor on (\S+)$/.exec(text) ?? [];
    if (scheme) this.monitor = `${scheme}://${address.replace(/^(?:0\.0\.0\.0|\[::\])/, "127.0.0.1")}`;
    if (text.startsWith("Reloaded server configuration")) this.#reload?.resolve(undefined);
    if (text === "Server is ready") this.#ready.resolve();
  }

  #readProblem(text: string): void {
    const refusal = /^Failed to reload server configuration: (.*)/s.exec(text)?.[1];
    // Such a refusal goes on with the old and the new value, which may hold passwords.
    if (refusal && this.#reload) return this.#reload.resolve(refusal.replace(/: old=.*/s, ""));
    if (WRITE_FAILURES.some((pattern) => pattern.test(text))) this.#writeFailure.resolve(text);
    // The link's watcher has said it in better words, and a trace has every line.
    const said = this.#reporter.trace || (this.#link && ABOUT_LINK.test(text));
    if (!said && !EXPECTED.test(text)) this.#show(text);
  }

  #show(text: string): void {
    if (performance.now() - this.#periodStart >= PERIOD) {
      this.#periodStart = performance.now();
      this.#shown.clear();
    }
    const problem = text.replace(CLIENT_PREFIX, "");
    if (this.#shown.has(problem) || this.#shown.size > MOST_SHOWN) return;
    this.#shown.add(problem);
    if (this.#shown.size > MOST_SHOWN) {
      return this.#reporter.notice("broker: more errors in this minute are not shown; -v shows all");
    }
    const hint = HINTS.find(([pattern]) => pattern.test(text))?.[1] ?? "";
    this.#reporter.notice(phrase`broker: ${text}${hint}`);
  }
}

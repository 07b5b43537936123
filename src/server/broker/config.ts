// The configuration that `serve` writes for nats-server.
import { relative, resolve } from "node:path";
import { usage } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { uuid } from "../../common/shims.ts";
import type { CertificateFiles } from "../certificate.ts";
import { remoteOf, type Upstream } from "../edge/upstream.ts";
import { brokerOrigins } from "../origins.ts";
import { hasLogins, readSettings, refuseClashes, type Settings } from "./operator_settings.ts";

/** How to run the broker. */
export interface BrokerOptions {
  /** The address to listen on. */
  host: string;
  /** The client port, or 0 for a free one. */
  port: number;
  /** The MQTT port, or 0 for a free one. Default: no MQTT. */
  mqttPort?: number;
  /** The WebSocket port, or 0 for a free one. Default: none. */
  wsPort?: number;
  /** The port for leaf nodes, or 0 for a free one. Default: none. */
  leafPort?: number;
  /** The system to join as a leaf node. Default: none. */
  upstream?: Upstream;
  /** The JetStream domain, which also names the server. Default: none. */
  domain?: string;
  /** The origins of the web pages that may connect. */
  origins: readonly string[];
  /** What clients must log in with, unless `brokerConfig` has users. Default: nothing. */
  token?: string;
  /** For TLS on every port. Default: none. */
  tls?: CertificateFiles;
  /** The path of the operator's own settings. Default: none. */
  brokerConfig?: string;
  /** The most bytes that streams may take. Default: the broker's choice, by the free space. */
  maxStreamBytes?: number;
  /** Milliseconds between syncs of the streams. Default: the operator's setting, or else at each write. */
  syncInterval?: number | "always";
  /** The data folder is deleted at the end, so that no write needs a sync. Default: false. */
  isTemporary?: boolean;
  /** Hears the broker's log. */
  reporter: Reporter;
  /** Cancels the start. */
  signal: AbortSignal;
}

export interface Configuration {
  /** The text of the file, which must lie in the data folder. */
  text: string;
  /** What the paths of the monitoring port start with, without slashes around it. */
  monitorPath: string;
  /** True if the operator's settings say who may log in. */
  hasLogins: boolean;
}

/** Seconds for a TLS handshake. The broker's own two are too few for a device that is far away. */
const TLS_TIMEOUT = 10;
const MONITOR_KEYS = ["http", "https", "http_port", "https_port", "monitor_port", "http_base_path"];
/** One for the whole process, so that a reload leaves the monitoring port as it is. */
const MONITOR_SECRET = uuid();

/** A monitoring port has no login, so ours is on loopback, under a path that cannot be guessed. */
function monitoring({ tls }: BrokerOptions, theirs: Settings): Record<string, string> {
  if (MONITOR_KEYS.some((key) => theirs.has(key))) return {};
  return { [tls ? "https" : "http"]: "127.0.0.1:-1", http_base_path: `/${MONITOR_SECRET}` };
}

/** Left to itself the broker syncs every two minutes, so a power cut would lose messages that it has acknowledged. */
function syncing({ syncInterval, isTemporary }: BrokerOptions, theirs: Settings): string | undefined {
  if (typeof syncInterval === "number") return `${syncInterval}ms`;
  const isTheirs = theirs.has("jetstream.sync_interval") || theirs.has("jetstream.sync");
  return syncInterval ?? (isTemporary || isTheirs ? undefined : "always");
}

/** To the broker, port -1 is a free one. */
function ownSettings(data: string, options: BrokerOptions, theirs: Settings): Record<string, unknown> {
  const { host, port, mqttPort, wsPort, leafPort, upstream, domain, origins, token } = options;
  const tls = options.tls &&
    { cert_file: resolve(options.tls.cert), key_file: resolve(options.tls.key), timeout: TLS_TIMEOUT };
  const isLimited = theirs.has("jetstream.max_file_store") || theirs.has("jetstream.max_file");
  return {
    // A hub takes two leaves of one name for the same one.
    server_name: theirs.has("server_name") ? undefined : domain ?? "natsbridge",
    host,
    port: port || -1,
    tls,
    jetstream: {
      store_dir: data,
      domain,
      max_file_store: isLimited ? undefined : options.maxStreamBytes,
      sync_interval: syncing(options, theirs),
    },
    leafnodes: {
      ...leafPort !== undefined && { host, port: leafPort || -1, tls },
      // Release 2.10 does not ask a leaf for the server's own token.
      ...leafPort !== undefined && token && { authorization: { user: "edge", password: token } },
      ...upstream && { remotes: [remoteOf(upstream)] },
    },
    // By default a link that has died in silence is missed only after six minutes.
    ping_interval: upstream && !theirs.has("ping_interval") ? "20s" : undefined,
    authorization: token && !hasLogins(theirs) ? { token } : undefined,
    mqtt: mqttPort === undefined ? undefined : { host, port: mqttPort || -1, tls },
    websocket: wsPort === undefined
      ? undefined
      : { host, port: wsPort || -1, tls, no_tls: !tls, allowed_origins: brokerOrigins(origins) },
  };
}

/**
 * Of two blocks with the very same key the broker keeps one, but it applies both if their keys differ in case. So
 * ours end in a capital, and an operator can add to a block such as `jetstream`.
 */
function lineOf([key, value]: [string, unknown]): string {
  return `${key.slice(0, -1)}${key.at(-1)!.toUpperCase()}: ${JSON.stringify(value, null, 1)}\n`;
}

/** The broker has no escapes in this line, and takes even an absolute path to be under the including file's folder. */
function includeLine(data: string, file: string): string {
  const path = relative(data, file);
  const mark = ["'", '"'].find((mark) => !path.includes(mark));
  if (!mark) {
    throw usage(phrase`the path of ${option("broker-config")} cannot hold both kinds of quotation mark`);
  }
  return `include ${mark}${path}${mark}\n`;
}

/** Reads the operator's settings, if there are any, and throws if they clash with the options. */
export function configuration(data: string, options: BrokerOptions): Configuration {
  const { brokerConfig } = options;
  const theirs: Settings = brokerConfig ? readSettings(brokerConfig) : new Map();
  refuseClashes(theirs, options);
  const monitor = monitoring(options, theirs);
  const own = Object.entries({ ...ownSettings(data, options, theirs), ...monitor });
  const include = brokerConfig ? includeLine(data, brokerConfig) : "";
  return {
    text: own.filter(([, value]) => value !== undefined).map(lineOf).join("") + include,
    monitorPath: (monitor.http_base_path ?? theirs.get("http_base_path") ?? "").replace(/^\/+|\/+$/g, ""),
    hasLogins: hasLogins(theirs),
  };
}

// The configuration that `serve` writes for nats-server.
import type { Reporter } from "../common/reporter.ts";
import { remoteOf, type Upstream } from "./edge/upstream.ts";
import { brokerOrigins } from "./origins.ts";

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
  /** What clients must log in with. Default: nothing. */
  token?: string;
  /** The most bytes that streams may take. Default: the broker's choice, by the free space. */
  maxStorage?: number;
  /** Hears the broker's log. */
  reporter: Reporter;
  /** Cancels the start. */
  signal: AbortSignal;
}

/** The text of the configuration file. To the broker, port -1 is a free one. */
export function configuration(data: string, options: BrokerOptions): string {
  const { host, port, mqttPort, wsPort, leafPort, upstream, domain, origins, token } = options;
  return JSON.stringify(
    {
      // A hub takes two leaves of one name for the same one.
      server_name: domain ?? "natsbridge",
      host,
      port: port || -1,
      jetstream: { store_dir: data, domain, max_file_store: options.maxStorage },
      leafnodes: {
        ...leafPort !== undefined && { host, port: leafPort || -1 },
        // Release 2.10 does not ask a leaf for the server's own token.
        ...leafPort !== undefined && token && { authorization: { user: "edge", password: token } },
        ...upstream && { remotes: [remoteOf(upstream)] },
      },
      // By default a link that has died in silence is missed only after six minutes.
      ...upstream && { ping_interval: "20s" },
      ...token && { authorization: { token } },
      ...mqttPort !== undefined && { mqtt: { host, port: mqttPort || -1 } },
      ...wsPort !== undefined &&
        { websocket: { host, port: wsPort || -1, no_tls: true, allowed_origins: brokerOrigins(origins) } },
    },
    null,
    1,
  );
}

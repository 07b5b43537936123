import type { Environment } from "../common/environment.ts";
import type { BrokerOptions } from "./broker_config.ts";
import { openDataFolder } from "./data_folder.ts";
import { domainOf } from "./edge/domain.ts";
import { moveSessions } from "./edge/sessions.ts";
import { startFileServer } from "./files/file_server.ts";
import { findBroker } from "./find_broker.ts";
import type { RouteOptions } from "./files/routes.ts";
import { BrokerSupervisor } from "./supervisor.ts";

/** Everything that `serve` can be told. */
export interface ServeOptions extends Omit<BrokerOptions, "domain" | "maxStorage">, RouteOptions {
  /** The data folder. */
  data: string;
  /** The file server's port, or 0 for a free one. */
  httpPort: number;
  /** False runs the file server alone. */
  broker: boolean;
  /** Where to look for `nats-server`. */
  env: Environment;
}

/** The servers, both ready. */
export interface Servers {
  /** Where clients find them. `broker` is null when none runs, and `domain` is an edge's in JetStream. */
  urls: { broker: string | null; store: string; mqtt?: string; ws?: string; leaf?: string; domain?: string };
  /** Rejects if the broker ends by itself, or cannot be brought back. */
  failed: Promise<never>;
  /** Stops both. */
  stop(): Promise<void>;
}

async function brokerOn(data: string, options: BrokerOptions, env: Environment): Promise<BrokerSupervisor> {
  const program = await findBroker(env);
  if (options.mqttPort !== undefined) await moveSessions(program, data, options.domain, options);
  return await BrokerSupervisor.start(program, data, options);
}

/** Starts the file server and the broker. If either fails, neither is left running. */
export async function startServers(options: ServeOptions): Promise<Servers> {
  await using started = new AsyncDisposableStack();
  const data = started.adopt(await openDataFolder(options.data), (folder) => folder.close());
  let broker: BrokerSupervisor | undefined = undefined;
  const isHealthy = (): boolean => broker?.healthy ?? !options.broker;
  const files = await startFileServer(data.path, options.host, options.httpPort, options, isHealthy);
  started.defer(files.stop);
  const domain = options.upstream && await domainOf(data.path);
  broker = options.broker ? await brokerOn(data.path, { ...options, domain }, options.env) : undefined;
  if (broker) started.use(broker);

  const ports = broker?.ports;
  const reachable = { "0.0.0.0": "127.0.0.1", "::": "::1" }[options.host] ?? options.host;
  const host = reachable.includes(":") ? `[${reachable}]` : reachable;
  const running = started.move();
  return {
    urls: {
      broker: ports ? `nats://${host}:${ports.port}` : null,
      store: options.publicUrl ?? `http://${host}:${files.port}`,
      ...ports?.mqttPort && { mqtt: `mqtt://${host}:${ports.mqttPort}` },
      ...ports?.wsPort && { ws: `ws://${host}:${ports.wsPort}` },
      ...ports?.leafPort && { leaf: `nats://${host}:${ports.leafPort}` },
      ...domain && { domain },
    },
    failed: broker?.failed ?? new Promise(() => {}),
    stop: () => running.disposeAsync(),
  };
}

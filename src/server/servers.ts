import { resolve } from "node:path";
import type { Environment } from "../common/environment.ts";
import type { BrokerOptions } from "./broker/config.ts";
import type { Ports } from "./broker/log.ts";
import { findBroker } from "./broker/process.ts";
import { BrokerSupervisor } from "./broker/supervisor.ts";
import { readCertificate } from "./certificate.ts";
import { openDataFolder } from "./data_folder.ts";
import { domainOf, moveSessions } from "./edge/domain.ts";
import { type FileServerOptions, startFileServer } from "./files/file_server.ts";
import { randomId } from "./files/uploads.ts";
import { noteDataFolder, removeOperator, writeOperator } from "./operator.ts";

/** The options of the two servers that are worked out here. */
type WorkedOut = "domain" | "maxStreamBytes" | "certificate" | "operatorTokens" | "isHealthy" | "monitorUrl";

/** Everything that `serve` can be told. */
export interface ServeOptions extends Omit<BrokerOptions & FileServerOptions, WorkedOut> {
  /** The data folder. */
  data: string;
  /** False runs the file server alone. */
  broker: boolean;
  /** Lists and deletes any upload. Default: `token` if that is not shared by teams, or else a new one. */
  operatorToken?: string;
  /** False if no other command is to find the operator's token by the server's address. */
  notesAddress: boolean;
  /** Where to look for `nats-server`. */
  env: Environment;
}

/** The servers, both ready. */
export interface Servers {
  /** Where clients find them. `broker` is null when none runs, and `domain` is an edge's in JetStream. */
  urls: { broker: string | null; store: string; mqtt?: string; ws?: string; leaf?: string; domain?: string };
  /** What logs in to the broker, if a token does, and what lists and deletes uploads. */
  tokens: { broker: string | undefined; store: string };
  /** Rejects if the broker ends by itself, or cannot be brought back. */
  failed: Promise<never>;
  /** Reads the certificate and the broker's settings again. If that throws, both servers go on as they were. */
  reload(): Promise<void>;
  /** Stops both. */
  stop(): Promise<void>;
}

async function brokerOn(data: string, options: BrokerOptions, env: Environment): Promise<BrokerSupervisor> {
  const program = await findBroker(env, data);
  if (options.mqttPort !== undefined) await moveSessions(program, data, options.domain, options);
  return await BrokerSupervisor.start(program, data, options);
}

/** The URL of a port, as this machine reaches it. */
function localUrl({ host, tls }: ServeOptions, plain: string, secure: string, port: number): string {
  const reachable = { "0.0.0.0": "127.0.0.1", "::": "::1" }[host] ?? host;
  return `${tls ? secure : plain}://${reachable.includes(":") ? `[${reachable}]` : reachable}:${port}`;
}

function urlsOf(options: ServeOptions, files: string, ports: Ports | undefined): Servers["urls"] {
  return {
    broker: ports ? localUrl(options, "nats", "tls", ports.port) : null,
    store: options.publicUrl ?? files,
    ...ports?.mqttPort && { mqtt: localUrl(options, "mqtt", "mqtts", ports.mqttPort) },
    ...ports?.wsPort && { ws: localUrl(options, "ws", "wss", ports.wsPort) },
    ...ports?.leafPort && { leaf: localUrl(options, "nats", "tls", ports.leafPort) },
  };
}

/** Starts the file server and the broker. If either fails, neither is left running. */
export async function startServers(options: ServeOptions): Promise<Servers> {
  const { token, tls, env } = options;
  const certificate = tls && readCertificate(tls);
  await using started = new AsyncDisposableStack();
  const data = resolve(options.data);
  started.use(await openDataFolder(data));
  removeOperator(data);
  let broker: BrokerSupervisor | undefined = undefined;
  // With settings of its own the broker may have accounts, which all know `token`, and must not see each other's links.
  const givenTokens = [options.operatorToken, options.brokerConfig ? undefined : token].filter((given) =>
    given !== undefined
  );
  const operatorToken = givenTokens[0] ?? randomId(32);
  const files = await startFileServer(data, {
    ...options,
    certificate,
    operatorTokens: [operatorToken, ...givenTokens],
    isHealthy: () => broker?.healthy ?? !options.broker,
    monitorUrl: () => broker?.monitorUrl(),
  });
  started.defer(files.stop);
  const filesUrl = localUrl(options, "http", "https", files.port);
  if (givenTokens.length === 0) {
    const operator = { url: filesUrl, token: operatorToken };
    started.defer(() => removeOperator(data));
    await writeOperator(data, operator);
    if (options.notesAddress) started.defer(await noteDataFolder(data, operator, env));
  }
  const domain = options.upstream && await domainOf(data);
  broker = options.broker ? await brokerOn(data, { ...options, domain }, env) : undefined;
  if (broker) started.use(broker);

  const running = started.move();
  return {
    urls: { ...urlsOf(options, filesUrl, broker?.ports), ...domain && { domain } },
    tokens: { broker: broker?.hasLogins ? undefined : token, store: operatorToken },
    failed: broker?.failed ?? new Promise(() => {}),
    async reload(): Promise<void> {
      const renewed = tls && readCertificate(tls);
      await broker?.reload();
      if (renewed) files.useCertificate(renewed);
    },
    stop: () => running.disposeAsync(),
  };
}

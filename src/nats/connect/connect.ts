import { IN_BROWSER } from "../../os/runtime.ts";
import type { Environment } from "../../common/environment.ts";
import { BridgeError, reason } from "../../common/errors.ts";
import { formatDuration } from "../../common/units.ts";
import { abortable, deadline } from "../../common/wait.ts";
import { Broker } from "../broker.ts";
import {
  type ConnectionOptions,
  type NatsConnection,
  type NatsConnectionImpl,
  wsconnect,
} from "../client.ts";
import { handshakeRefusal, isClientError, limitHint } from "../client_errors.ts";
import {
  type ConnectionSettings,
  DEFAULT_TIMEOUT,
  describeServers,
  parseServers,
  publicUrl,
} from "../settings.ts";
import { checkSubject } from "../subject.ts";
import { authenticators, type Certificates, certificates } from "./credentials.ts";
import { connectPlain, TlsRequired } from "../adapter/deno_transport.ts";

/** How a connection behaves, beyond where it goes. */
export interface ConnectOptions {
  /** Cancels the attempt, and every later wait on this broker. */
  signal?: AbortSignal;
  /** No other code in the process uses the NATS client, so its transport may be replaced. Default: false. */
  ownsProcess?: boolean;
  /** Reads the variables that `env://` names. Default: none is set. */
  env?: Environment;
}

/** Connects once, failing fast. A connection that is lost later is redialled without limit. */
export async function connectBroker(settings: ConnectionSettings, how: ConnectOptions = {}): Promise<Broker> {
  const servers = parseServers(settings.url);
  const webSockets = servers.filter((server) => server.protocol.startsWith("ws")).length;
  if (webSockets > 0 && webSockets < servers.length) {
    throw new BridgeError("usage", "WebSocket and other servers cannot be mixed in one list");
  }
  if (IN_BROWSER && webSockets === 0) {
    throw new BridgeError(
      "usage",
      `a browser cannot connect to ${describeServers(settings.url)}: use ws:// or wss://`,
      {
        hint: "Set broker_url to the broker's WebSocket port, which `natsbridge serve --ws-port` opens.",
      },
    );
  }
  if (settings.inbox_prefix) checkSubject(settings.inbox_prefix, "publish", "inbox prefix");
  const timeout = settings.timeout ?? DEFAULT_TIMEOUT;
  const { env = () => undefined } = how;
  const pem = await certificates(settings, env);
  const options: ConnectionOptions = {
    name: "natsbridge",
    servers: servers.map(publicUrl),
    authenticator: await authenticators(settings, servers, env),
    inboxPrefix: settings.inbox_prefix,
    timeout: Math.min(timeout, 3_600_000),
    pingInterval: Math.min(Math.max(2 * timeout, 2000), 120_000),
    // With this on from the start, a server that hangs up during the login looks like a timeout.
    reconnect: false,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 250,
    noAsyncTraces: true,
  };
  const open = (options: ConnectionOptions): Promise<NatsConnection> =>
    webSockets > 0 ? dialWebSocket(options, pem) : dial(options, servers, settings, pem, how);
  const dialling = open({ ...options });
  try {
    const connection = await abortable(dialling, how.signal);
    // The INFO with this user's own limits follows the login's PONG, and so comes before the next.
    const settled = Promise.race([
      connection.flush(),
      connection.closed().then((cause) => Promise.reject(cause)),
    ]);
    await abortable(deadline(settled, timeout, () => new DOMException("", "TimeoutError")), how.signal);
    (connection as NatsConnectionImpl).options.reconnect = true;
    // A server in lame-duck mode takes no new connection, so whichever answers is another.
    const dialOther = (): Promise<NatsConnection> =>
      open({ ...options, servers: connection.getServers().map(({ src }) => src) });
    const broker = new Broker(connection, settings, how.signal);
    let moves = Promise.resolve();
    broker.on((event) => {
      if (event.type !== "lame-duck") return;
      const move = async (): Promise<void> =>
        await (await import("../lame_duck.ts")).leave(broker, event.serverId, dialOther);
      moves = moves.then(move).catch(() => {});
    });
    return broker;
  } catch (error) {
    dialling.then((late) => late.close(), () => {});
    how.signal?.throwIfAborted();
    const cause = webSockets > 0 && !IN_BROWSER && !isClientError(error, "TimeoutError") &&
      await tlsFault(servers, pem, timeout);
    throw explain(cause || error, describeServers(settings.url), timeout);
  }
}

async function dial(
  options: ConnectionOptions,
  servers: URL[],
  { tls_first }: ConnectionSettings,
  pem: Certificates,
  { ownsProcess }: ConnectOptions,
): Promise<NatsConnection> {
  let secure = Boolean(tls_first || pem.ca || pem.cert) ||
    servers.some(({ protocol }) => protocol === "tls:");
  if (!secure && ownsProcess) {
    try {
      return await connectPlain(options);
    } catch (error) {
      if (!(error instanceof TlsRequired)) throw error;
      secure = true;
    }
  }
  const { connectNode } = await import("../adapter/node_transport.ts");
  return connectNode(
    options,
    servers,
    secure ? { ...pem, handshakeFirst: tls_first } : undefined,
    ownsProcess,
  );
}

async function dialWebSocket(
  options: ConnectionOptions,
  { ca, cert, key }: Certificates,
): Promise<NatsConnection> {
  if (!ca && !cert) return await wsconnect(options);
  const client = Deno.createHttpClient({ caCerts: ca ? [ca] : [], ...cert && { cert, key }, http2: false });
  return await wsconnect({
    ...options,
    wsFactory: (url: string) =>
      Promise.resolve({ socket: new WebSocket(url, { client }), encrypted: url.startsWith("wss:") }),
  });
}

/** A WebSocket does not say why it failed, so a plain handshake finds out whether it was the certificate. */
async function tlsFault(servers: URL[], { ca, cert, key }: Certificates, timeout: number): Promise<unknown> {
  const faults = await Promise.all(
    servers.filter(({ protocol }) => protocol === "wss:").map(async (server) => {
      let socket: Deno.TlsConn | undefined;
      const shake = async (): Promise<void> => {
        const address = {
          hostname: server.hostname.replace(/^\[|\]$/g, ""),
          port: Number(server.port || 443),
        };
        socket = await Deno.connectTls({ ...address, caCerts: ca ? [ca] : [], ...cert && { cert, key } });
        await socket.handshake();
      };
      const fault = await deadline(shake(), timeout, () => new Error()).catch((error) => error);
      socket?.close();
      return fault;
    }),
  );
  return faults.find((fault) => fault && /peer certificate/i.test(reason(fault)));
}

function explain(error: unknown, where: string, timeout: number): BridgeError {
  const failure = (problem: string, hint: string): BridgeError =>
    new BridgeError("broker", `cannot connect to the broker at ${where}: ${problem}`, { cause: error, hint });
  const cause = error === undefined ? "the server closed the connection" : reason(error);
  if (isClientError(error, "AuthorizationError") || /authentication|authorization/i.test(cause)) {
    return failure(`login refused (${cause})`, "Check --user and --password, --token, --nkey or --creds.");
  }
  if (isClientError(error, "TimeoutError")) {
    return failure(
      `no answer within --timeout ${formatDuration(timeout)}`,
      "Check --server. A server that starts with TLS needs --tlsfirst.",
    );
  }
  const limit = limitHint(cause);
  if (limit) return failure(cause, limit);
  const refusal = handshakeRefusal(error);
  if (refusal) return refusal;
  if (/certificate|issuer|altname/i.test(cause)) {
    return failure(`its TLS certificate is not trusted (${cause})`, "Name its authority with --tlsca.");
  }
  if (/not support 'tls'|'tls' is not available/.test(cause)) {
    return failure("it does not offer TLS", "Use nats:// for it.");
  }
  if (IN_BROWSER) {
    return failure(
      "the WebSocket was refused or closed",
      "Check broker_url, and that the broker allows this page's origin, as `natsbridge serve --allow-origin` does.",
    );
  }
  return failure(
    /ECONNREFUSED/.test(cause) ? "Connection refused" : cause.replace(/(getaddrinfo \w+) .*/, "$1"),
    "Check --server or NATS_URL, or start one with `natsbridge serve`.",
  );
}

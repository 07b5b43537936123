import type { Environment } from "../../common/environment.ts";
import { BridgeError } from "../../common/errors.ts";
import { commandWith } from "../../common/phrase.ts";
import { abortable, deadline, pause } from "../../common/wait.ts";
import { HAS_TCP } from "../../os/runtime.ts";
import { enableReconnect } from "../adapter/connection.ts";
import { connectPlain, TlsRequired } from "../adapter/deno_transport.ts";
import { Broker } from "../broker.ts";
import { type ConnectionOptions, type NatsConnection, wsconnect } from "../client.ts";
import {
  type ConnectionSettings,
  DEFAULT_TIMEOUT,
  describeServers,
  parseServers,
  publicUrl,
} from "../settings.ts";
import { checkSubject } from "../subject.ts";
import { authenticators, type Certificates, certificates } from "./credentials.ts";
import { connectFailure, isLoginRefusal } from "./failure.ts";

/** How a connection behaves, beyond where it goes. */
export interface ConnectOptions {
  /** Cancels the attempt, and every later wait on this broker. */
  signal?: AbortSignal;
  /** No other code in the process uses the NATS client, so its transport may be replaced. Default: false. */
  ownsProcess?: boolean;
  /** Reads the variables that `env://` names. Default: none is set. */
  env?: Environment;
}

/** Connects, failing fast. A connection that is lost later is redialled without limit. */
export async function connectBroker(settings: ConnectionSettings, how: ConnectOptions = {}): Promise<Broker> {
  const servers = parseServers(settings.url);
  const webSockets = servers.filter((server) => server.protocol.startsWith("ws")).length;
  if (webSockets > 0 && webSockets < servers.length) {
    throw new BridgeError("usage", "WebSocket and other servers cannot be mixed in one list");
  }
  if (!HAS_TCP && webSockets === 0) {
    throw new BridgeError(
      "usage",
      `a browser cannot connect to ${describeServers(settings.url)}: use ws:// or wss://`,
      {
        hint: `Set broker_url to the broker's WebSocket port, which \`${
          commandWith("serve", "ws-port")
        }\` opens.`,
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
  const logIn = async (): Promise<NatsConnection> => {
    // The client changes the options that it is given.
    const own = { ...options };
    const dialling = webSockets > 0 ? dialWebSocket(own, pem) : dial(own, servers, settings, pem, how);
    try {
      const connection = await abortable(dialling, how.signal);
      const timedOut = (): Error => new DOMException("", "TimeoutError");
      await abortable(deadline(ownLimits(connection), timeout, timedOut), how.signal);
      return connection;
    } catch (error) {
      dialling.then((late) => late.close(), () => {});
      throw error;
    }
  };
  try {
    // A server that reloads its settings refuses whoever is in the middle of logging in.
    const connection = await logIn().catch((error) =>
      isLoginRefusal(error) ? logIn() : Promise.reject(error)
    );
    enableReconnect(connection);
    return new Broker(connection, settings, how.signal);
  } catch (error) {
    how.signal?.throwIfAborted();
    throw connectFailure(error, describeServers(settings.url), timeout);
  }
}

/** Waits for the INFO with this user's own limits. It follows the login's PONG, and so comes before the next. */
async function ownLimits(connection: NatsConnection): Promise<void> {
  const closed = connection.closed().then((cause) => Promise.reject(cause));
  // From release 2.12 on that INFO says what it is, and it has usually come in the same packet.
  await Promise.race([pause(0), closed]);
  const { connect_info: hasCome } = connection.info as { connect_info?: boolean };
  if (!hasCome) await Promise.race([connection.flush(), closed]);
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
  return connectNode(options, servers, secure ? { ...pem, handshakeFirst: tls_first } : undefined);
}

/** Connects over a WebSocket. */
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

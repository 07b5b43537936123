import { isIP } from "node:net";
import { checkServerIdentity, type PeerCertificate } from "node:tls";
import { connect, type ConnectionOptions, type NatsConnection } from "nats-transport";
import type { Certificates } from "../connect/credentials.ts";

/**
 * Connects on Node's sockets. `tls` is undefined unless TLS is demanded. `Deno.startTls` would not do: it takes no
 * client certificate, and trusts the system's authorities besides the one that is named.
 */
export function connectNode(
  options: ConnectionOptions,
  servers: URL[],
  tls: (Certificates & { handshakeFirst?: boolean }) | undefined,
): Promise<NatsConnection> {
  if (!tls) return connect(options);
  // For a server named by address the client passes no name, and Node would then check for "localhost".
  const addresses = servers.map((server) => server.hostname.replace(/^\[|\]$/g, "")).filter(isIP);
  const identity = addresses.length < servers.length ? {} : {
    checkServerIdentity(_name: string, certificate: PeerCertificate): Error | undefined {
      const problems = addresses.map((address) => checkServerIdentity(address, certificate));
      return problems.includes(undefined) ? undefined : problems[0];
    },
  };
  return connect({ ...options, tls: { ...tls, ...identity } });
}

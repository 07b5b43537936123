import { BridgeError, quote } from "../common/errors.ts";
import { printable } from "./secrets.ts";

/** The server when none is named. */
const DEFAULT_SERVER = "nats://127.0.0.1:4222";

/** An NKey seed or a JWT, which must not be looked up as a host. */
const KEY = /^(?:S[A-Z2-7]{57}$|eyJ[\w-]+\.eyJ)/i;

/** How long any one answer is waited for, unless the user says otherwise. */
export const DEFAULT_TIMEOUT = 5000;

/** How to reach the broker. The names are those of a `nats` CLI context. */
export interface ConnectionSettings {
  /** One server, or several with commas between. Default: `nats://127.0.0.1:4222`. */
  url?: string;
  /** A user name; without a password, a token. */
  user?: string;
  /** The user's password. */
  password?: string;
  /** A token. */
  token?: string;
  /** The path of a credentials file. */
  creds?: string;
  /** The path of an NKey seed file. */
  nkey?: string;
  /** A user JWT. */
  user_jwt?: string;
  /** The seed that signs for that JWT. A bearer token needs none. */
  user_seed?: string;
  /** The path of a client certificate. */
  cert?: string;
  /** The path of that certificate's key. */
  key?: string;
  /** The path of the certificate authority to trust. */
  ca?: string;
  /** Start TLS before the server's greeting. Default: false. */
  tls_first?: boolean;
  /** What reply subjects start with. Default: `_INBOX`. */
  inbox_prefix?: string;
  /** The JetStream domain. */
  jetstream_domain?: string;
  /** The subject prefix of the JetStream API. Default: `$JS.API`. */
  jetstream_api_prefix?: string;
  /** Milliseconds to wait for any one answer. Default: {@link DEFAULT_TIMEOUT}. */
  timeout?: number;
}

/** The servers that `url` names, each with a scheme. They may hold credentials. */
export function parseServers(url: string | undefined): URL[] {
  const named = (url ?? "").split(",").map((part) => part.trim()).filter(Boolean);
  return (named.length > 0 ? named : [DEFAULT_SERVER]).map((text) => {
    const full = text.includes("://") ? text : `nats://${text}`;
    const server = URL.canParse(full) ? new URL(full) : undefined;
    // An @ after the host ends a password with a stray slash, whose start would be taken for the host.
    const mayHoldSecret = !server || /^\w+:\/\/[^/?#@]*[/?#].*@/s.test(full) || KEY.test(server.hostname);
    if (!mayHoldSecret && server.hostname && /^(?:nats|tls|wss?):$/.test(server.protocol)) return server;
    // What does not parse may be a password with a stray slash or comma, so only a host is shown.
    const shown = mayHoldSecret ? "" : ` ${quote(`${server.protocol}//${printable(server.hostname)}`)}`;
    throw new BridgeError("usage", `invalid server URL${shown}`, {
      hint: "Write it as nats://HOST:PORT, tls://, ws:// or wss://, with any password percent-encoded.",
    });
  });
}

/** The servers that could not be reached, for an error: without whatever may be a secret in place of a host. */
export function describeServers(url: string | undefined): string {
  // In `nats://user:12,34@host`, what looks like a first server is the start of a password.
  if (/\/\/[^@]*,(?![^,]*:\/\/)[^,]*@/.test(url ?? "")) {
    return "the servers given (percent-encode a comma in a password)";
  }
  return parseServers(url).map((server) =>
    /[.:]/.test(server.hostname) || printable(server.hostname) === server.hostname
      ? publicUrl(server)
      : printable(server.hostname)
  ).join(", ");
}

/** A server's URL without its credentials. */
export function publicUrl(server: URL): string {
  return `${server.protocol}//${server.host}${server.pathname.replace(/^\/$/, "")}`;
}

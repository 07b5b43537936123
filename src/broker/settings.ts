import { BridgeError, quote } from "../common/errors.ts";
import { redact } from "../common/urls.ts";

/** The server when none is named. */
const DEFAULT_SERVER = "nats://127.0.0.1:4222";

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
    if (server?.hostname && /^(?:nats|tls|wss?):$/.test(server.protocol)) return server;
    // What does not parse may be a password with a stray slash or comma, so only a host is shown.
    const shown = server ? ` ${quote(redact(text))}` : "";
    throw new BridgeError("usage", `invalid server URL${shown}`, {
      hint: "Write it as nats://HOST:PORT, tls://, ws:// or wss://, with any password percent-encoded.",
    });
  });
}

/** A server's URL without its credentials. */
export function publicUrl(server: URL): string {
  return `${server.protocol}//${server.host}${server.pathname.replace(/^\/$/, "")}`;
}

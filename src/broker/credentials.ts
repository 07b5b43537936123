import {
  type Authenticator,
  credsAuthenticator,
  nkeyAuthenticator,
  tokenAuthenticator,
  usernamePasswordAuthenticator,
} from "./client.ts";
import { toBytes } from "../common/bytes.ts";
import { BridgeError, reason } from "../common/errors.ts";
import { percentDecode } from "../common/urls.ts";
import { decodeText } from "../payload/text.ts";
import type { ConnectionSettings } from "./settings.ts";

/** The PEM texts that the settings name. */
export interface Certificates {
  /** The authority to trust. */
  ca?: string;
  /** The client's certificate. */
  cert?: string;
  /** The client's key. */
  key?: string;
}

async function readSecret(path: string, what: string): Promise<string> {
  try {
    return await decodeText(await Deno.readFile(path));
  } catch (cause) {
    // A seed or a whole credentials file given in place of a path must not be printed.
    const shown = /^S[A-Z2-7]{50,}|-----/.test(path) ? "(it takes a path, not the secret itself)" : path;
    throw new BridgeError("usage", `cannot read the ${what} file ${shown}: ${reason(cause)}`);
  }
}

/** Tries a key now, since the client would report a bad one as a failed connection. */
async function keyFrom(
  path: string,
  what: string,
  make: (text: string) => Authenticator,
): Promise<Authenticator> {
  const authenticator = make(await readSecret(path, what));
  try {
    if (authenticator("nonce")) return authenticator;
  } catch {
    // Reported below, without the library's message, which may quote the key.
  }
  throw new BridgeError("broker", `cannot log in: ${path} is not a valid ${what} file`);
}

/** Every way to log in that the settings give. Credentials in a URL win, as in the `nats` CLI. */
export async function authenticators(settings: ConnectionSettings, servers: URL[]): Promise<Authenticator[]> {
  const inUrl = servers.find((server) => server.username);
  const { user, password, token }: ConnectionSettings = inUrl
    ? { user: percentDecode(inUrl.username), password: percentDecode(inUrl.password) }
    : settings;
  const all: Authenticator[] = [];
  if (user && password) all.push(usernamePasswordAuthenticator(user, password));
  if (token || (user && !password)) all.push(tokenAuthenticator(token || user!));
  if (settings.creds) {
    const make = (text: string): Authenticator =>
      credsAuthenticator(toBytes(`${text.replaceAll("\r", "")}\n`));
    all.push(await keyFrom(settings.creds, "credentials", make));
  } else if (settings.nkey) {
    const make = (text: string): Authenticator =>
      nkeyAuthenticator(toBytes(/^\s*(SU\w+)/m.exec(text)?.[1] ?? "-"));
    all.push(await keyFrom(settings.nkey, "NKey seed", make));
  }
  return all;
}

/** Reads the certificate files. */
export async function certificates({ ca, cert, key }: ConnectionSettings): Promise<Certificates> {
  if (!cert !== !key) {
    throw new BridgeError("usage", "a client certificate needs both --tlscert and --tlskey");
  }
  return {
    ...ca && { ca: await readSecret(ca, "certificate authority") },
    ...cert && key && { cert: await readSecret(cert, "certificate"), key: await readSecret(key, "key") },
  };
}

import { toBytes } from "../../common/bytes.ts";
import type { Environment } from "../../common/environment.ts";
import { BridgeError } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import { percentDecode } from "../../common/urls.ts";
import {
  type Authenticator,
  credsAuthenticator,
  jwtAuthenticator,
  nkeyAuthenticator,
  tokenAuthenticator,
  usernamePasswordAuthenticator,
} from "../client.ts";
import { printable, readLiteral, readSecret } from "../secrets.ts";
import type { ConnectionSettings } from "../settings.ts";

/** The PEM texts that the settings name. */
export interface Certificates {
  /** The authority to trust. */
  ca?: string;
  /** The client's certificate. */
  cert?: string;
  /** The client's key. */
  key?: string;
}

/** Tries a key now, since the client would report a bad one as a failed connection. */
function checked(authenticator: Authenticator, problem: string): Authenticator {
  try {
    if (authenticator("nonce")) return authenticator;
  } catch {
    // Reported below, without the library's message, which may quote the key.
  }
  throw new BridgeError("broker", `cannot log in: ${problem}`);
}

async function keyFrom(
  source: string,
  what: string,
  env: Environment,
  make: (text: string) => Authenticator,
): Promise<Authenticator> {
  const name = /^data:/i.test(source)
    ? "what is embedded"
    : source.replace(/^(\w+:\/\/)?(.*)/s, (_, scheme = "", rest) => scheme + printable(rest));
  return checked(make(await readSecret(source, what, env)), `${name} is not a valid ${what} file`);
}

function seedIn(text: string): Uint8Array {
  return toBytes(/^\s*(SU\w+)/m.exec(text)?.[1] ?? "-");
}

/** Every way to log in that the settings give. Credentials in a URL win, as in the `nats` CLI. */
export async function authenticators(
  settings: ConnectionSettings,
  servers: URL[],
  env: Environment,
): Promise<Authenticator[]> {
  const inUrl = servers.find((server) => server.username);
  const { user, password, token }: ConnectionSettings = inUrl
    ? { user: percentDecode(inUrl.username), password: percentDecode(inUrl.password) }
    : {
      // A user alone is a token.
      user: settings.password ? settings.user : await readLiteral(settings.user, "token", env),
      password: await readLiteral(settings.password, "password", env),
      token: await readLiteral(settings.token, "token", env),
    };
  const all: Authenticator[] = [];
  if (user && password) all.push(usernamePasswordAuthenticator(user, password));
  if (token || (user && !password)) all.push(tokenAuthenticator(token || user!));
  if (settings.creds) {
    const make = (text: string): Authenticator =>
      credsAuthenticator(toBytes(`${text.replaceAll("\r", "")}\n`));
    all.push(await keyFrom(settings.creds, "credentials", env, make));
  } else if (settings.nkey) {
    all.push(await keyFrom(settings.nkey, "NKey seed", env, (text) => nkeyAuthenticator(seedIn(text))));
  } else if (settings.user_jwt) {
    const text = await readLiteral(settings.user_jwt, "user_jwt", env);
    const jwt = /^\s*(eyJ[\w.-]+)/m.exec(text!)?.[1] ?? text!;
    const seed = await readLiteral(settings.user_seed, "user_seed", env);
    all.push(
      checked(
        jwtAuthenticator(jwt, seed ? seedIn(seed) : undefined),
        "the context's user_seed is not a valid seed",
      ),
    );
  }
  return all;
}

/** Reads the certificate files. */
export async function certificates(
  { ca, cert, key }: ConnectionSettings,
  env: Environment,
): Promise<Certificates> {
  if (!cert !== !key) {
    throw new BridgeError(
      "usage",
      phrase`a client certificate needs both ${option("tlscert")} and ${option("tlskey")}`,
    );
  }
  const pem: Certificates = {};
  if (ca) pem.ca = await readSecret(ca, "certificate authority", env);
  if (cert) pem.cert = await readSecret(cert, "certificate", env);
  if (key) pem.key = await readSecret(key, "key", env);
  return pem;
}

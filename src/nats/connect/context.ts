// The `nats` CLI's saved contexts. They are read, never written.
import type { Environment } from "../../common/environment.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import { parseObject } from "../../common/json.ts";
import { option, phrase } from "../../common/phrase.ts";
import { decodeText } from "../../payload/text.ts";
import { expandPath, fileProblem, printable } from "../secrets.ts";
import type { ConnectionSettings } from "../settings.ts";

const PATHS = ["creds", "nkey", "cert", "key", "ca"] as const;
const TEXTS = [
  "url",
  "user",
  "password",
  "token",
  "user_jwt",
  "user_seed",
  "inbox_prefix",
  "jetstream_domain",
  "jetstream_api_prefix",
  ...PATHS,
] as const;
const UNSUPPORTED = ["socks_proxy", "nsc", "windows_cert_store"];

async function readIfThere(path: string): Promise<string | undefined> {
  try {
    return await decodeText(Deno.readFileSync(path));
  } catch (cause) {
    if (cause instanceof Deno.errors.NotFound || cause instanceof Deno.errors.NotADirectory) return undefined;
    throw new BridgeError("usage", `cannot read the context ${printable(path)}: ${fileProblem(cause)}`);
  }
}

/** Fills what `given` leaves unset from the named context, or else from the selected one. */
export async function withContext(
  given: ConnectionSettings,
  named: string | undefined,
  env: Environment,
): Promise<ConnectionSettings> {
  const home = env("HOME") ?? env("USERPROFILE") ?? "";
  const folder = `${env("XDG_CONFIG_HOME") ?? `${home}/.config`}/nats`;
  const name = named ?? (await readIfThere(`${folder}/context.txt`))?.trim();
  if (!name) return given;
  const path = /\.json$/i.test(name) ? name : `${folder}/context/${name}.json`;
  const text = await readIfThere(path);
  if (text === undefined) {
    const which = printable(name) === name ? `${quote(name)}: ${path} does not exist` : printable(name);
    throw new BridgeError("usage", `no context ${which}`, {
      hint: phrase`Name another with ${option("context")}, or use ${option("no-context")}.`,
    });
  }
  const context = parseObject(text);
  if (!context) throw new BridgeError("usage", `the context ${path} is not a valid JSON object`);
  const unsupported = (what: string): BridgeError =>
    new BridgeError("usage", `the context ${quote(name)} uses ${what}, which is not supported`, {
      hint: phrase`Give the connection with flags, and add ${option("no-context")}.`,
    });
  for (const field of UNSUPPORTED) if (context[field]) throw unsupported(field);

  const settings = { ...given, tls_first: given.tls_first || context.tls_first === true };
  for (const field of TEXTS) {
    const value = context[field];
    if (settings[field] || typeof value !== "string" || value === "") continue;
    const scheme = /^(?:nsc|op):\/\//i.exec(value);
    if (scheme) throw unsupported(`${scheme[0]} for ${field}`);
    settings[field] = (PATHS as readonly string[]).includes(field) ? expandPath(value, env) : value;
  }
  return settings;
}

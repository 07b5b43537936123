// The `nats` CLI's saved contexts: where they are, and what they say of the broker.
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

/** The folder that holds each program's settings. */
export function configFolder(env: Environment): string {
  return env("XDG_CONFIG_HOME") ?? `${env("HOME") ?? env("USERPROFILE") ?? ""}/.config`;
}

/** The file that names the selected context. */
export function selectionPath(env: Environment): string {
  return `${configFolder(env)}/nats/context.txt`;
}

/** The name of the selected context, if there is one. */
export async function selectedContext(env: Environment): Promise<string | undefined> {
  return (await readIfThere(selectionPath(env)))?.trim() || undefined;
}

/** True if a context is given as the path of its file, and not by name. */
export function isContextFile(given: string): boolean {
  return /\.json$/i.test(given);
}

/** True for a name that `nats` takes, and that can lead to no other folder. */
export function isContextName(name: string): boolean {
  return name !== "" && name === name.trim() && !/\.\.|[/\\\p{Cc}]/u.test(name) && !isContextFile(name);
}

/** Where a program keeps its part of a context. It throws for a name that is not valid. */
export function contextPath(program: "nats" | "natsbridge", name: string, env: Environment): string {
  if (isContextName(name)) return `${configFolder(env)}/${program}/context/${name}.json`;
  throw new BridgeError("usage", `invalid context name ${quote(printable(name))}`, {
    hint: "A name holds no slash or .., and does not end in .json.",
  });
}

/** The keys in one part of a context, or undefined if there is no such file. */
export async function readContextFile(path: string): Promise<Record<string, unknown> | undefined> {
  const text = await readIfThere(path);
  if (text === undefined) return undefined;
  const fields = parseObject(text);
  if (!fields) throw new BridgeError("usage", `the context ${path} is not a valid JSON object`);
  return fields;
}

/** The keys of the `nats` context with this name or path, which must exist. */
export async function readContext(name: string, env: Environment): Promise<Record<string, unknown>> {
  const path = isContextFile(name) ? name : contextPath("nats", name, env);
  const context = await readContextFile(path);
  if (context) return context;
  const which = printable(name) === name ? `${quote(name)}: ${path} does not exist` : printable(name);
  throw new BridgeError("usage", `no context ${which}`, {
    hint: phrase`Name another with ${option("context")}, or use ${option("no-context")}.`,
  });
}

/** Fills what `given` leaves unset from a context. */
export function withContext(
  given: ConnectionSettings,
  name: string,
  context: Record<string, unknown>,
  env: Environment,
): ConnectionSettings {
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

// A context has two parts: the broker's, which `nats` shares, and natsbridge's own, which holds flags by name.
import type { Environment } from "../../common/environment.ts";
import { redact } from "../../common/urls.ts";
import {
  configFolder,
  contextPath,
  isContextFile,
  isContextName,
  readContext,
  readContextFile,
  selectedContext,
} from "../../nats/connect/context.ts";
import { expandPath, readSecret } from "../../nats/secrets.ts";
import { describeServers } from "../../nats/settings.ts";
import type { Arguments } from "./arguments.ts";

/** What stands in the place of a secret. */
export const HIDDEN = "(hidden)";

/** The contexts' names, in order. */
export async function contextNames(env: Environment): Promise<string[]> {
  try {
    const entries = await Array.fromAsync(Deno.readDir(`${configFolder(env)}/nats/context`));
    const files = entries.filter(({ name, isDirectory }) => name.endsWith(".json") && !isDirectory);
    return files.map(({ name }) => name.slice(0, -".json".length)).filter(isContextName).sort();
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return [];
    throw error;
  }
}

/** The values in natsbridge's own part of a context. One that is given as a file has no such part. */
export async function savedFlags(name: string, env: Environment): Promise<Record<string, string[]>> {
  const own = isContextFile(name) ? undefined : await readContextFile(contextPath("natsbridge", name, env));
  return Object.fromEntries(
    Object.entries(own ?? {}).map((
      [flag, value],
    ) => [flag, [value ?? []].flat().map(String).filter(Boolean)]),
  );
}

/** True if a flag or a variable names a store other than the saved one. The saved token is not for that store. */
export function namesOtherStore(args: Arguments, saved: Record<string, string[]>): boolean {
  const trimmed = (url: string | undefined): string | undefined => url?.replace(/\/+$/, "");
  const named = args.text("store");
  return named !== undefined && trimmed(named) !== trimmed(saved.store?.at(-1));
}

/** Gives `args` the named or selected context, and the broker's certificate authority. */
export async function loadSetup(args: Arguments, env: Environment): Promise<void> {
  const name = args.has("no-context") ? undefined : args.text("context") ?? await selectedContext(env);
  if (name) {
    const broker = await readContext(name, env);
    const flags = await savedFlags(name, env);
    if (namesOtherStore(args, flags)) delete flags["store-token"];
    args.context = { name, broker, flags };
  }
  const saved = args.context?.broker.ca;
  const ca = args.text("tlsca") ?? (typeof saved === "string" && expandPath(saved, env));
  // An authority that cannot be read is reported on connecting, since a command may not need the broker.
  const pem = ca ? await readSecret(ca, "certificate authority", env).catch(() => "") : "";
  if (pem.includes("-----BEGIN CERTIFICATE-----")) args.authority = pem;
}

/** Servers' URLs, without their logins. One that is not valid may be a secret. */
export function shownServers(urls: string | undefined): string {
  try {
    return describeServers(urls);
  } catch {
    return HIDDEN;
  }
}

/** A store's URL, without its login. An @ that is left over ends a password with a stray character. */
export function shownStore(url: string): string {
  return /[/?#].*@/.test(url.replace("://", "")) ? HIDDEN : redact(url);
}

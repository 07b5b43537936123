// Where a secret is kept, in the forms that the `nats` CLI reads: a path, `file://PATH`, `env://NAME`, or `data:`.
import type { Environment } from "../common/environment.ts";
import { BridgeError, reason } from "../common/errors.ts";
import { fromBase64 } from "../envelope/base64.ts";
import { decodeText } from "../payload/text.ts";

/** A key, a JWT, a PEM block, JSON, or a URL with a login: anything that a name or a path is unlikely to be. */
const SECRET_LIKE = /[A-Za-z0-9+=]{24}|-----|[\p{Cc}"{@]|\w\w:|^.{200}/u;

/** What the user gave as a name or a path, unless it may be the secret itself. */
export function printable(given: string): string {
  return SECRET_LIKE.test(given) ? "(not shown, as it may be a secret)" : given;
}

/** Expands a leading `~`, and `$NAME`. */
export function expandPath(path: string, env: Environment): string {
  return path
    .replace(/^~(?=$|[/\\])/, () => env("HOME") ?? env("USERPROFILE") ?? "")
    .replace(/\$(?:\{(\w+)\}|(\w+))/g, (_, braced, bare) => env(braced ?? bare) ?? "");
}

/** Why a file could not be read. The runtime's own words may quote the path. */
export function fileProblem(cause: unknown): string {
  return /\(os error \d+\)/.test(String(cause).split(": ").slice(0, 2).join()) ? reason(cause) : "unreadable";
}

/** The text that `source` names. One with no scheme is a path. */
export async function readSecret(source: string, what: string, env: Environment): Promise<string> {
  const [, scheme = "", rest = source] = /^(data:|(?:file|env|nsc|op):\/\/)(.*)/is.exec(source) ?? [];
  const fail = (problem: string, hint?: string): never => {
    throw new BridgeError("usage", `cannot read the ${what}${problem}`, { hint });
  };
  switch (scheme.toLowerCase()) {
    case "data:": {
      const base64 = /^[^,]*;\s*base64[^,]*,(.*)/s.exec(rest)?.[1];
      const bytes = base64 === undefined ? undefined : fromBase64(base64.replace(/\s/g, ""));
      if (!bytes) return fail(": what is embedded is not of the form data:;base64,…");
      return await decodeText(bytes);
    }
    case "env://": {
      const value = /^[^=\0]+$/.test(rest) ? env(rest) : undefined;
      if (!value) return fail(`: the variable ${printable(rest)} is not set`);
      return value;
    }
    case "nsc://":
    case "op://":
      return fail(`: ${scheme} is not supported`, "Put it in a file, or in a variable named by env://NAME.");
  }
  const path = scheme ? expandPath(rest, env) : rest;
  try {
    return await decodeText(await Deno.readFile(path));
  } catch (cause) {
    return fail(
      ` file ${printable(path)}: ${fileProblem(cause)}`,
      "It takes a path, file://PATH, env://NAME or data:;base64,…, and not the secret itself.",
    );
  }
}

/** A password, a token or the like: `value` itself, unless it has one of the schemes. */
export async function readLiteral(
  value: string | undefined,
  what: string,
  env: Environment,
): Promise<string | undefined> {
  if (!value || !/^(?:file:\/\/|env:\/\/|data:[^,]*;\s*base64)/i.test(value)) return value;
  return (await readSecret(value, what, env)).replace(/[\r\n]+$/, "");
}

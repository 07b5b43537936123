// What differs between platforms, for `serve` and for the command line's own files.
import type { Environment } from "../common/environment.ts";

/** True where the `nats-server` of the npm package runs. */
export const RUNS_PACKAGED_BROKER: boolean = Deno.build.os === "linux" && Deno.build.arch === "x86_64";

/** True in a compiled binary, whose embedded files can be read but not run. */
export const IS_COMPILED: boolean = Deno.build.standalone;

/** True where a file's name must also follow Windows's rules, such as not being `CON`. */
export const WINDOWS_FILE_NAMES: boolean = Deno.build.os === "windows";

/** True where opening /dev/stdin opens its file anew. Elsewhere the new handle shares stdin's position. */
export const STDIN_OPENS_ANEW: boolean = Deno.build.os === "linux";

/** The start of a path up to and including its last separator, which is empty for a bare name. */
export function folderPrefixOf(path: string): string {
  const prefix = Deno.build.os === "windows" ? /^.*[/\\]/s : /^.*\//s;
  return prefix.exec(path)?.[0] ?? "";
}

/** Where programs keep a user's data. */
export function userDataFolder(env: Environment): string {
  const chosen = env("XDG_DATA_HOME");
  if (chosen) return chosen;
  const home = env("HOME") ?? ".";
  if (Deno.build.os === "darwin") return `${home}/Library/Application Support`;
  const local = Deno.build.os === "windows" ? env("LOCALAPPDATA") : undefined;
  return local ?? `${home}/.local/share`;
}

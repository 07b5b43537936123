// What differs between platforms, for `serve` and for the command line's own files.
import type { Environment } from "../common/environment.ts";

/** The release of the `nats-server` that ships inside. */
export const PACKAGED_BROKER_VERSION = "2.14.0";

/** Where that lies, beside the bundle. A package may hold those of several platforms. */
export const PACKAGED_BROKER: string = `bin/${Deno.build.target}/nats-server${
  Deno.build.os === "windows" ? ".exe" : ""
}`;

/** The one command that installs a broker on a platform. Distributions' own are often too old. */
export function brokerInstallCommand(target: string = Deno.build.target): string {
  if (target.includes("darwin")) return "brew install nats-server";
  if (target.includes("windows")) return "scoop install nats-server";
  const release = `v${PACKAGED_BROKER_VERSION}`;
  const name = `nats-server-${release}-linux-${target.startsWith("aarch64") ? "arm64" : "amd64"}`;
  const url = `https://github.com/nats-io/nats-server/releases/download/${release}/${name}.tar.gz`;
  return `curl -fsSL ${url} | sudo tar -xzC /usr/local/bin --strip-components 1 ${name}/nats-server`;
}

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

/** Where natsbridge keeps what it can make again, as the self-unpacking file does. Undefined for a user with no home. */
export function userCacheFolder(env: Environment): string | undefined {
  const local = Deno.build.os === "windows" ? env("LOCALAPPDATA") : undefined;
  const home = env("HOME");
  return env("NATSBRIDGE_CACHE_DIR") ?? env("XDG_CACHE_HOME") ?? local ?? (home && `${home}/.cache`);
}

/** Where programs keep what they must remember between runs. Undefined for a user with no home. */
export function userStateFolder(env: Environment): string | undefined {
  const local = Deno.build.os === "windows" ? env("LOCALAPPDATA") : undefined;
  const home = env("HOME");
  return env("XDG_STATE_HOME") ?? local ?? (home && `${home}/.local/state`);
}

/** True if a file with this mode can be run. Windows has no modes. */
export function isExecutable(mode: number | null): boolean {
  return Deno.build.os === "windows" || ((mode ?? 0) & 0o111) !== 0;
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

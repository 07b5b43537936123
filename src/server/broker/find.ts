import { basename, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { toText } from "../../common/bytes.ts";
import type { Environment } from "../../common/environment.ts";
import { BridgeError, isOutOfDescriptors, reason } from "../../common/errors.ts";
import {
  brokerInstallCommand,
  IS_COMPILED,
  isExecutable,
  PACKAGED_BROKER,
  PACKAGED_BROKER_VERSION,
  userCacheFolder,
} from "../../os/platform.ts";
import { writeWholeFile } from "../../os/whole_file.ts";

/** The version that a `nats-server` reports, or undefined if it does not run. */
async function versionOf(program: string): Promise<number[] | undefined> {
  try {
    const signal = AbortSignal.timeout(10_000);
    const { stdout } = await new Deno.Command(program, { args: ["--version"], stdin: "null", signal })
      .output();
    return /v(\d+)\.(\d+)/.exec(toText(stdout))?.slice(1).map(Number);
  } catch (cause) {
    if (isOutOfDescriptors(cause)) {
      throw new BridgeError("other", `cannot run ${program}: ${reason(cause)}`, { cause });
    }
    return undefined;
  }
}

/** The `nats-server` to run: the one named, else a recent one on PATH, else the packaged one. */
export async function findBroker(env: Environment, data: string): Promise<string> {
  const named = env("NATSBRIDGE_NATS_SERVER");
  if (named) return named;
  const [major, minor] = await versionOf("nats-server") ?? [0, 0];
  if (major > 2 || (major === 2 && minor >= 10)) return "nats-server";
  const packaged = await packagedBroker(userCacheFolder(env) ?? data);
  if (packaged) return packaged;
  const problem = major > 0
    ? `the nats-server on PATH is ${major}.${minor}, and serve needs 2.10`
    : "no nats-server was found";
  throw new BridgeError("other", problem, {
    hint: `Name one in NATSBRIDGE_NATS_SERVER, or install one: ${brokerInstallCommand()}`,
  });
}

async function packagedBroker(cache: string): Promise<string | undefined> {
  const path = fileURLToPath(new URL(PACKAGED_BROKER, import.meta.url));
  const info = await Deno.stat(path).catch(() => undefined);
  if (!info) return undefined;
  if (!IS_COMPILED && isExecutable(info.mode)) return path;
  // Inside a compiled binary, or stripped of its mode by a package manager, it cannot be run where it is.
  const folder = resolve(cache, "natsbridge", `nats-server-${PACKAGED_BROKER_VERSION}-${info.size}`);
  const copy = join(folder, basename(path));
  if ((await Deno.stat(copy).catch(() => undefined))?.size === info.size) return copy;
  try {
    await Deno.mkdir(folder, { recursive: true, mode: 0o700 });
    await writeWholeFile(copy, await Deno.readFile(path), {
      name: () => `${copy}.${Deno.pid}`,
      overwrite: true,
      mode: 0o755,
    });
  } catch (cause) {
    throw new BridgeError("other", `cannot copy nats-server to ${folder}: ${reason(cause)}`, { cause });
  }
  return copy;
}

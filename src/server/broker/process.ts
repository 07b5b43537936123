// Finding a `nats-server`, and running it.
import { basename, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { toText } from "../../common/bytes.ts";
import type { Environment } from "../../common/environment.ts";
import { BridgeError, isOutOfDescriptors, reason } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import { abortable, after, deadline, markHandled } from "../../common/wait.ts";
import {
  brokerInstallCommand,
  IS_COMPILED,
  isExecutable,
  PACKAGED_BROKER,
  PACKAGED_BROKER_VERSION,
  userCacheFolder,
} from "../../os/platform.ts";
import { type ChildStatus, statusOf } from "../../os/processes.ts";
import { startWatchdog } from "../../os/watchdog.ts";
import { removeQuietly, writeWholeFile } from "../../os/whole_file.ts";
import { splitLines } from "../../payload/lines.ts";
import { type BrokerOptions, type Configuration, configuration } from "./config.ts";
import { BrokerLog } from "./log.ts";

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

/** How long the broker may take to read its streams at the start. */
const START_TIMEOUT = 10 * 60_000;
/** How long it may take to write them at the end. */
const STOP_TIMEOUT = 10_000;
const RELOAD_TIMEOUT = 30_000;

/** Has the configuration in a file until the result is disposed of. Every user could read it in a process's arguments. */
function configFile(data: string, { text }: Configuration): Disposable & { path: string } {
  const path = join(data, "nats-server.conf");
  try {
    Deno.writeTextFileSync(path, text, { mode: 0o600 });
  } catch (cause) {
    removeQuietly(path);
    throw new BridgeError("other", `cannot write ${path}: ${reason(cause)}`, { cause });
  }
  return { path, [Symbol.dispose]: () => removeQuietly(path) };
}

function spawn(program: string, file: string): Deno.ChildProcess {
  try {
    const stdio = { stdin: "null", stdout: "null", stderr: "piped" } as const;
    // Detached, so that Ctrl-C reaches `serve` alone, which then stops things in order.
    return new Deno.Command(program, { args: ["-c", file], ...stdio, detached: true }).spawn();
  } catch (cause) {
    throw new BridgeError("other", `cannot run the broker ${program}: ${reason(cause)}`, { cause });
  }
}

/** One run of `nats-server`. */
export class BrokerProcess {
  readonly log: BrokerLog;
  /** Rejects when the broker ends. */
  readonly ended: Promise<never>;
  #stopWatchdog: (() => Promise<void>) | undefined;
  /** Resolves when both the broker and its watchdog have gone. */
  #gone: Promise<void>;

  /** Starts a `nats-server` with JetStream in `data`, and waits until it takes clients. */
  static async start(program: string, data: string, options: BrokerOptions): Promise<BrokerProcess> {
    const config = configuration(data, options);
    using file = configFile(data, config);
    const broker = new BrokerProcess(spawn(program, file.path), config, data, options);
    const cancel = after(START_TIMEOUT, () => broker.#kill("SIGKILL"));
    try {
      broker.#stopWatchdog = startWatchdog(broker.child.pid, "the broker");
      await abortable(Promise.race([broker.log.ready, broker.ended]), options.signal);
      return broker;
    } catch (error) {
      await broker.stop();
      throw error;
    } finally {
      cancel();
    }
  }

  private constructor(
    private readonly child: Deno.ChildProcess,
    readonly config: Configuration,
    private readonly data: string,
    private readonly options: BrokerOptions,
  ) {
    this.log = new BrokerLog(options);
    const status = statusOf(child);
    this.#gone = status.then(() => this.#stopWatchdog?.());
    this.ended = markHandled(this.#followLog(status));
  }

  /** Has the broker read its certificate and the operator's settings again. If that throws, it goes on as it was. */
  async reload(): Promise<void> {
    using _file = configFile(this.data, configuration(this.data, this.options));
    const reloaded = this.log.nextReload();
    this.#kill("SIGHUP");
    const late = (): Error => new BridgeError("broker", "the broker does not say that it has reloaded");
    const refusal = await deadline(Promise.race([reloaded, this.ended]), RELOAD_TIMEOUT, late);
    if (refusal) throw new BridgeError("broker", `the broker refuses its new settings: ${refusal}`);
  }

  /** Ends the broker, and waits until it has gone. */
  async stop(): Promise<void> {
    this.log.close();
    this.#kill("SIGTERM");
    const cancel = after(STOP_TIMEOUT, () => this.#kill("SIGKILL"));
    await this.#gone.finally(cancel);
  }

  #kill(signal: Deno.Signal): void {
    try {
      this.child.kill(signal);
    } catch {
      // It has ended already.
    }
  }

  /** Passes on the broker's log until the broker ends, and then throws why it did. */
  async #followLog(status: Promise<ChildStatus>): Promise<never> {
    for await (const lines of splitLines(this.child.stderr)) {
      for (const { bytes } of lines) this.log.readLine(toText(bytes));
    }
    const { code, signal } = await status;
    const why = this.log.fatalError ?? signal ?? `exit status ${code}`;
    const hint = /already in use/.test(why)
      ? phrase`Choose another port, 0 for a free one, or ${option("no-broker")}.`
      : undefined;
    throw new BridgeError("broker", `the broker stopped: ${why}`, { hint });
  }
}

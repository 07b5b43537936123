import { join } from "node:path";
import { toText } from "../common/bytes.ts";
import { BridgeError, reason } from "../common/errors.ts";
import { type ChildStatus, POSIX_SHELL, statusOf } from "../os/processes.ts";
import { option, phrase } from "../common/phrase.ts";
import { abortable, after, markHandled } from "../common/wait.ts";
import { splitLines } from "../payload/lines.ts";
import { BrokerLog, type Ports } from "./broker_log.ts";
import { type BrokerOptions, configuration } from "./broker_config.ts";

/** A `nats-server` that is ready. */
export interface BrokerProcess {
  /** The ports that it got. */
  ports: Ports;
  /** The most bytes that its streams may take. */
  maxStorage: number | undefined;
  /** Resolves, with its own words, once it has given up writing a stream or all of them. */
  writeFailure: Promise<string>;
  /** Rejects when it ends. */
  ended: Promise<never>;
  /** Ends it, and waits until it has gone. */
  stop(): Promise<void>;
}

/** How long it may take to read its streams at the start. */
const START_TIMEOUT = 10 * 60_000;
/** How long it may take to write them at the end. */
const STOP_TIMEOUT = 10_000;

/** A shell that ends the broker if this process dies without doing so, as it does on SIGKILL. */
function startWatchdog(pid: number): () => Promise<void> {
  if (!POSIX_SHELL) return () => Promise.resolve();
  const shell = run(POSIX_SHELL, `${POSIX_SHELL}, which watches over the broker`, {
    args: ["-c", 'read done || kill "$0"', String(pid)],
    stdin: "piped",
    stderr: "null",
  });
  const ended = statusOf(shell);
  return async () => {
    const writer = shell.stdin.getWriter();
    await writer.write(new Uint8Array([0x0a])).then(() => writer.close()).catch(() => {});
    await ended;
  };
}

function run(program: string, label: string, options: Deno.CommandOptions): Deno.ChildProcess {
  try {
    // Detached, so that Ctrl-C reaches `serve` alone, which then stops things in order.
    return new Deno.Command(program, { ...options, stdout: "null", detached: true }).spawn();
  } catch (cause) {
    throw new BridgeError("other", `cannot run ${label}: ${reason(cause)}`, { cause });
  }
}

/** Passes on the broker's log until the broker ends, and then throws why it did. */
async function followLog(
  child: Deno.ChildProcess,
  status: Promise<ChildStatus>,
  log: BrokerLog,
): Promise<never> {
  for await (const lines of splitLines(child.stderr)) {
    for (const { bytes } of lines) log.readLine(toText(bytes));
  }
  const { code, signal } = await status;
  const why = log.fatalError ?? signal ?? `exit status ${code}`;
  const hint = /already in use/.test(why)
    ? phrase`Choose another port, 0 for a free one, or ${option("no-broker")}.`
    : undefined;
  throw new BridgeError("broker", `the broker stopped: ${why}`, { hint });
}

async function launch(program: string, config: string, options: BrokerOptions): Promise<BrokerProcess> {
  const log = new BrokerLog(options);
  const child = run(program, `the broker ${program}`, {
    args: ["-c", config],
    stdin: "null",
    stderr: "piped",
  });
  const status = statusOf(child);
  let running = true;
  let stopWatchdog = (): Promise<void> => Promise.resolve();
  const gone = status.then(() => {
    running = false;
    return stopWatchdog();
  });
  const kill = (signal: Deno.Signal): void => {
    try {
      if (running) child.kill(signal);
    } catch {
      // It has just ended.
    }
  };
  const stop = async (): Promise<void> => {
    log.close();
    kill("SIGTERM");
    const cancel = after(STOP_TIMEOUT, () => kill("SIGKILL"));
    await gone.finally(cancel);
  };

  const ended = markHandled(followLog(child, status, log));
  const cancel = after(START_TIMEOUT, () => kill("SIGKILL"));
  try {
    stopWatchdog = startWatchdog(child.pid);
    await abortable(Promise.race([log.ready, ended]), options.signal);
    return { ports: log.ports, maxStorage: log.maxStorage, writeFailure: log.writeFailure, ended, stop };
  } catch (error) {
    await stop();
    throw error;
  } finally {
    cancel();
  }
}

/** Starts a `nats-server` with JetStream in `data`, and waits until it takes clients. */
export async function startBroker(
  program: string,
  data: string,
  options: BrokerOptions,
): Promise<BrokerProcess> {
  // In a file, because every user can read a process's arguments.
  const config = join(data, "nats-server.conf");
  try {
    await Deno.writeTextFile(config, configuration(data, options), { mode: 0o600 }).catch((cause) => {
      throw new BridgeError("other", `cannot write ${config}: ${reason(cause)}`, { cause });
    });
    return await launch(program, config, options);
  } finally {
    // There is none if it could not be made.
    await Deno.remove(config).catch(() => {});
  }
}

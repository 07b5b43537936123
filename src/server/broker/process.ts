import { join } from "node:path";
import { toText } from "../../common/bytes.ts";
import { BridgeError, reason } from "../../common/errors.ts";
import { type ChildStatus, statusOf } from "../../os/processes.ts";
import { startWatchdog } from "../../os/watchdog.ts";
import { option, phrase } from "../../common/phrase.ts";
import { abortable, after, deadline, markHandled } from "../../common/wait.ts";
import { uuid } from "../../common/uuid.ts";
import { removeQuietly } from "../../os/whole_file.ts";
import { splitLines } from "../../payload/lines.ts";
import { BrokerLog, type Ports } from "./log.ts";
import { type BrokerOptions, configuration } from "./config.ts";

/** A `nats-server` that is ready. */
export interface BrokerProcess {
  /** The ports that it got. */
  ports: Ports;
  /** The most bytes that its streams may take. */
  maxStreamBytes: number | undefined;
  /** The URL under which it has its reports, if it has a monitoring port. */
  monitor: string | undefined;
  /** True if the operator's settings say who may log in. */
  hasLogins: boolean;
  /** Resolves, with its own words, once it has given up writing a stream or all of them. */
  writeFailure: Promise<string>;
  /** Rejects when it ends. */
  ended: Promise<never>;
  /** Has it read its certificate and the operator's settings again. If that throws, it goes on as it was. */
  reload(): Promise<void>;
  /** Ends it, and waits until it has gone. */
  stop(): Promise<void>;
}

interface Launched extends Pick<BrokerProcess, "ended" | "stop"> {
  log: BrokerLog;
  kill(signal: Deno.Signal): void;
}

/** How long it may take to read its streams at the start. */
const START_TIMEOUT = 10 * 60_000;
/** How long it may take to write them at the end. */
const STOP_TIMEOUT = 10_000;
const RELOAD_TIMEOUT = 30_000;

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

async function launch(program: string, file: string, options: BrokerOptions): Promise<Launched> {
  const log = new BrokerLog(options);
  const child = run(program, `the broker ${program}`, {
    args: ["-c", file],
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
    stopWatchdog = startWatchdog(child.pid, "the broker");
    await abortable(Promise.race([log.ready, ended]), options.signal);
    return { log, ended, kill, stop };
  } catch (error) {
    await stop();
    throw error;
  } finally {
    cancel();
  }
}

async function reload({ log, ended, kill }: Launched): Promise<void> {
  const outcome = log.nextReload();
  kill("SIGHUP");
  const late = (): Error => new BridgeError("broker", "the broker does not say that it has reloaded");
  const refusal = await deadline(Promise.race([outcome, ended]), RELOAD_TIMEOUT, late);
  if (refusal) throw new BridgeError("broker", `the broker refuses its new settings: ${refusal}`);
}

/** Has the configuration in a file for as long as `use` takes. Every user could read it in a process's arguments. */
async function withFile<T>(data: string, text: string, use: (file: string) => Promise<T>): Promise<T> {
  const file = join(data, "nats-server.conf");
  try {
    await Deno.writeTextFile(file, text, { mode: 0o600 }).catch((cause) => {
      throw new BridgeError("other", `cannot write ${file}: ${reason(cause)}`, { cause });
    });
    return await use(file);
  } finally {
    removeQuietly(file);
  }
}

/** Starts a `nats-server` with JetStream in `data`, and waits until it takes clients. */
export async function startBroker(
  program: string,
  data: string,
  options: BrokerOptions,
): Promise<BrokerProcess> {
  const monitorSecret = uuid();
  const { text, monitorPath, hasLogins } = configuration(data, options, monitorSecret);
  const launched = await withFile(data, text, (file) => launch(program, file, options));
  const { log, ended, stop } = launched;
  return {
    ports: log.ports,
    maxStreamBytes: log.maxStreamBytes,
    monitor: log.monitor && [log.monitor, monitorPath].filter(Boolean).join("/"),
    hasLogins,
    writeFailure: log.writeFailure,
    ended,
    reload: async () =>
      await withFile(data, configuration(data, options, monitorSecret).text, () => reload(launched)),
    stop,
  };
}

import { join } from "node:path";
import { toText } from "../common/bytes.ts";
import { BridgeError, reason } from "../common/errors.ts";
import { POSIX_SHELL, statusOf } from "../os/processes.ts";
import type { Reporter } from "../common/reporter.ts";
import { abortable, after, markHandled } from "../common/wait.ts";
import { splitLines } from "../payload/lines.ts";
import { BrokerLog, type Ports } from "./broker_log.ts";
import { remoteOf, type Upstream } from "./edge/upstream.ts";
import { brokerOrigins } from "./origins.ts";

/** How to run the broker. */
export interface BrokerOptions {
  /** The address to listen on. */
  host: string;
  /** The client port, or 0 for a free one. */
  port: number;
  /** The MQTT port, or 0 for a free one. Default: no MQTT. */
  mqttPort?: number;
  /** The WebSocket port, or 0 for a free one. Default: none. */
  wsPort?: number;
  /** The port for leaf nodes, or 0 for a free one. Default: none. */
  leafPort?: number;
  /** The system to join as a leaf node. Default: none. */
  upstream?: Upstream;
  /** The JetStream domain, which also names the server. Default: none. */
  domain?: string;
  /** The origins of the web pages that may connect. */
  origins: readonly string[];
  /** What clients must log in with. Default: nothing. */
  token?: string;
  /** The most bytes that streams may take. Default: the broker's choice, by the free space. */
  maxStorage?: number;
  /** Hears the broker's log. */
  reporter: Reporter;
  /** Cancels the start. */
  signal: AbortSignal;
}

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

function configuration(data: string, options: BrokerOptions): string {
  const { host, port, mqttPort, wsPort, leafPort, upstream, domain, origins, token } = options;
  return JSON.stringify(
    {
      // A hub takes two leaves of one name for the same one.
      server_name: domain ?? "natsbridge",
      host,
      port: port || -1,
      jetstream: { store_dir: data, domain, max_file_store: options.maxStorage },
      leafnodes: {
        ...leafPort !== undefined && { host, port: leafPort || -1 },
        // Release 2.10 does not ask a leaf for the server's own token.
        ...leafPort !== undefined && token && { authorization: { user: "edge", password: token } },
        ...upstream && { remotes: [remoteOf(upstream)] },
      },
      // By default a link that has died in silence is missed only after six minutes.
      ...upstream && { ping_interval: "20s" },
      ...token && { authorization: { token } },
      ...mqttPort !== undefined && { mqtt: { host, port: mqttPort || -1 } },
      ...wsPort !== undefined &&
        { websocket: { host, port: wsPort || -1, no_tls: true, allowed_origins: brokerOrigins(origins) } },
    },
    null,
    1,
  );
}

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

async function launch(program: string, config: string, options: BrokerOptions): Promise<BrokerProcess> {
  const log = new BrokerLog(options);
  const child = run(program, `the broker ${program}`, {
    args: ["-c", config],
    stdin: "null",
    stderr: "piped",
  });
  const status = statusOf(child);
  let running = true;
  let dismissWatchdog = (): Promise<void> => Promise.resolve();
  const gone = status.then(() => {
    running = false;
    return dismissWatchdog();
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

  const ended = markHandled((async (): Promise<never> => {
    for await (const lines of splitLines(child.stderr)) {
      for (const { bytes } of lines) log.hear(toText(bytes));
    }
    const { code, signal } = await status;
    throw new BridgeError(
      "broker",
      `the broker stopped: ${log.complaint ?? signal ?? `exit status ${code}`}`,
      {
        hint: /already in use/.test(log.complaint ?? "")
          ? "Choose another port, 0 for a free one, or --no-broker."
          : undefined,
      },
    );
  })());
  const cancel = after(START_TIMEOUT, () => kill("SIGKILL"));
  try {
    dismissWatchdog = startWatchdog(child.pid);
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

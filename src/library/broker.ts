import { type BridgeError, isKind } from "../common/errors.ts";
import { pause } from "../common/wait.ts";
import type { Broker } from "../nats/broker.ts";
import { connectBroker } from "../nats/connect/connect.ts";
import { watchHealth } from "../nats/health.ts";
import { forCaller } from "./errors.ts";
import { type CommonOptions, type Connection, tell } from "./options/common.ts";
import { type EitherCase, readOptions } from "./options/read.ts";

/** Milliseconds between tries at a first connection. */
const RETRY_DELAY = 1000;

/** Options of {@link broker_open}. */
export interface BrokerOptions extends Pick<CommonOptions, "broker_url" | "timeout" | "signal"> {
  /** Milliseconds for which to try again if the broker cannot be reached, or `Infinity`. Default: 0. */
  wait?: number;
  /** Hears `up` once it is connected, and then each change. A first `down` comes with its reason. */
  on_status?: (status: "down" | "up", error?: BridgeError) => void;
}

/** A connection for the option `nats_connection`. */
export interface OpenConnection extends Connection {
  /** Closes it, which ends the calls that use it. */
  close(): Promise<void>;
}

async function connect(options: BrokerOptions, failed: (error: unknown) => void): Promise<Broker> {
  const { broker_url: url, timeout, signal, wait = 0 } = options;
  const end = performance.now() + wait;
  for (let tries = 0;; tries++) {
    try {
      return await connectBroker({ url, timeout }, { signal });
    } catch (error) {
      if (!isKind(error, "broker") || performance.now() + RETRY_DELAY > end) throw error;
      if (tries === 0) failed(error);
    }
    await pause(RETRY_DELAY, signal);
    signal?.throwIfAborted();
  }
}

/**
 * Opens one connection for many calls, each of which would otherwise make its own. It reconnects by itself.
 *
 * ```ts ignore
 * const nats_connection = await broker_open({ wait: Infinity, on_status: console.log });
 * await smartsend("chat", [["note", "Hello", "text"]], { nats_connection });
 * ```
 */
export async function broker_open(options?: EitherCase<BrokerOptions>): Promise<OpenConnection> {
  try {
    const settings = readOptions<BrokerOptions>(options);
    const { on_status } = settings;
    const say = (status: "down" | "up", error?: unknown): void =>
      tell("on_status", () => on_status?.(status, forCaller(error) as BridgeError | undefined));
    const broker = await connect(settings, (error) => say("down", error));
    say("up");
    if (on_status) watchHealth(broker, say);
    return broker.connection;
  } catch (error) {
    throw forCaller(error);
  }
}

// After one failed write, as on a full disk, the broker runs on but never writes that stream again. Only a restart
// makes it read the stream anew.
import { BridgeError, within } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import { formatDuration } from "../../common/units.ts";
import { abortable, markHandled, pause } from "../../common/wait.ts";
import { hasSpace } from "../data_folder.ts";
import type { BrokerOptions } from "./config.ts";
import type { Ports } from "./log.ts";
import { BrokerProcess } from "./process.ts";

/** The free space that a restart waits for, and the milliseconds between looks at it. */
const FREE_SPACE = MiB;
const SPACE_INTERVAL = 1000;
/** More restarts than this within the period show that restarting does not help. */
const MOST_RESTARTS = 3;
const RESTART_PERIOD = 60_000;

/** Runs the broker, and restarts it on the same ports when it can write again after a failure. */
export class BrokerSupervisor implements AsyncDisposable {
  readonly ports: Ports;
  /** Rejects if the broker ends by itself, or cannot be brought back. */
  readonly failed: Promise<never>;
  /** False from a failed write until the restart. */
  healthy = true;
  #program: string;
  #data: string;
  #options: BrokerOptions;
  #broker: BrokerProcess;
  #stopping = new AbortController();
  #restartTimes: number[] = [];

  /** Starts a `nats-server` with JetStream in `data`, and waits until it takes clients. */
  static async start(program: string, data: string, options: BrokerOptions): Promise<BrokerSupervisor> {
    return new BrokerSupervisor(program, data, options, await BrokerProcess.start(program, data, options));
  }

  private constructor(program: string, data: string, options: BrokerOptions, broker: BrokerProcess) {
    this.ports = broker.log.ports;
    this.#program = program;
    this.#data = data;
    this.#broker = broker;
    // Left to itself, the broker would limit its streams by the little space that is free at the restart.
    this.#options = {
      ...options,
      ...broker.log.ports,
      maxStreamBytes: broker.log.maxStreamBytes,
      signal: this.#stopping.signal,
    };
    this.failed = markHandled(this.#supervise());
  }

  /** True if the operator's settings say who may log in. */
  get hasLogins(): boolean {
    return this.#broker.config.hasLogins;
  }

  /** Has the broker read its certificate and the operator's settings again. */
  async reload(): Promise<void> {
    // A restart reads them anyway, and writes the same file.
    if (this.healthy) await this.#broker.reload();
  }

  /** The URL under which the broker has its reports. It throws if there are none to be had now. */
  monitorUrl(): string {
    const { log, config } = this.#broker;
    if (!this.healthy) throw new Error("it cannot store messages");
    if (!log.monitor) throw new Error("it has no monitoring port");
    return config.monitorPath ? `${log.monitor}/${config.monitorPath}` : log.monitor;
  }

  /** Ends the broker, and waits until it has gone. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#stopping.abort();
    // A restart may be under way.
    await this.failed.catch(() => {});
    await this.#broker.stop();
  }

  async #supervise(): Promise<never> {
    const { reporter, signal } = this.#options;
    while (true) {
      const { log, ended } = this.#broker;
      const failure = await abortable(Promise.race([log.writeFailure, ended]), signal);
      this.healthy = false;
      this.#countRestart(failure);
      reporter.notice(
        `the broker cannot store messages; it will be restarted once ${this.#data} can be written`,
      );
      await Promise.race([this.#waitForSpace(), ended]);
      await this.#broker.stop();
      signal.throwIfAborted();
      this.#broker = await BrokerProcess.start(this.#program, this.#data, this.#options).catch((error) => {
        throw within("cannot restart the broker", error);
      });
      this.healthy = true;
      reporter.notice("the broker has been restarted; streams that were kept in memory are gone");
    }
  }

  #countRestart(failure: string): void {
    const now = performance.now();
    this.#restartTimes = [...this.#restartTimes.filter((time) => now - time < RESTART_PERIOD), now];
    if (this.#restartTimes.length <= MOST_RESTARTS) return;
    const tried = `${MOST_RESTARTS} restarts in ${formatDuration(RESTART_PERIOD)}`;
    throw new BridgeError("broker", `the broker cannot store messages after ${tried}: ${failure}`, {
      hint: `Check the free space and the permissions of ${this.#data}.`,
    });
  }

  async #waitForSpace(): Promise<void> {
    const { signal } = this.#options;
    do {
      await pause(SPACE_INTERVAL, signal);
      signal.throwIfAborted();
    } while (!await hasSpace(this.#data, FREE_SPACE));
  }
}

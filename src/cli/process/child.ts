// Commands that natsbridge runs, ended together with whatever they start.
import { pause } from "../../common/wait.ts";
import {
  type ChildStatus,
  HAS_PROCESS_GROUPS,
  onlyZombiesIn,
  signalChild,
  statusOf,
} from "../../os/processes.ts";
import type { Program } from "./program.ts";

/** Milliseconds between looks at a process group, which double from the first to the last. */
const FIRST_INTERVAL = 5;
const LAST_INTERVAL = 100;

/** A running command. */
export class Child {
  readonly process: Deno.ChildProcess;
  /** How it ended, once it has. */
  readonly status: Promise<ChildStatus>;
  /** True once the process itself has exited, whatever it has left running. */
  exited = false;
  #leadsGroup: boolean;
  #hurry: AbortSignal;
  #released = false;
  #ending: Promise<void> | undefined;
  #forgetAtExit: () => void;

  /** Starts a command. With `group` it leads a process group, which takes it away from the terminal's signals. */
  constructor(executable: string, options: Deno.CommandOptions, group: boolean, program: Program) {
    this.#leadsGroup = group && HAS_PROCESS_GROUPS;
    this.#hurry = program.hurry;
    this.process = new Deno.Command(executable, { ...options, detached: this.#leadsGroup }).spawn();
    this.status = statusOf(this.process).finally(() => {
      this.exited = true;
    });
    this.#forgetAtExit = program.atExit(() => this.signal("SIGKILL"));
  }

  /** Sends a signal to it and to all that it started. Gives false if none of them is left. */
  signal(signal: Deno.Signal): boolean {
    if (this.#released || (this.exited && !this.#leadsGroup)) return false;
    try {
      signalChild(this.process, signal, this.#leadsGroup);
      return true;
    } catch {
      return false;
    }
  }

  /** True while it, or anything that it started, is running. */
  running(): boolean {
    if (!this.exited) return true;
    // SIGCONT does nothing to a running process, and fails once none is left.
    return this.#leadsGroup && this.signal("SIGCONT") && !onlyZombiesIn(this.process.pid);
  }

  /** Waits until nothing of it is running, but no longer than `ms` or until `stop`. */
  async finished(ms: number, stop: AbortSignal): Promise<void> {
    const end = performance.now() + ms;
    let interval = FIRST_INTERVAL;
    while (this.running() && performance.now() < end && !stop.aborted) {
      await pause(interval, stop);
      interval = Math.min(2 * interval, LAST_INTERVAL);
    }
  }

  /** Sends all of it one signal, however often this is called, and SIGKILL to what is left after `grace` ms. */
  end(signal: Deno.Signal, grace: number): Promise<void> {
    this.#ending ??= this.#end(signal, grace);
    return this.#ending;
  }

  async #end(signal: Deno.Signal, grace: number): Promise<void> {
    this.signal(signal);
    // The shell may die at once, while the script under it is still in its trap.
    await this.finished(grace, this.#hurry);
    this.signal("SIGKILL");
    await this.status;
  }

  /** Says that it is finished with, so that nothing of it is killed at exit. */
  release(): void {
    this.#released = true;
    this.#forgetAtExit();
  }
}

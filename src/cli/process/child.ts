// Commands that natsbridge runs, ended together with whatever they start.
import { type ChildStatus, statusOf } from "../../os/processes.ts";
import { pause } from "../../common/wait.ts";
import type { Program } from "./program.ts";

/** A running command. */
export interface Child {
  /** The process. */
  process: Pick<Deno.ChildProcess, "stdin" | "stdout">;
  /** How it ended, once it has. */
  status: Promise<ChildStatus>;
  /** True once the process itself has exited, whatever it has left running. */
  readonly exited: boolean;
  /** True while it, or anything that it started, is running. */
  running(): boolean;
  /** Waits until nothing of it is running, but no longer than `ms` or until `stop`. */
  finished(ms: number, stop: AbortSignal): Promise<void>;
  /** Sends all of it one signal, however often this is called, and SIGKILL to what is left after `patience` ms. */
  end(signal: Deno.Signal, patience: number): Promise<void>;
  /** Sends a signal to it and to all that it started. Gives false if none of them is left. */
  signal(signal: Deno.Signal): boolean;
  /** Says that it is finished with, so that nothing of it is killed at exit. */
  release(): void;
}

/** A dead process still takes signals until it is reaped, which in a container with no init is never. */
function onlyZombiesIn(group: number): boolean {
  const isLiveMember = ({ name }: Deno.DirEntry): boolean => {
    try {
      const stat = Deno.readTextFileSync(`/proc/${name}/stat`);
      const [state, , itsGroup] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
      return Number(itsGroup) === group && state !== "Z";
    } catch {
      return false;
    }
  };
  const anyLive = (): boolean =>
    [...Deno.readDirSync("/proc")].filter(({ name }) => /^\d+$/.test(name)).some(isLiveMember);
  try {
    // Twice, since a member may start another and exit between the listing and the look at it.
    return Deno.build.os === "linux" && !anyLive() && !anyLive();
  } catch {
    return false;
  }
}

/** Starts a command. With `group` it leads a process group, which takes it away from the terminal's signals. */
export function spawn(
  executable: string,
  options: Deno.CommandOptions,
  group: boolean,
  program: Program,
): Child {
  const detached = group && Deno.build.os !== "windows";
  const process = new Deno.Command(executable, { ...options, detached }).spawn();
  let exited = false;
  let released = false;
  let ending: Promise<void> | undefined;
  const status = statusOf(process).finally(() => exited = true);
  const signal = (name: Deno.Signal): boolean => {
    try {
      if (released || (exited && !detached)) return false;
      if (detached) Deno.kill(-process.pid, name);
      else process.kill(name);
      return true;
    } catch {
      return false;
    }
  };
  // SIGCONT does nothing to a running process, and fails once none is left.
  const running = (): boolean => !exited || (detached && signal("SIGCONT") && !onlyZombiesIn(process.pid));
  const finished = async (ms: number, stop: AbortSignal): Promise<void> => {
    const end = performance.now() + ms;
    for (
      let step = 5;
      running() && performance.now() < end && !stop.aborted;
      step = Math.min(2 * step, 100)
    ) {
      await pause(step, stop);
    }
  };
  const end = async (name: Deno.Signal, patience: number): Promise<void> => {
    signal(name);
    // The shell may die at once, while the script under it is still in its trap.
    await finished(patience, program.hurry);
    signal("SIGKILL");
    await status;
  };
  const forget = program.atExit(() => signal("SIGKILL"));
  return {
    process,
    status,
    get exited(): boolean {
      return exited;
    },
    running,
    finished,
    signal,
    end: (name, patience) => ending ??= end(name, patience),
    release(): void {
      released = true;
      forget();
    },
  };
}

// Commands that natsbridge runs, ended together with whatever they start.
import { after } from "../common/wait.ts";
import type { Session } from "./session.ts";

/** How long a command may take to end after SIGTERM. */
const KILL_DELAY = 2000;

/** A running command. */
export interface Child {
  /** The process. */
  process: Deno.ChildProcess;
  /** Sends it a signal, and SIGKILL if it is still there after `patience` milliseconds. */
  end(signal?: Deno.Signal, patience?: number): void;
  /** Sends a signal to it and to all that it started. Gives false if none of them is left. */
  signal(signal: Deno.Signal): boolean;
  /** Says that it is finished with, so that nothing of it is killed at exit. */
  release(): void;
}

/** Starts a command. With `group` it leads a process group, which takes it away from the terminal's signals. */
export function spawn(
  program: string,
  options: Deno.CommandOptions,
  group: boolean,
  session: Session,
): Child {
  const detached = group && Deno.build.os !== "windows";
  const process = new Deno.Command(program, { ...options, detached }).spawn();
  let released = false;
  const signal = (name: Deno.Signal): boolean => {
    try {
      if (released) return false;
      if (detached) Deno.kill(-process.pid, name);
      else process.kill(name);
      return true;
    } catch {
      return false;
    }
  };
  const forget = session.atExit(() => signal("SIGKILL"));
  return {
    process,
    signal,
    end(name: Deno.Signal = "SIGTERM", patience: number = KILL_DELAY): void {
      signal(name);
      after(patience, () => signal("SIGKILL"));
    },
    release(): void {
      released = true;
      forget();
    },
  };
}

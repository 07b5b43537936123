// Child processes, where platforms differ or the runtime falls short.
import { Condition, pause } from "../common/wait.ts";

/** True where a child can lead a group, which takes a signal as one. */
export const HAS_PROCESS_GROUPS: boolean = Deno.build.os !== "windows";

/** The POSIX shell, where there is one. */
export const POSIX_SHELL: string | undefined = Deno.build.os === "windows" ? undefined : "/bin/sh";

/** How the platform's shell is given a command line. On Windows the arguments must be passed raw. */
export function shellCommand(command: string): { shell: string; args: string[] } {
  if (POSIX_SHELL) return { shell: POSIX_SHELL, args: ["-c", command] };
  return { shell: "cmd.exe", args: ["/d", "/s", "/c", `"${command}"`] };
}

/** Signals a child, with its group if it leads one. Windows has neither, so there the child and its descendants are ended. */
export function signalChild(child: Deno.ChildProcess, signal: Deno.Signal, leadsGroup: boolean): void {
  if (leadsGroup) return Deno.kill(-child.pid, signal);
  if (Deno.build.os !== "windows") return child.kill(signal);
  if (!endTree(child.pid)) child.kill("SIGKILL");
}

/** Ends a process and its descendants on Windows. They are found through their parents, so the process must still run. */
function endTree(pid: number): boolean {
  try {
    return new Deno.Command("taskkill.exe", { args: ["/PID", String(pid), "/T", "/F"] }).outputSync().success;
  } catch {
    return false;
  }
}

/** Listens for SIGHUP. On Windows that is the closing of the console, and no request to reload. */
export function onHangUp(listener: () => void): void {
  if (Deno.build.os !== "windows") Deno.addSignalListener("SIGHUP", listener);
}

/** How a child process ended. */
export interface ChildStatus {
  /** Its exit code, or 128 and the number of the signal that killed it. */
  code: number;
  /** That signal, such as `SIGKILL` or `signal 40`. */
  signal: string | null;
}

/** Waits for a child's end. Deno's own `status` rejects for a signal that has no name, such as a real-time one. */
export async function statusOf(child: Deno.ChildProcess): Promise<ChildStatus> {
  try {
    return await child.status;
  } catch (error) {
    const number = /Invalid signal: (\d+)/.exec(String(error))?.[1];
    if (!number) throw error;
    return { code: 128 + Number(number), signal: `signal ${number}` };
  }
}

function isLiveMember(pid: string, group: number): boolean {
  try {
    const stat = Deno.readTextFileSync(`/proc/${pid}/stat`);
    const [state, , itsGroup] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    return Number(itsGroup) === group && state !== "Z";
  } catch {
    return false;
  }
}

function hasLiveMember(group: number): boolean {
  return [...Deno.readDirSync("/proc")].some(({ name }) => /^\d+$/.test(name) && isLiveMember(name, group));
}

/**
 * True if a group is known to hold no live process, which only Linux tells. A dead process still takes signals until
 * it is reaped, which in a container with no init is never.
 */
export function onlyZombiesIn(group: number): boolean {
  if (Deno.build.os !== "linux") return false;
  try {
    // Twice, since a member may start another and exit between the listing and the look at it.
    return !hasLiveMember(group) && !hasLiveMember(group);
  } catch {
    return false;
  }
}

/** Ignored by default, and of no meaning to the runtime. */
const MARKER = "SIGURG";
/** A parent may have left the marker blocked, so that it never comes. */
const MARKER_WAIT = 1000;
/** Windows has no signal that a process can send to itself, so there it is only a wait. */
const WINDOWS_WAIT = 50;

/**
 * Resolves once the listeners of every signal that the process has been sent have run. The kernel signals a whole
 * group at once, but the runtime passes signals on from another thread, so a marker is sent down the same way.
 */
export async function pendingSignalsHandled(): Promise<void> {
  if (Deno.build.os === "windows") return await pause(WINDOWS_WAIT);
  const marker = new Condition();
  const heard = (): void => marker.notify();
  Deno.addSignalListener(MARKER, heard);
  try {
    // Signals that are passed on together come in no set order. The second marker is behind them all.
    for (let round = 0; round < 2; round++) {
      Deno.kill(Deno.pid, MARKER);
      await marker.wait(MARKER_WAIT);
    }
  } finally {
    Deno.removeSignalListener(MARKER, heard);
  }
}

// Child processes, where platforms differ or the runtime falls short.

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

// A second process that ends a child if this one dies without doing so, as it does on SIGKILL. It waits on a pipe
// from this process: a line says that all is well, and an end without one that this process has died.
import { BridgeError, reason } from "../common/errors.ts";
import { exists } from "./file_io.ts";
import { IS_COMPILED } from "./platform.ts";
import { POSIX_SHELL, statusOf } from "./processes.ts";

/** As the first argument, it makes the program a watchdog of the process id that follows. */
export const WATCHDOG_ARGUMENT = "__watchdog";

/** A shell takes a thirtieth of the memory that the program itself does. */
function commandFor(pid: number): { program: string; args: string[] } {
  if (POSIX_SHELL && exists(POSIX_SHELL)) {
    return { program: POSIX_SHELL, args: ["-c", 'read done || kill "$0"', String(pid)] };
  }
  const runtime = IS_COMPILED ? [] : ["run", "-A", "--no-config", "--no-lock", Deno.mainModule];
  return { program: Deno.execPath(), args: [...runtime, WATCHDOG_ARGUMENT, String(pid)] };
}

/** Starts the watchdog of a process, which is called `name`, and gives the function that calls it off. */
export function startWatchdog(pid: number, name: string): () => Promise<void> {
  const { program, args } = commandFor(pid);
  let watchdog: Deno.ChildProcess;
  try {
    const stdio = { stdin: "piped", stdout: "null", stderr: "null" } as const;
    watchdog = new Deno.Command(program, { args, ...stdio, detached: true }).spawn();
  } catch (cause) {
    throw new BridgeError("other", `cannot run ${program}, which watches over ${name}: ${reason(cause)}`, {
      cause,
    });
  }
  const ended = statusOf(watchdog);
  return async () => {
    const writer = watchdog.stdin.getWriter();
    await writer.write(new Uint8Array([0x0a])).then(() => writer.close()).catch(() => {});
    await ended;
  };
}

/** Runs in the watchdog: ends the process `pid` if the pipe closes without a line. */
export async function watch(
  pid: number,
  pipe: { read(buffer: Uint8Array): Promise<number | null> },
): Promise<void> {
  if (await pipe.read(new Uint8Array(1)) === null) Deno.kill(pid, "SIGTERM");
}

// Running a command in the shell: its input, its time limit, and what it leaves running.
import type { Chunks } from "../../common/bytes.ts";
import { BridgeError, markContentFree, Permanent, quote, reason } from "../../common/errors.ts";
import { formatDuration } from "../../common/units.ts";
import { after, markHandled, onAbort, pause } from "../../common/wait.ts";
import { collectingGarbage } from "../../os/garbage.ts";
import { type ChildStatus, POSIX_SHELL, shellCommand } from "../../os/processes.ts";
import { Child } from "../process/child.ts";
import { type Program, TRAP_TIME } from "../process/program.ts";
import { CommandOutput } from "./command_output.ts";

/** From SIGTERM to SIGKILL after `--exec-timeout` or a cancellation. It is short, since a requester may be waiting for the failure. */
const TIMEOUT_TRAP_TIME = 2000;
/** What a pipe usually holds. */
const PIPE_BYTES = 64 * 1024;
/** EX_DATAERR of sysexits.h: the input is at fault, so another try would fail too. */
const BAD_INPUT = 65;

/** The shell could not find or start the command: status 127 or 126. */
export class CannotRun extends BridgeError {}

/** One run of a command. */
interface ShellRun {
  /** What the shell is given. */
  command: string;
  /** Milliseconds after which it is ended. */
  timeout: number;
  /** Ends it as the timeout does. */
  cancelled?: AbortSignal;
  /** The file for its stdin. */
  input: string | undefined;
  /** Variables to add. */
  env: Record<string, string>;
  /** Reads its stdout to the end. */
  output(stdout: Chunks): Promise<void>;
}

/** Copies a file to a command's stdin, and closes both. */
async function feed(file: Deno.FsFile, stdin: WritableStream<Uint8Array>): Promise<void> {
  const writer = stdin.getWriter();
  try {
    const buffer = new Uint8Array(Math.min(file.statSync().size, PIPE_BYTES));
    while (true) {
      // The file has just been written, so reading it does not wait for a disk.
      const size = file.readSync(buffer);
      if (!size) break;
      await writer.write(buffer.subarray(0, size));
    }
  } finally {
    file.close();
    await writer.close();
  }
}

/** Starts a command line in a process group of its own, with its stdout on a pipe. */
export function startShell(command: string, options: Deno.CommandOptions, program: Program): Child {
  const { shell, args } = shellCommand(command);
  return new Child(shell, { ...options, args, stdout: "piped", windowsRawArguments: true }, true, program);
}

/** The error for a shell that the system would not start. `flag` names its command. */
export function cannotStart(flag: string, cause: unknown): BridgeError {
  return new BridgeError("other", `cannot start the shell for ${flag}: ${reason(cause)}`, { cause });
}

function start({ command, input, env }: ShellRun, program: Program): Child {
  let file: Deno.FsFile | undefined;
  try {
    if (input !== undefined) file = Deno.openSync(input);
    const child = startShell(command, { env, stdin: file ? "piped" : "null" }, program);
    // A command need not read its input.
    if (file) feed(file, child.process.stdin).catch(() => {});
    return child;
  } catch (cause) {
    file?.close();
    throw cannotStart("--exec", cause);
  }
}

/** Runs a command in the shell. It throws unless the command exits with 0 of its own accord. */
export async function runShell(run: ShellRun, program: Program): Promise<void> {
  const { timeout, cancelled, output } = run;
  program.abort.throwIfAborted();
  cancelled?.throwIfAborted();
  const child = start(run, program);
  const stdout = new CommandOutput(child);

  let failure: unknown;
  let ending: Promise<void> | undefined;
  const end = (grace: number, why: unknown): void => {
    if (!child.exited) failure ??= why;
    if (ending) return;
    ending = child.end("SIGTERM", grace);
    stdout.readThrough(ending);
  };
  const cancelAbort = onAbort(program.abort, () => end(TRAP_TIME, program.abort.reason));
  const cancelTimer = after(timeout, () => {
    const text = `the command ran longer than --exec-timeout ${formatDuration(timeout)}`;
    end(TIMEOUT_TRAP_TIME, markContentFree(new BridgeError("handler", text)));
  });

  const unlink = onAbort(
    cancelled,
    () => end(program.abort.aborted ? TRAP_TIME : TIMEOUT_TRAP_TIME, cancelled!.reason),
  );

  try {
    await output(collectingGarbage(stdout.chunks()));
    await child.status;
  } catch (error) {
    failure = error;
    end(TRAP_TIME, error);
  }
  unlink();
  if (ending) {
    markHandled(stdout.discard());
    await ending;
  }
  stdout.close();

  if (!ending && !stdout.closed) {
    program.stderr.warn(
      "the command left a process that holds its stdout, which is no longer read; " +
        "end the command with `wait`, or redirect that process's output",
    );
  }
  const release = (): void => {
    cancelAbort();
    cancelTimer();
    child.release();
  };
  // A process that let go of stdout is meant to outlive the command, unless there is a time limit.
  if (!ending && (!stdout.closed || timeout < Infinity) && child.running()) watchLeftover(child, release);
  else release();

  if (failure) throw failure;
  checkStatus(await child.status);
}

const exitCodes = new WeakMap<BridgeError, number>();

/** The exit code of the command that failed with this error, unless natsbridge itself ended it. */
export function exitCodeOf(error: BridgeError): number | undefined {
  return exitCodes.get(error);
}

function checkStatus({ code, signal }: ChildStatus): void {
  if (code === 0) return;
  const text = signal ? `the command was killed by ${signal}` : `the command exited with status ${code}`;
  const Failure = code === BAD_INPUT ? Permanent : code === 126 || code === 127 ? CannotRun : BridgeError;
  const error = markContentFree(new Failure("handler", text));
  exitCodes.set(error, code);
  throw error;
}

/** Commands that have exited, and whose process groups still run. */
const leftovers = new Set<Child>();

async function watchLeftover(child: Child, release: () => void): Promise<void> {
  leftovers.add(child);
  while (child.running()) await pause(1000);
  leftovers.delete(child);
  release();
}

/** Gives what commands have left running the grace to finish, and then ends it. */
export async function endLeftovers(program: Program): Promise<void> {
  await Promise.all([...leftovers].map(async (child) => {
    await child.finished(program.grace, program.abort);
    await child.end("SIGTERM", TRAP_TIME);
  }));
}

/** A plain `PROGRAM ARGUMENTS`, with no `||` or other operator that could make up for a missing program. */
const SIMPLE = /^\s*([\w./+-]+)(?: [^;&|\n(]*)?$/;
/** Exits as the shell would if it could not run `$1`. */
const PROBE = `case $1 in
  */*) [ -e "$1" ] || exit 127; [ -f "$1" ] && [ -x "$1" ] || exit 126 ;;
  *) command -v -- "$1" || exit 127 ;;
esac`;

/** What to do about a command that the shell cannot run. */
export function cannotRunHint(flag: string): string {
  return `Check that ${flag} names a command that exists and may be run.`;
}

/**
 * Throws if a simple command's program is missing or not executable. A worker asks this before it takes a
 * message, since every delivery counts as a try, even one that is handed back.
 */
export async function checkRunnable(command: string, flag: string): Promise<void> {
  const program = SIMPLE.exec(command)?.[1];
  if (!program || !POSIX_SHELL) return;
  const probe = new Deno.Command(POSIX_SHELL, { args: ["-c", PROBE, "sh", program] });
  const { code } = await Promise.try(() => probe.output()).catch((cause) => {
    throw cannotStart(flag, cause);
  });
  if (code !== 126 && code !== 127) return;
  const problem = code === 127 ? "was not found" : "is not executable";
  throw new BridgeError("handler", `${quote(program)} ${problem} (status ${code}), so no message was taken`, {
    hint: cannotRunHint(flag),
  });
}

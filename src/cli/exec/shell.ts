// The life of one `--exec` command: its input, its output, its time limit, and what it leaves running.
import type { Chunks } from "../../common/bytes.ts";
import { BridgeError, reason } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import { formatDuration } from "../../common/units.ts";
import { after, Condition, markHandled, onAbort, pause } from "../../common/wait.ts";
import { collectingGarbage } from "../../os/garbage.ts";
import { shellCommand } from "../../os/processes.ts";
import { Child } from "../process/child.ts";
import { type Program, TRAP_TIME } from "../process/program.ts";

/** From SIGTERM to SIGKILL after `--exec-timeout`. It is short, since a requester may be waiting for the failure. */
const LATE_TRAP_TIME = 2000;
/** How long stdout may stay open and empty after the command has exited. */
const LAST_WAIT = 250;
/** More than a pipe holds: what comes beyond it, after the command has exited, is not the command's. */
const LAST_BYTES = 2 * MiB;
/** What a pipe usually holds. */
const PIPE_BYTES = 64 * 1024;

/** The shell could not find or start the command: status 127 or 126. */
export class CannotRun extends BridgeError {}

/** One run of a command. */
export interface Run {
  /** What the shell is given. */
  command: string;
  /** Milliseconds after which it is ended. */
  timeout: number;
  /** The file for its stdin. */
  input: string | undefined;
  /** Variables to add. */
  env: Record<string, string>;
  /** Reads its stdout to the end. */
  output(stdout: Chunks): Promise<void>;
}

/** A command's stdout, which ends with the command even if a process that it started keeps the pipe open. */
class CommandOutput {
  /** True once the pipe itself has ended. */
  closed = false;
  #reader: ReadableStreamDefaultReader<Uint8Array>;
  #child: Child;
  #changed = new Condition();
  #dying = false;
  #waited = 0;
  #lateBytes = 0;

  constructor(child: Child) {
    this.#child = child;
    this.#reader = child.process.stdout.getReader();
    child.status.then(() => this.#changed.notify());
  }

  /** Goes on reading until `ending`, since a script's trap may print after its shell has died. */
  readThrough(ending: Promise<void>): void {
    this.#dying = true;
    ending.then(() => {
      this.#dying = false;
      this.#changed.notify();
    });
  }

  get #over(): boolean {
    return this.#child.exited && !this.#dying;
  }

  async *chunks(): AsyncGenerator<Uint8Array> {
    while (!this.closed && this.#lateBytes < LAST_BYTES) {
      let ready = false;
      const reading = markHandled(
        this.#reader.read().finally(() => {
          ready = true;
          this.#changed.notify();
        }),
      );
      while (!ready) {
        if (!this.#over) await this.#changed.wait(Infinity);
        else if (this.#waited >= LAST_WAIT) return;
        else {
          // In short steps, so that time in which this process did not run is not taken for an empty pipe.
          const since = performance.now();
          await this.#changed.wait(5);
          this.#waited += Math.min(5, performance.now() - since);
        }
      }
      const { done, value } = await reading;
      if (done) return void (this.closed = true);
      if (this.#over) this.#lateBytes += value.length;
      yield value;
    }
  }

  /** Reads and drops the rest, so that a trap which prints is neither blocked nor killed by SIGPIPE. */
  async discard(): Promise<void> {
    while (!(await this.#reader.read()).done);
  }

  close(): void {
    this.#reader.cancel().catch(() => {});
  }
}

/** Copies a file to a command's stdin, and closes both. */
async function feed(file: Deno.FsFile, stdin: WritableStream<Uint8Array>): Promise<void> {
  const writer = stdin.getWriter();
  try {
    const buffer = new Uint8Array(Math.min(file.statSync().size, PIPE_BYTES));
    // The file has just been written, so reading it does not wait for a disk.
    for (let size = file.readSync(buffer); size; size = file.readSync(buffer)) {
      await writer.write(buffer.subarray(0, size));
    }
  } finally {
    file.close();
    await writer.close();
  }
}

function start({ command, input, env }: Run, program: Program): Child {
  const { shell, args } = shellCommand(command);
  let file: Deno.FsFile | undefined;
  try {
    if (input !== undefined) file = Deno.openSync(input);
    const stdin = file ? "piped" : "null";
    const child = new Child(
      shell,
      { args, env, stdin, stdout: "piped", windowsRawArguments: true },
      true,
      program,
    );
    // A command need not read its input.
    if (file) feed(file, child.process.stdin).catch(() => {});
    return child;
  } catch (cause) {
    file?.close();
    throw new BridgeError("other", `cannot start ${shell} for --exec: ${reason(cause)}`, { cause });
  }
}

/** Runs a command in the shell. It throws unless the command exits with 0 of its own accord. */
export async function runShell(
  run: Run,
  program: Program,
): Promise<void> {
  const { timeout, output } = run;
  program.abort.throwIfAborted();
  const child = start(run, program);
  const stdout = new CommandOutput(child);

  let cutOff: unknown;
  let ending: Promise<void> | undefined;
  const end = (patience: number, why: unknown): void => {
    if (!child.exited) cutOff ??= why;
    if (!ending) stdout.readThrough(ending = child.end("SIGTERM", patience));
  };
  const unlink = onAbort(program.abort, () => end(TRAP_TIME, program.abort.reason));
  const cancel = after(timeout, () => {
    const text = `the command ran longer than --exec-timeout ${formatDuration(timeout)}`;
    end(LATE_TRAP_TIME, new BridgeError("handler", text));
  });

  try {
    await output(collectingGarbage(stdout.chunks()));
    await child.status;
  } catch (error) {
    cutOff = error;
    end(TRAP_TIME, error);
  }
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
    unlink();
    cancel();
    child.release();
  };
  // A process that let go of stdout is meant to outlive the command, unless there is a time limit.
  if (!ending && (!stdout.closed || timeout < Infinity) && child.running()) watchLeftover(child, release);
  else release();

  if (cutOff) throw cutOff;
  const { code, signal } = await child.status;
  if (code === 0) return;
  const text = `the command ${signal ? `was killed by ${signal}` : `exited with status ${code}`}`;
  throw code === 126 || code === 127 ? new CannotRun("handler", text) : new BridgeError("handler", text);
}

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

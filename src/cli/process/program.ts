import type { Chunks } from "../../common/bytes.ts";
import type { Environment } from "../../common/environment.ts";
import { BridgeError, type ErrorKind } from "../../common/errors.ts";
import { after } from "../../common/wait.ts";
import { Stderr } from "./stderr.ts";
import { readStdin } from "./stdin.ts";
import { Stdout } from "./stdout.ts";

/** Every exit code, the kind of error that gives it, and what help says of it. */
export const EXIT_CODES: readonly { code: string; kind?: ErrorKind; meaning: string }[] = [
  { code: "0", meaning: "Done and confirmed, or a listener stopped by a signal or a closed stdout" },
  { code: "1", kind: "other", meaning: "Anything else, such as a full disk" },
  { code: "2", kind: "usage", meaning: "Wrong usage, or a missing input file" },
  { code: "3", kind: "broker", meaning: "The broker: unreachable, refused, or no such stream" },
  { code: "4", kind: "timeout", meaning: "Timed out" },
  { code: "5", kind: "no-responders", meaning: "No responders" },
  { code: "6", kind: "data", meaning: "Bad data: input, envelope, checksum, a limit, or messages lost" },
  { code: "7", kind: "store", meaning: "The store: a transfer failed, or a link is expired or not allowed" },
  { code: "8", kind: "handler", meaning: "The responder or the --exec command reported failure" },
  { code: "130, 143", meaning: "SIGINT or SIGTERM cut short a transfer or an unmet --count" },
];

/** The exit code for a kind of error. `signal` is the one that was received, if any. */
function exitCodeOf(kind: ErrorKind, signal: Deno.Signal | undefined): number {
  if (kind === "interrupted") return signal === "SIGTERM" ? 143 : 130;
  return Number(EXIT_CODES.find((entry) => entry.kind === kind)!.code);
}

/** How long a listener may go on after a signal, to finish what it has received, unless `--grace` says otherwise. */
const LISTENER_GRACE = 2000;
/** How long a command that is cut off has for its trap, from SIGTERM to SIGKILL. */
export const TRAP_TIME = 5000;
/** How long cancelled work may take to undo itself, such as by deleting its uploads. */
const UNWIND_GRACE = 5000;

/** One run of the program: its streams, its signals, what it must clean up, and its exit code. */
export class Program {
  /** Reads the environment. */
  readonly env: Environment = (name) => Deno.env.get(name) || undefined;
  /** Whether colour is wanted where there is a terminal. */
  readonly colour: boolean = !this.env("NO_COLOR") && this.env("TERM") !== "dumb";
  /** Notices and errors. */
  readonly stderr: Stderr = new Stderr(this.colour);
  #stop = new AbortController();
  #abort = new AbortController();
  /** Aborts at the first signal: take on nothing new. */
  readonly stop: AbortSignal = this.#stop.signal;
  /** Aborts when work in progress must end too. Its reason is the error to exit with. */
  readonly abort: AbortSignal = this.#abort.signal;
  #hurry = new AbortController();
  /** Aborts at a signal that comes after {@link abort}: commands get no more time for their traps. */
  readonly hurry: AbortSignal = this.#hurry.signal;
  /** Data. */
  readonly stdout: Stdout = new Stdout(this.abort, () => this.stderr.clearBar());
  /** Milliseconds from {@link stop} to {@link abort}. */
  grace = 0;
  /** What {@link stopGently} sets {@link grace} to. */
  listenerGrace: number = LISTENER_GRACE;
  /** Milliseconds from {@link abort} to the exit, whatever is still going on. */
  unwind: number = UNWIND_GRACE;
  /** The first signal that was received. */
  signal: Deno.Signal | undefined;
  /** The code to exit with: that of the first failure. */
  exitCode = 0;
  /** Waited for once the command has ended and its failure, if any, is reported. */
  afterwards: (() => Promise<void>) | undefined;
  #cleanups = new Set<() => void>();

  /** Says what a person at a terminal likes to know, and a script does not need. */
  aside(text: string): void {
    if (this.stdout.terminal || Deno.stderr.isTerminal()) this.stderr.notice(text);
  }

  /** Turns SIGINT and SIGTERM into {@link stop} and {@link abort}. */
  handleSignals(): void {
    for (const signal of ["SIGINT", "SIGTERM"] as const) {
      Deno.addSignalListener(signal, () => {
        if (this.abort.aborted) return this.#hurry.abort();
        if (this.signal) return this.#cutShort();
        this.signal = signal;
        this.#stop.abort(this.interrupted());
        if (this.grace === 0) this.#cutShort();
        else after(this.grace, () => this.#cutShort());
      });
    }
  }

  #cutShort(): void {
    this.#abort.abort(this.interrupted());
    after(this.unwind, () => {
      this.fail(this.abort.reason);
      this.exit();
    });
  }

  /** Lets a signal end the command gently: it finishes what it has, if it can do so soon. */
  stopGently(): void {
    this.grace = this.listenerGrace;
  }

  /** The error for work that a signal cut short. */
  interrupted(when = "before the work was done"): BridgeError {
    return new BridgeError("interrupted", `stopped by ${this.signal} ${when}`);
  }

  /** Standard input, which must be read at most once. */
  stdin(): Chunks {
    return readStdin(this.stderr, this.stop);
  }

  /** Reports a failure. The command may go on, but will not exit 0. */
  fail(error: unknown): void {
    this.stderr.error(error);
    this.exitCode ||= exitCodeOf(error instanceof BridgeError ? error.kind : "other", this.signal);
  }

  /** Has `cleanup` run at exit, however that comes. The function returned runs it now instead. */
  atExit(cleanup: () => void): () => void {
    const once = (): void => {
      try {
        if (this.#cleanups.delete(once)) cleanup();
      } catch {
        // What it would remove or end has gone already.
      }
    };
    this.#cleanups.add(once);
    return once;
  }

  /** Cleans up and ends the process. */
  exit(): never {
    this.stderr.clearBar();
    for (const cleanup of [...this.#cleanups].reverse()) cleanup();
    Deno.exit(this.exitCode);
  }
}

// One running `--worker`: its jobs one at a time, its log, and its end.
import { toText } from "../../common/bytes.ts";
import { BridgeError, quote, reason } from "../../common/errors.ts";
import { stringifyJson } from "../../common/json.ts";
import { formatDuration } from "../../common/units.ts";
import { abortable, after, onAbort, pause } from "../../common/wait.ts";
import type { Spool } from "../../os/spool.ts";
import { splitLines } from "../../payload/lines.ts";
import { CommandOutput } from "../exec/command_output.ts";
import { cannotStart, startShell } from "../exec/shell.ts";
import type { Child } from "../process/child.ts";
import { type Program, TRAP_TIME } from "../process/program.ts";
import { isAnswer, type Members, membersOf, outputIn, strayKeysIn, valueOf } from "./answer.ts";

/** Milliseconds for a worker to exit once it has closed its stdout, and from SIGTERM to SIGKILL once it has failed. */
const EXIT_TIME = 2000;
/** The most keys of one line that a warning names. */
const MOST_KEYS_NAMED = 30;

/** `--worker`, and the flags that shape it. */
export interface WorkerSettings {
  /** What the shell is given. */
  command: string;
  /** Milliseconds that a job may take. */
  timeout: number;
  /** Milliseconds that a process's first job may take on top of that. */
  startTimeout: number;
}

/** Whoever waits for a job's answer. */
export interface JobListener {
  /** Takes a piece of output. The worker's next line is read only after that. */
  output(bytes: Uint8Array): void | Promise<void>;
  /** Ends the worker as `--exec-timeout` does. */
  cancelled?: AbortSignal;
}

/** The job in hand. */
interface Waiting {
  job: number;
  listener: JobListener;
  answer: PromiseWithResolvers<Members>;
  hasOutput: boolean;
}

/** The worker ended, or had to be ended, before it answered. */
export class WorkerDied extends BridgeError {}

export class WorkerProcess {
  /** Resolves with how it ended, once it takes no more jobs. */
  readonly ended: Promise<string>;
  readonly startedAt: number = performance.now();
  alive = true;
  /** True once it has exited 0 of its own accord after an answer, which asks for a fresh process. */
  retired = false;
  #hasAnswered = false;
  #settings: WorkerSettings;
  #child: Child;
  #program: Program;
  #input: WritableStreamDefaultWriter<Uint8Array>;
  #waiting: Waiting | undefined;

  constructor(settings: WorkerSettings, program: Program) {
    try {
      this.#child = startShell(settings.command, { stdin: "piped" }, program);
    } catch (cause) {
      throw cannotStart("--worker", cause);
    }
    this.#settings = settings;
    this.#program = program;
    this.#input = this.#child.process.stdin.getWriter();
    this.ended = this.#watch();
  }

  async #watch(): Promise<string> {
    const child = this.#child;
    const fault = await this.#read();
    this.alive = false;
    // A process's stdout ends a moment before the process does.
    if (!fault) await Promise.race([child.status, pause(EXIT_TIME)]);
    const exited = child.exited;
    await child.end("SIGTERM", EXIT_TIME);
    child.release();
    this.#input.abort().catch(() => {});
    const { code, signal } = await child.status;
    // A job that has given output cannot be handed to another process, which would give it again.
    this.retired = this.#hasAnswered && !this.#waiting?.hasOutput && !fault && exited && code === 0;
    const byItself = signal ? `was killed by ${signal}` : `exited with status ${code}`;
    const how = fault ?? (exited ? byItself : "closed its stdout");
    this.#waiting?.answer.reject(new WorkerDied("handler", `the worker ${how} before it answered`));
    return how;
  }

  /** Reads its stdout to the end, or gives the fault that stopped the reading. */
  async #read(): Promise<string | undefined> {
    const output = new CommandOutput(this.#child);
    try {
      for await (const lines of splitLines(output.chunks())) {
        for (const { bytes } of lines) await this.#take(bytes);
      }
    } catch (error) {
      return `was ended (its ${reason(error)})`;
    } finally {
      output.close();
    }
  }

  async #take(line: Uint8Array): Promise<void> {
    const { stderr } = this.#program;
    const members = membersOf(line);
    if (!members?.has("job")) return stderr.log(toText(line));
    const strayKeys = strayKeysIn(members);
    const job = valueOf(members, "job") ?? null;
    const waiting = this.#waiting;
    if (strayKeys.length === 0 && job === waiting?.job) {
      if (members.has("output")) await this.#passOn(members, waiting);
      if (!isAnswer(members) || this.#waiting !== waiting) return;
      this.#waiting = undefined;
      this.#hasAnswered = true;
      return waiting.answer.resolve(members);
    }
    // A worker that is being ended may still be writing the output of its last job.
    if (!this.alive && !isAnswer(members)) return;
    stderr.log(toText(line));
    if (strayKeys.length > 0) {
      const keys = strayKeys.slice(0, MOST_KEYS_NAMED).map((key) => quote(key, 40)).join(", ");
      const rule = "an answer has only job, output, data, files, error and retry";
      return stderr.warn(`a line with ${keys} is taken for the worker's log: ${rule}`);
    }
    const has = waiting ? `it has job ${waiting.job}` : "it has none";
    stderr.notice(`the worker answered job ${stringifyJson(job).slice(0, 40)}, but ${has}; that is ignored`);
  }

  async #passOn(line: Members, waiting: Waiting): Promise<void> {
    waiting.hasOutput = true;
    try {
      await waiting.listener.output(outputIn(line));
    } catch (error) {
      this.#giveUp(waiting, error);
    }
  }

  /** Ends the worker, and then fails its job, unless that job is over. */
  #giveUp(waiting: Waiting, error: unknown): void {
    if (this.#waiting !== waiting) return;
    this.#waiting = undefined;
    this.alive = false;
    this.#child.end("SIGTERM", EXIT_TIME).then(() => waiting.answer.reject(error));
  }

  /** Gives it a job's line, and waits for the answer. If that takes too long, or is cancelled, it is ended. */
  async ask(job: number, line: Spool, listener: JobListener): Promise<Members> {
    if (!this.alive) throw new WorkerDied("handler", `the worker ${await this.ended} before it answered`);
    const { cancelled } = listener;
    cancelled?.throwIfAborted();
    const answer = Promise.withResolvers<Members>();
    const waiting = { job, listener, answer, hasOutput: false };
    this.#waiting = waiting;
    const { timeout } = this.#settings;
    const startTimeout = this.#hasAnswered ? 0 : this.#settings.startTimeout;
    const cancelTimer = after(timeout + startTimeout, () => {
      const extra = startTimeout > 0 ? ` and --start-timeout ${formatDuration(startTimeout)}` : "";
      const problem = `the worker ran longer than --exec-timeout ${formatDuration(timeout)}${extra}`;
      this.#giveUp(waiting, new BridgeError("handler", problem));
    });
    const unlink = onAbort(cancelled, () => this.#giveUp(waiting, cancelled!.reason));
    // A failed write needs no report of its own: the worker then ends or stays silent, and both are reported.
    this.#write(line).catch(() => {});
    return await abortable(answer.promise, this.#program.abort).finally(() => {
      cancelTimer();
      unlink();
    });
  }

  async #write(line: Spool): Promise<void> {
    for await (const chunk of line.open()) await this.#input.write(chunk);
  }

  /** Closes its stdin, gives it the grace to exit, and then ends it. */
  async close(): Promise<void> {
    const { listenerGrace, abort } = this.#program;
    this.#input.close().catch(() => {});
    await this.#child.finished(listenerGrace, abort);
    await this.#child.end("SIGTERM", TRAP_TIME);
    await this.ended;
  }
}

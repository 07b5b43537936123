// One running `--worker`: its jobs one at a time, its log, and its end.
import { type Body, chunksOf, toText } from "../../common/bytes.ts";
import { BridgeError, reason } from "../../common/errors.ts";
import { stringifyJson } from "../../common/json.ts";
import { formatDuration } from "../../common/units.ts";
import { abortable, after, pause } from "../../common/wait.ts";
import { shellCommand } from "../../os/processes.ts";
import { splitLines } from "../../payload/lines.ts";
import { Child } from "../process/child.ts";
import { type Program, TRAP_TIME } from "../process/program.ts";
import { type Answer, parseAnswer } from "./answer.ts";

/** Milliseconds for which the output of a worker that has exited is still read, should another process hold it open. */
const LAST_OUTPUT = 500;
/** From SIGTERM to SIGKILL, for one that has failed. */
const FAILED_TRAP_TIME = 2000;

/** The worker ended, or had to be ended, before it answered. */
export class WorkerDied extends BridgeError {}

export class WorkerProcess {
  /** Resolves with how it ended, once it takes no more jobs. */
  readonly ended: Promise<string>;
  readonly startedAt: number = performance.now();
  alive = true;
  #child: Child;
  #program: Program;
  #input: WritableStreamDefaultWriter<Uint8Array>;
  #waiting: { job: number; answer: PromiseWithResolvers<Answer> } | undefined;

  constructor(command: string, program: Program) {
    const { shell, args } = shellCommand(command);
    const options = { args, stdin: "piped", stdout: "piped", windowsRawArguments: true } as const;
    try {
      this.#child = new Child(shell, options, true, program);
    } catch (cause) {
      throw new BridgeError("other", `cannot start ${shell} for --worker: ${reason(cause)}`, { cause });
    }
    this.#program = program;
    this.#input = this.#child.process.stdin.getWriter();
    this.ended = this.#watch();
  }

  async #watch(): Promise<string> {
    const child = this.#child;
    const output = child.process.stdout.getReader();
    const reading = this.#read(output);
    const fault = await Promise.race([reading, child.status.then(() => pause(LAST_OUTPUT))]);
    this.alive = false;
    output.cancel().catch(() => {});
    // Its stdout ends a moment before the process does.
    if (!fault) await child.finished(LAST_OUTPUT, this.#program.hurry);
    const exited = child.exited;
    await child.end("SIGTERM", FAILED_TRAP_TIME);
    child.release();
    this.#input.abort().catch(() => {});
    const { code, signal } = await child.status;
    const byItself = signal ? `was killed by ${signal}` : `exited with status ${code}`;
    const how = fault ?? (exited ? byItself : "closed its stdout");
    this.#waiting?.answer.reject(new WorkerDied("handler", `the worker ${how} before it answered`));
    return how;
  }

  /** Reads to the end, or gives the fault that stopped it. */
  async #read(output: ReadableStreamDefaultReader<Uint8Array>): Promise<string | undefined> {
    const next = (): Promise<IteratorResult<Uint8Array>> =>
      output.read() as Promise<IteratorResult<Uint8Array>>;
    try {
      for await (const lines of splitLines({ [Symbol.asyncIterator]: () => ({ next }) })) {
        for (const { bytes } of lines) this.#take(bytes);
      }
    } catch (error) {
      return `was ended (its ${reason(error)})`;
    }
  }

  #take(line: Uint8Array): void {
    const { stderr } = this.#program;
    const answer = parseAnswer(line);
    const waiting = this.#waiting;
    if (answer && waiting && answer.members.job === waiting.job) {
      this.#waiting = undefined;
      return waiting.answer.resolve(answer);
    }
    stderr.log(toText(line));
    if (!answer) return;
    const has = waiting ? `it has job ${waiting.job}` : "it has none";
    stderr.notice(
      `the worker answered job ${
        stringifyJson(answer.members.job).slice(0, 40)
      }, but ${has}; that is ignored`,
    );
  }

  /** Gives it a job's line, and waits for the answer. If that takes longer than `timeout`, it is ended. */
  async ask(job: number, line: Body, timeout: number): Promise<Answer> {
    if (!this.alive) throw new WorkerDied("handler", `the worker ${await this.ended} before it answered`);
    const answer = Promise.withResolvers<Answer>();
    this.#waiting = { job, answer };
    const cancelTimer = after(timeout, () => {
      this.#waiting = undefined;
      this.alive = false;
      const late = new BridgeError(
        "handler",
        `the worker ran longer than --exec-timeout ${formatDuration(timeout)}`,
      );
      this.#child.end("SIGTERM", FAILED_TRAP_TIME).then(() => answer.reject(late));
    });
    // If it cannot be written to, it is about to end, or to stay silent.
    this.#write(line).catch(() => {});
    return await abortable(answer.promise, this.#program.abort).finally(cancelTimer);
  }

  async #write(line: Body): Promise<void> {
    for await (const chunk of chunksOf(line)) await this.#input.write(chunk);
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

// `--worker`: commands that stay running, and are started again when they die.
import { backoffDelay } from "../../common/backoff.ts";
import type { Body } from "../../common/bytes.ts";
import { formatDuration } from "../../common/units.ts";
import { abortable, after, pause } from "../../common/wait.ts";
import { Fatal } from "../../core/consume.ts";
import type { Program } from "../process/program.ts";
import { type Answer, type Result, resultOf } from "./answer.ts";
import { WorkerDied, WorkerProcess } from "./worker_process.ts";

/** Deaths in a row, each on a message's first delivery, after which no worker is started again. */
const MOST_DEATHS = 10;
const RESTART_DELAYS = { maxRetries: Infinity, baseDelay: 50, maxDelay: 1000 };
/** Milliseconds within which a worker that has never answered may have died of its own start. */
const LONGEST_START = 60_000;
/** Milliseconds without an answer after which the user is told, unless jobs have been taking that long. */
const NOTICE_AFTER = 5000;

/** One message's job. */
export interface Job {
  /** Makes its line, with this number. */
  line(job: number): Promise<Body>;
  /** False for a message that is being tried again. */
  isFirstTry: boolean;
  /** Runs while the worker is given nothing else, and so leaves the result's files alone. */
  use(result: Result): Promise<void>;
}

export class WorkerPool {
  #command: string;
  #timeout: number;
  #program: Program;
  #all = new Set<WorkerProcess>();
  #idle: WorkerProcess[] = [];
  #givenUp = new AbortController();
  #jobs = 0;
  #deaths = 0;
  #longestJob = 0;
  /** True once the command is known to get through its start. */
  #starts = false;
  #closing = false;

  /** `timeout` is the milliseconds that a job may take. */
  constructor(command: string, timeout: number, program: Program) {
    this.#command = command;
    this.#timeout = timeout;
    this.#program = program;
  }

  /** Aborts, with the error, when no job could be done any more. */
  get givenUp(): AbortSignal {
    return this.#givenUp.signal;
  }

  /** Starts so many. No more jobs than that may be run at once. */
  start(count: number): void {
    while (this.#all.size < count) this.#idle.push(this.#spawn());
  }

  #spawn(): WorkerProcess {
    const worker = new WorkerProcess(this.#command, this.#program);
    this.#all.add(worker);
    worker.ended.then((how) => {
      this.#all.delete(worker);
      if (this.#closing || !this.#idle.includes(worker)) return;
      if (!this.#starts && this.#diedYoung(worker)) this.#giveUpOnStart(how);
      else this.#program.stderr.notice(`a worker ${how} between jobs; it will be started again`);
    });
    return worker;
  }

  #diedYoung({ startedAt }: WorkerProcess): boolean {
    return performance.now() - startedAt < LONGEST_START;
  }

  #giveUpOnStart(how: string): void {
    const hint = "Check that --worker names a command that runs, and reads job after job from stdin.";
    this.#givenUp.abort(new Fatal("handler", `the worker cannot start: it ${how} with no job`, { hint }));
  }

  /** Runs a job on an idle worker. */
  async run({ line, isFirstTry, use }: Job): Promise<void> {
    this.#jobs++;
    const job = this.#jobs;
    const body = await line(job);
    let worker = await this.#take();
    try {
      await use(resultOf(await this.#ask(worker, job, body)));
    } catch (error) {
      if (error instanceof WorkerDied) worker = await this.#afterDeath(worker, isFirstTry);
      throw error;
    } finally {
      this.#idle.push(worker);
    }
  }

  async #take(): Promise<WorkerProcess> {
    this.givenUp.throwIfAborted();
    const worker = this.#idle.shift()!;
    if (worker.alive) return worker;
    if (this.#deaths > 1) await pause(backoffDelay(RESTART_DELAYS, this.#deaths), this.#program.abort);
    this.#program.abort.throwIfAborted();
    return this.#spawn();
  }

  async #ask(worker: WorkerProcess, job: number, line: Body): Promise<Answer> {
    const start = performance.now();
    const patience = Math.max(NOTICE_AFTER, 2 * this.#longestJob);
    const cancelNotice = after(patience, () => {
      const rule = `it must print {"job":${job}} on a line of its own, and flush its stdout`;
      this.#program.stderr.notice(
        `the worker has not answered job ${job} in ${formatDuration(Math.round(patience))}: ${rule}`,
      );
    });
    const answer = await worker.ask(job, line, this.#timeout).finally(cancelNotice);
    this.#longestJob = Math.max(this.#longestJob, performance.now() - start);
    this.#starts = true;
    this.#deaths = 0;
    return answer;
  }

  /** Gives the worker that takes a dead one's place, or throws if the fault is not the message's. */
  async #afterDeath(dead: WorkerProcess, isFirstTry: boolean): Promise<WorkerProcess> {
    if (isFirstTry) this.#deaths++;
    if (this.#deaths >= MOST_DEATHS) {
      const problem = `the worker ${await dead.ended}, and has now died on ${MOST_DEATHS} messages in a row`;
      this.#givenUp.abort(new Fatal("handler", problem));
    }
    this.givenUp.throwIfAborted();
    if (this.#starts || !this.#diedYoung(dead)) return dead;
    // One that cannot start would use up every message's tries. So another is left without a job for as long.
    const lived = performance.now() - dead.startedAt;
    const trial = this.#spawn();
    const over = new AbortController();
    const waiting = Promise.race([trial.ended, pause(1.5 * lived + 300, over.signal)]);
    await abortable(waiting, this.#program.abort).finally(() => over.abort());
    if (!trial.alive) this.#giveUpOnStart(await trial.ended);
    this.givenUp.throwIfAborted();
    this.#starts = true;
    return trial;
  }

  async close(): Promise<void> {
    this.#closing = true;
    await Promise.all([...this.#all].map((worker) => worker.close()));
  }
}

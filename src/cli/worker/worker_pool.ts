// `--worker`: commands that stay running, and are started again when they die or retire.
import { backoffDelay } from "../../common/backoff.ts";
import type { Body } from "../../common/bytes.ts";
import { quote } from "../../common/errors.ts";
import { formatDuration } from "../../common/units.ts";
import { abortable, after, pause } from "../../common/wait.ts";
import { Fatal } from "../../core/consume.ts";
import type { Program } from "../process/program.ts";
import { type Members, type Result, resultOf } from "./answer.ts";
import { WorkerDied, WorkerProcess, type WorkerSettings } from "./worker_process.ts";

/** Deaths in a row, each on a message's first delivery, after which a command that has never answered is given up. */
const MOST_DEATHS = 10;
const RESTART_DELAYS = { maxRetries: Infinity, baseDelay: 50, maxDelay: 1000 };
/** Milliseconds within which a worker that has never answered may have died of its own start. */
const LONGEST_START = 60_000;
/** Milliseconds without an answer after which the user is told, unless jobs have been taking that long. */
const NOTICE_AFTER = 5000;
/** The most keys that notices name, since a log can have new ones without end. */
const MOST_STRAY_KEYS = 100;

/** One message's job. */
export interface Job {
  /** Makes its line, with this number, and gives the function that reads it from its start. */
  line(job: number): Promise<() => Body>;
  /** False for a message that is being tried again. */
  isFirstTry: boolean;
  /** Runs while the worker is given nothing else, and so leaves the result's files alone. */
  use(result: Result): Promise<void>;
}

export class WorkerPool {
  #settings: WorkerSettings;
  #program: Program;
  #all = new Set<WorkerProcess>();
  #idle: WorkerProcess[] = [];
  #givenUp = new AbortController();
  #jobs = 0;
  #deaths = 0;
  #longestJob = 0;
  /** True once the command is known to get through its start. */
  #starts = false;
  #hasAnswered = false;
  #strayKeys = new Set<string>();
  #closing = false;

  constructor(settings: WorkerSettings, program: Program) {
    this.#settings = settings;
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
    const worker = new WorkerProcess(this.#settings, this.#program, (keys) => this.#noteStrayKeys(keys));
    this.#all.add(worker);
    worker.ended.then((how) => {
      this.#all.delete(worker);
      if (this.#closing || worker.retired || !this.#idle.includes(worker)) return;
      if (!this.#starts && this.#diedYoung(worker)) this.#giveUpOnStart(how);
      else this.#program.stderr.notice(`a worker ${how} between jobs; it will be started again`);
    });
    return worker;
  }

  #noteStrayKeys(keys: string[]): void {
    const room = MOST_STRAY_KEYS - this.#strayKeys.size;
    const unnamed = keys.map((key) => quote(key, 40)).filter((key) => !this.#strayKeys.has(key)).slice(
      0,
      room,
    );
    if (unnamed.length === 0) return;
    for (const key of unnamed) this.#strayKeys.add(key);
    const rule = "an answer has only job, data, files, error and retry";
    this.#program.stderr.notice(`a line with ${unnamed.join(", ")} is taken for the worker's log: ${rule}`);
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
    const openLine = await line(job);
    let worker = await this.#take();
    try {
      const answer = await this.#ask(worker, job, openLine()).catch((error) => {
        if (!(error instanceof WorkerDied && worker.retired)) throw error;
        // A fresh process cannot retire before it has answered, so the job is handed on only once.
        this.#program.abort.throwIfAborted();
        worker = this.#spawn();
        return this.#ask(worker, job, openLine());
      });
      await use(resultOf(answer));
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

  async #ask(worker: WorkerProcess, job: number, line: Body): Promise<Members> {
    const start = performance.now();
    const patience = Math.max(NOTICE_AFTER, 2 * this.#longestJob);
    const cancelNotice = after(patience, () => {
      const rule = `it must print {"job":${job}} on a line of its own, and flush its stdout`;
      this.#program.stderr.notice(
        `the worker has not answered job ${job} in ${formatDuration(Math.round(patience))}: ${rule}`,
      );
    });
    const answer = await worker.ask(job, line).finally(cancelNotice);
    this.#longestJob = Math.max(this.#longestJob, performance.now() - start);
    this.#starts = true;
    this.#hasAnswered = true;
    this.#deaths = 0;
    return answer;
  }

  /** Gives the worker that takes a dead one's place, or throws if the fault is not the message's. */
  async #afterDeath(dead: WorkerProcess, isFirstTry: boolean): Promise<WorkerProcess> {
    if (isFirstTry) this.#deaths++;
    if (!this.#hasAnswered && this.#deaths >= MOST_DEATHS) {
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

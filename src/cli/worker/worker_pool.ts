// `--worker`: commands that stay running, and are started again when they die or retire.
import { type Body, chunksOf, collect, toBytes } from "../../common/bytes.ts";
import { type BridgeError, isKind } from "../../common/errors.ts";
import { formatDuration } from "../../common/units.ts";
import { abortable, after, pause } from "../../common/wait.ts";
import { Fatal } from "../../core/consume.ts";
import type { Program } from "../process/program.ts";
import { failureOf, type Members, type Result, resultOf } from "./answer.ts";
import { type JobListener, WorkerDied, WorkerProcess, type WorkerSettings } from "./worker_process.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import { Spool } from "../../os/spool.ts";
import { failedToWrite, MessageFiles } from "../exec/message_files.ts";
import type { ReceivingOptions } from "../flags/groups/receiving.ts";
import { jsonFormat } from "../output/formats/json.ts";
import type { Output } from "../process/stdout.ts";

/** Deaths in a row, each on a message's first delivery, after which a command that has never answered is given up. */
const MOST_DEATHS = 10;
/** Milliseconds within which a worker that has never answered may have died of its own start. */
const LONGEST_START = 60_000;
/** Milliseconds without an answer after which the user is told, unless jobs have been taking that long. */
const NOTICE_AFTER = 5000;

/** The processes of one `--worker`, each with at most one job. */
export class WorkerPool {
  #settings: WorkerSettings;
  #program: Program;
  #all = new Set<WorkerProcess>();
  #idle: WorkerProcess[] = [];
  #givenUp = new AbortController();
  /** Deaths on a first delivery, which count only until some worker has answered. */
  #deaths = 0;
  #longestJob = 0;
  /** True once the command is known to get through its start. */
  #starts = false;
  #hasAnswered = false;
  #closing = false;

  constructor(settings: WorkerSettings, program: Program) {
    this.#settings = settings;
    this.#program = program;
  }

  /** Aborts, with the error, when no job could be done any more. */
  get givenUp(): AbortSignal {
    return this.#givenUp.signal;
  }

  /** Starts `count` workers. No more jobs than that may be run at once. */
  start(count: number): void {
    while (this.#all.size < count) this.#idle.push(this.#spawn());
  }

  #spawn(): WorkerProcess {
    const worker = new WorkerProcess(this.#settings, this.#program);
    this.#all.add(worker);
    worker.ended.then((how) => {
      this.#all.delete(worker);
      if (this.#closing || worker.retired || !this.#idle.includes(worker)) return;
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

  /**
   * Gives a job's line to an idle worker, and its result to a hook. The worker gets no other job until that is done,
   * and so leaves the result's files alone.
   */
  async run(job: number, line: Spool, isFirstTry: boolean, hooks: JobHooks): Promise<void> {
    let worker = this.#take();
    let left: Result = { files: [] };
    try {
      const answer = await this.#ask(worker, job, line, hooks).catch((error) => {
        if (!(error instanceof WorkerDied && worker.retired)) throw error;
        // A fresh process cannot retire before it has answered, so the job is handed on only once.
        this.#program.abort.throwIfAborted();
        worker = this.#spawn();
        return this.#ask(worker, job, line, hooks);
      });
      const failure = failureOf(answer);
      if (!failure) return await hooks.succeeded(resultOf(answer));
      try {
        left = resultOf(answer);
      } catch {
        // The failure that the worker reported matters more than a fault in the rest of its answer.
      }
      throw failure;
    } catch (error) {
      if (error instanceof WorkerDied) worker = await this.#afterDeath(worker, isFirstTry);
      if (isKind(error, "handler")) await hooks.failed?.(error, left);
      throw error;
    } finally {
      this.#idle.push(worker);
    }
  }

  #take(): WorkerProcess {
    this.givenUp.throwIfAborted();
    this.#program.abort.throwIfAborted();
    const worker = this.#idle.shift()!;
    return worker.alive ? worker : this.#spawn();
  }

  async #ask(worker: WorkerProcess, job: number, line: Spool, listener: JobListener): Promise<Members> {
    const start = performance.now();
    const patience = Math.max(NOTICE_AFTER, 2 * this.#longestJob);
    const cancelNotice = after(patience, () => {
      const rule = `it must print {"job":${job}} on a line of its own, and flush its stdout`;
      this.#program.stderr.notice(
        `the worker has not answered job ${job} in ${formatDuration(Math.round(patience))}: ${rule}`,
      );
    });
    const output = (bytes: Uint8Array): void | Promise<void> => {
      cancelNotice();
      this.#starts = true;
      return listener.output(bytes);
    };
    const answer = await worker.ask(job, line, { ...listener, output }).finally(cancelNotice);
    this.#longestJob = Math.max(this.#longestJob, performance.now() - start);
    this.#starts = true;
    this.#hasAnswered = true;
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
    // A command that cannot start would use up every message's tries. To tell that from a job that kills its worker,
    // a new process is left without a job for somewhat longer than the dead one lived.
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

/** What the caller does with a job's output and result. */
interface JobHooks extends JobListener {
  succeeded(result: Result): Promise<void>;
  /** Runs before the job's error is thrown, with whatever its answer held. */
  failed?(error: BridgeError, result: Result): Promise<void>;
}

/** Runs a message's job, and hands over its result while its files still exist. */
export type JobRunner = (opened: OpenMessage, hooks: JobHooks) => Promise<void>;

function outputTo(spool: Spool): Output {
  return {
    terminal: false,
    write: (data) => spool.write(typeof data === "string" ? toBytes(data) : data),
    async stream(body: Body): Promise<void> {
      for await (const chunk of chunksOf(body)) spool.write(chunk);
    },
  };
}

function isTextual({ payload_type: type }: DecodedPayload): boolean {
  return type === "text" || type === "dictionary";
}

/** The content of a saved payload, unless it is longer than `most` bytes. A link may be good for only one download. */
async function readSaved(path: string, most: number): Promise<Uint8Array | undefined> {
  const { isFile, size } = await Deno.stat(path);
  return isFile && size <= most ? await Deno.readFile(path) : undefined;
}

/** A job is a message's `json` line, with files for its links and for all that is no text or dictionary. */
export function jobRunner(pool: WorkerPool, options: ReceivingOptions, program: Program): JobRunner {
  const { maxInline, tables } = options;
  const writeLine = jsonFormat(options, program);
  /** True for a payload that is in the message itself, and does not unwrap to more than `--max-inline`. */
  const isAtHand = ({ url, wrapped, size = 0 }: DecodedPayload): boolean =>
    url === undefined && (wrapped === undefined || size <= maxInline);
  /** True for a table whose cells `--out` may have changed, so that the worker needs a file of its own. */
  const isGuarded = ({ payload_type: type }: DecodedPayload): boolean =>
    type === "table" && tables.formulaGuard && ["csv", "tsv"].includes(tables.format);
  let jobs = 0;
  return async (opened, hooks) => {
    const asFiles = opened.available.filter((payload) =>
      !(isTextual(payload) && isAtHand(payload)) &&
      (opened.pathOf(payload) === undefined || isGuarded(payload))
    );
    const dataBesidePath = async (payload: DecodedPayload, path: string): Promise<Uint8Array | undefined> => {
      if (isAtHand(payload)) return await collect(opened.open(payload));
      return isTextual(payload) ? await readSaved(path, maxInline) : undefined;
    };
    using files = asFiles.length > 0 ? new MessageFiles(program) : undefined;
    const saved = await files?.save(opened, asFiles, tables.format).catch(failedToWrite);
    saved?.paths.forEach((path, payload) => opened.setPath(payload, path));
    jobs++;
    const job = jobs;
    using line = new Spool();
    await writeLine(opened, outputTo(line), { lead: `"job":${job},`, dataBesidePath });
    const isFirstTry = (opened.received.message.deliveries ?? 1) === 1;
    await pool.run(job, line, isFirstTry, hooks);
  };
}

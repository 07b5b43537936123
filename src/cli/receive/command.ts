// `--exec` and `--worker` as one thing: a command whose result is printed, or sent.
import { chunksOf, concat } from "../../common/bytes.ts";
import { Permanent } from "../../common/errors.ts";
import { LF } from "../../payload/ascii.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import { execute } from "../exec/exec.ts";
import { checkRunnable } from "../exec/shell.ts";
import type { ReceivingOptions } from "../flags/groups/receiving.ts";
import { type Format, writeData } from "../output/formats/format.ts";
import type { Program } from "../process/program.ts";
import type { Answerer } from "../../core/relay.ts";
import type { ResultOptions } from "./answers.ts";

/** The command that is run for each message. */
export interface MessageCommand {
  /** Runs it, and writes its result. */
  print: Format;
  /** Gives what runs it, and makes payloads of its result. */
  answerer(options: ResultOptions): Promise<Answerer>;
  /** Aborts, with the error, when it could handle no further message. */
  givenUp?: AbortSignal;
  close?(): Promise<void>;
}

function execCommand({ exec, tables }: ReceivingOptions, program: Program): MessageCommand {
  const settings = { ...exec!, tableFormat: tables.format };
  return {
    print: (opened, output) =>
      execute(settings, opened, program, { output: (chunks) => output.stream(chunks) }),
    answerer: async (options) => (await import("./answers.ts")).commandAnswer(settings, options, program),
  };
}

async function workerCommand(options: ReceivingOptions, program: Program): Promise<MessageCommand> {
  const settings = options.exec!;
  await checkRunnable(settings.command, "--worker");
  const { jobRunner, WorkerPool } = await import("../worker/worker_pool.ts");
  const pool = new WorkerPool(settings, program);
  pool.start(options.concurrency);
  const run = jobRunner(pool, options, program);
  return {
    print: (opened: OpenMessage, output) =>
      run(opened, {
        output: (bytes) => writeData(output, chunksOf(bytes)),
        async succeeded({ data, files }): Promise<void> {
          if (files.length > 0) {
            throw new Permanent("handler", "a result's files are sent only by --to and reply");
          }
          if (!data?.bytes.length) return;
          // The line end goes in the same write, since the job is acknowledged only after its last write.
          await writeData(
            output,
            data.bytes.at(-1) === LF ? data.bytes : concat([data.bytes, Uint8Array.of(LF)]),
          );
        },
      }),
    answerer: async (payloads) => (await import("./answers.ts")).workerAnswer(run, payloads, program),
    givenUp: pool.givenUp,
    close: () => pool.close(),
  };
}

/** The command that the flags name, if they name one. A `--worker` is started now. */
export async function openCommand(
  options: ReceivingOptions,
  program: Program,
): Promise<MessageCommand | undefined> {
  if (!options.exec) return undefined;
  return options.exec.stays ? await workerCommand(options, program) : execCommand(options, program);
}

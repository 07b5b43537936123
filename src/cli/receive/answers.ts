// The ways in which an answer or a result is made: fixed payloads, an echo, a command or a worker.
import { type Chunks, chunksOf } from "../../common/bytes.ts";
import { BridgeError, isKind, quote, reason, within } from "../../common/errors.ts";
import { Spool } from "../../os/spool.ts";
import { inspectChunks } from "../../payload/inspect.ts";
import { bodyOf, once, type Payload, type Source } from "../../payload/source.ts";
import type { PayloadOptions } from "../flags/groups/payloads.ts";
import type { Program } from "../process/program.ts";
import { type Exec, execute } from "../exec/exec.ts";
import { exitCodeOf } from "../exec/shell.ts";
import { statOf } from "../input/input_file.ts";
import { convertAll, filePayload, label, openPayloads } from "../input/payloads.ts";
import type { Result } from "../worker/answer.ts";
import type { JobRunner } from "../worker/worker_pool.ts";
import type { Answerer, Requester } from "../../core/relay.ts";

function sourceOf(spool: Spool): Source {
  return spool.size < 64 * 1024
    ? spool.slice(0, spool.size)
    : { size: spool.size, repeatable: true, open: () => spool.open() };
}

/** Reads and checks the payloads once, so that a pipe can be one and a mistake shows at the start. */
export async function fixedAnswer(options: PayloadOptions, program: Program): Promise<Answerer> {
  const payloads: Payload[] = [];
  for (const payload of await convertAll(openPayloads(options, program), options, program)) {
    const spool = await Spool.of(inspectChunks(payload, chunksOf(bodyOf(payload.source)), () => {}))
      .catch((error) => Promise.reject(within(`payload ${quote(payload.dataname)}`, error)));
    payloads.push({ ...payload, source: sourceOf(spool) });
  }
  return (_, send) => send(payloads);
}

export const echoAnswer: Answerer = (request, send) =>
  send(request.available.map((payload) => {
    const { dataname, payload_type: type, metadata: { location: _, ...metadata }, size } = payload;
    return { dataname, type, metadata, relayed: true, source: once(request.open(payload), size) };
  }));

/** How a command's result becomes payloads. */
export interface ResultOptions extends PayloadOptions {
  /** Whether an empty stdout is a payload. */
  keepsEmpty: boolean;
}

/** The payload of a file or a folder that a command has left. A pipe or a device could be read for ever. */
function resultFile(path: string, options: PayloadOptions, program: Program): Payload {
  const { isFile, isDirectory } = statOf(path);
  if (!isFile && !isDirectory) throw new BridgeError("handler", `${quote(path, 200)} is no file or folder`);
  return filePayload(path === "-" ? "./-" : path, options, program);
}

/** What a command has left in `$NATSBRIDGE_REPLY_DIR`, sorted by name. */
function pathsIn(folder: string): string[] {
  try {
    return [...Deno.readDirSync(folder)].map(({ name }) => `${folder}/${name}`).sort();
  } catch (cause) {
    throw new BridgeError("handler", `cannot read $NATSBRIDGE_REPLY_DIR: ${reason(cause)}`, { cause });
  }
}

/** Sends a command's own output, if it has any, and then its files and folders. */
async function sendResult(
  own: Payload[],
  paths: string[],
  send: Parameters<Answerer>[1],
  options: PayloadOptions,
  program: Program,
): Promise<void> {
  const { labels } = options;
  const spools: Spool[] = [];
  try {
    const files = paths.map((path) => resultFile(path, options, program));
    // A bare --type describes stdout. The files keep the types that their signatures give them.
    const payloads = [...label(own, labels), ...label(files, labels.filter((one) => one.name !== undefined))];
    await send(await convertAll(payloads, options, program, spools));
  } catch (error) {
    // A file that cannot be read is the command's fault, and not that of natsbridge's own command line.
    if (!isKind(error, "usage") || paths.length === 0) throw error;
    throw new BridgeError("handler", reason(error), { cause: error });
  } finally {
    for (const kept of spools) kept.close();
  }
}

/** Sends the NACK of a failure, with the command's own output and those of its files that can be sent. */
function sendFailure(
  error: BridgeError,
  own: Payload[],
  paths: () => string[],
  requester: Requester,
  options: PayloadOptions,
  program: Program,
): Promise<void> {
  const orNone = <T>(find: () => T[]): T[] => {
    try {
      return find();
    } catch (problem) {
      program.stderr.warn(`a failure's NACK goes without some of its files: ${reason(problem)}`);
      return [];
    }
  };
  // `--type` describes an answer. What a failed command leaves need not be of that type.
  const files = orNone(paths).flatMap((path) => orNone(() => [resultFile(path, options, program)]));
  return requester.refuse(error, [...own, ...files], exitCodeOf(error));
}

/** Gives what takes a command's output: the requester's stream, or else the spool. */
function outputTo(
  spool: Spool,
  requester: Requester | undefined,
): (bytes: Uint8Array) => void | Promise<void> {
  return requester?.output ?? ((bytes) => spool.write(bytes));
}

/** The output in a spool as a payload, if there is any. */
function spooled(dataname: string, spool: Spool, keepsEmpty = false): Payload[] {
  return keepsEmpty || spool.size > 0 ? [{ dataname, mayBeText: true, source: sourceOf(spool) }] : [];
}

/** Answers with a command's stdout, and then the files that it leaves. */
export function commandAnswer(exec: Exec, options: ResultOptions, program: Program): Answerer {
  return async (request, send, requester) => {
    using spool = new Spool();
    const write = outputTo(spool, requester);
    await execute(exec, request, program, {
      cancelled: requester?.gone,
      async output(chunks: Chunks): Promise<void> {
        for await (const chunk of chunks) await write(chunk);
      },
      async succeeded(folder: string): Promise<void> {
        const stdout = spooled(options.name, spool, options.keepsEmpty && !requester?.output);
        await sendResult(stdout, pathsIn(folder), send, options, program);
      },
      failed: requester &&
        ((error, folder) =>
          sendFailure(
            error,
            spooled(options.name, spool),
            () => pathsIn(folder),
            requester,
            options,
            program,
          )),
    });
  };
}

/** Answers with what a worker's `output` lines held, then its data, and then its files. */
export function workerAnswer(run: JobRunner, options: ResultOptions, program: Program): Answerer {
  const dataOf = ({ data }: Result): Payload[] => {
    if (!data || (data.bytes.length === 0 && !options.keepsEmpty)) return [];
    // A dictionary has been checked already, by rules that take NaN and Infinity.
    const relayed = data.type === "dictionary";
    return [{ dataname: options.name, type: data.type, source: data.bytes, relayed }];
  };
  return async (request, send, requester) => {
    using spool = new Spool();
    const ownOf = (result: Result): Payload[] => [...spooled("output", spool), ...dataOf(result)];
    await run(request, {
      cancelled: requester?.gone,
      output: outputTo(spool, requester),
      succeeded: (result) => sendResult(ownOf(result), result.files, send, options, program),
      failed: requester &&
        ((error, result) =>
          sendFailure(error, ownOf(result), () => result.files, requester, options, program)),
    });
  };
}

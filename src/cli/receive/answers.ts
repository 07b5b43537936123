// The ways in which an answer or a result is made: fixed payloads, an echo, a command or a worker.
import { type Chunks, chunksOf } from "../../common/bytes.ts";
import { BridgeError, isKind, quote, reason, within } from "../../common/errors.ts";
import { Spool } from "../../os/spool.ts";
import { inspectChunks } from "../../payload/inspect.ts";
import { bodyOf, once, type Payload, type Source } from "../../payload/source.ts";
import type { PayloadOptions } from "../flags/groups/payloads.ts";
import type { Program } from "../process/program.ts";
import { type Exec, execute } from "../exec/exec.ts";
import { statOf } from "../input/input_file.ts";
import { convertAll, filePayload, label, openPayloads } from "../input/payloads.ts";
import type { JobRunner } from "../worker/worker_pool.ts";
import type { Answerer } from "../../core/relay.ts";

async function fill(spool: Spool, chunks: Chunks): Promise<Source> {
  for await (const chunk of chunks) spool.write(chunk);
  return spool.size < 64 * 1024
    ? spool.slice(0, spool.size)
    : { size: spool.size, repeatable: true, open: () => spool.open() };
}

/** Reads and checks the payloads once, so that a pipe can be one and a mistake shows at the start. */
export async function fixedAnswer(options: PayloadOptions, program: Program): Promise<Answerer> {
  const payloads: Payload[] = [];
  for (const payload of await convertAll(openPayloads(options, program), options, program)) {
    const source = await fill(new Spool(), inspectChunks(payload, chunksOf(bodyOf(payload.source)), () => {}))
      .catch((error) => Promise.reject(within(`payload ${quote(payload.dataname)}`, error)));
    payloads.push({ ...payload, source });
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

/** Throws unless a path leads to a file or a folder. A pipe or a device could be read for ever. */
function checkSendable(path: string): void {
  const { isFile, isDirectory } = statOf(path);
  if (!isFile && !isDirectory) throw new BridgeError("handler", `${quote(path, 200)} is no file or folder`);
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
    for (const path of paths) checkSendable(path);
    const files = paths.map((path) => filePayload(path === "-" ? "./-" : path, options, program));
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

/** Answers with a command's stdout, and then the files that it leaves. */
export function commandAnswer(exec: Exec, options: ResultOptions, program: Program): Answerer {
  return async (request, send) => {
    using spool = new Spool();
    let source: Source;
    await execute(exec, request, program, {
      async output(chunks: Chunks): Promise<void> {
        source = await fill(spool, chunks);
      },
      async succeeded(folder: string): Promise<void> {
        const hasStdout = options.keepsEmpty || spool.size > 0;
        const stdout = hasStdout ? [{ dataname: options.name, mayBeText: true, source }] : [];
        await sendResult(stdout, pathsIn(folder), send, options, program);
      },
    });
  };
}

/** Answers with a worker's data, and then its files. */
export function workerAnswer(run: JobRunner, options: ResultOptions, program: Program): Answerer {
  return (request, send) =>
    run(request, ({ data, files }) => {
      if (!data || (data.bytes.length === 0 && !options.keepsEmpty)) {
        return sendResult([], files, send, options, program);
      }
      // A dictionary has been checked already, by rules that take NaN and Infinity.
      const relayed = data.type === "dictionary";
      const own = [{ dataname: options.name, type: data.type, source: data.bytes, relayed }];
      return sendResult(own, files, send, options, program);
    });
}

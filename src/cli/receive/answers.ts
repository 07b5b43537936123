// The three ways in which `reply` makes its answer: fixed payloads, an echo, or a command.
import { type Chunks, chunksOf } from "../../common/bytes.ts";
import { quote, within } from "../../common/errors.ts";
import { Spool } from "../../os/spool.ts";
import { baseName } from "../../payload/file_name.ts";
import { inspectChunks } from "../../payload/inspect.ts";
import { bodyOf, once, type Payload, type Source } from "../../payload/source.ts";
import type { PayloadOptions } from "../flags/groups/payloads.ts";
import type { Program } from "../process/program.ts";
import { type Exec, execute } from "../exec/exec.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import { convertAll, filePayload, label, openPayloads } from "../input/payloads.ts";

/** Makes the answer to a request, and hands it to `send` while its bytes still exist. */
export type Answerer = (request: OpenMessage, send: (payloads: Payload[]) => Promise<void>) => Promise<void>;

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

/** Answers with a command's stdout, and then the files that it leaves. */
export function commandAnswer(exec: Exec, options: PayloadOptions, program: Program): Answerer {
  const { name, labels } = options;
  return async (request, send) => {
    const spool = new Spool();
    const spools = [spool];
    let stdout: Source;
    try {
      await execute(exec, request, program, {
        async output(chunks: Chunks): Promise<void> {
          stdout = await fill(spool, chunks);
        },
        async succeeded(folder: string): Promise<void> {
          const paths = [...Deno.readDirSync(folder)].map(({ name }) => `${folder}/${name}`).sort();
          for (const path of paths.filter((path) => !isFile(path))) {
            program.stderr.warn(
              `${quote(baseName(path))} in NATSBRIDGE_REPLY_DIR is no file, and is not sent`,
            );
          }
          const files = paths.filter(isFile).map((path) => filePayload(path, options, program));
          // A bare --type describes stdout. The files keep the types that their signatures give them.
          const payloads = [
            ...label([{ dataname: name, mayBeText: true, source: stdout }], labels),
            ...label(files, labels.filter((one) => one.name !== undefined)),
          ];
          await send(await convertAll(payloads, options, program, spools));
        },
      });
    } finally {
      for (const kept of spools) kept.close();
    }
  };
}

function isFile(path: string): boolean {
  try {
    return Deno.statSync(path).isFile;
  } catch {
    return false;
  }
}

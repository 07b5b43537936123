// A message as a `--worker`'s job: its `json` line, with files for its links and for all that is no text or dictionary.
import { type Body, chunksOf, collect, toBytes } from "../../common/bytes.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import { Spool } from "../../os/spool.ts";
import { failedToWrite, MessageFiles } from "../exec/message_files.ts";
import type { ReceivingOptions } from "../flags/groups/receiving.ts";
import { jsonFormat } from "../output/formats/json.ts";
import type { Program } from "../process/program.ts";
import type { Output } from "../process/stdout.ts";
import type { Result } from "./answer.ts";
import type { WorkerPool } from "./worker_pool.ts";

/** Runs a message's job, and hands over its result while its files still exist. */
export type JobRunner = (opened: OpenMessage, use: (result: Result) => Promise<void>) => Promise<void>;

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

export function jobRunner(pool: WorkerPool, options: ReceivingOptions, program: Program): JobRunner {
  const { maxInline, tables } = options;
  const writeLine = jsonFormat(options, program);
  /** True for a payload that is in the message itself, and does not unwrap to more than `--max-inline`. */
  const isAtHand = ({ url, wrapped, size = 0 }: DecodedPayload): boolean =>
    url === undefined && (wrapped === undefined || size <= maxInline);
  /** True for a table whose cells `--out` may have changed, so that the worker needs a file of its own. */
  const isGuarded = ({ payload_type: type }: DecodedPayload): boolean =>
    type === "table" && tables.formulaGuard && ["csv", "tsv"].includes(tables.format);
  return async (opened, use) => {
    const asFiles = opened.available.filter((payload) =>
      !(isTextual(payload) && isAtHand(payload)) &&
      (opened.pathOf(payload) === undefined || isGuarded(payload))
    );
    const dataBesidePath = async (payload: DecodedPayload, path: string): Promise<Uint8Array | undefined> => {
      if (isAtHand(payload)) return await collect(opened.open(payload));
      return isTextual(payload) ? await readSaved(path, maxInline) : undefined;
    };
    using files = asFiles.length > 0 ? new MessageFiles(program) : undefined;
    using spool = new Spool();
    const line = async (job: number): Promise<() => Body> => {
      await writeLine(opened, outputTo(spool), { lead: `"job":${job},`, dataBesidePath });
      return () => spool.size < 64 * 1024 ? spool.slice(0, spool.size) : spool.open();
    };
    const saved = await files?.save(opened, asFiles, tables.format).catch(failedToWrite);
    saved?.paths.forEach((path, payload) => opened.setPath(payload, path));
    await pool.run({ line, use, isFirstTry: (opened.received.message.deliveries ?? 1) === 1 });
  };
}

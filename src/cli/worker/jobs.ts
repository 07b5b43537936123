// A message as a `--worker`'s job: its `json` line, with its links as files.
import { type Body, chunksOf, toBytes } from "../../common/bytes.ts";
import type { OpenMessage } from "../../core/open_message.ts";
import type { DecodedPayload } from "../../envelope/decode.ts";
import { Spool } from "../../os/spool.ts";
import { failedToWrite, MessageFolder } from "../exec/message_folder.ts";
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

export function jobRunner(pool: WorkerPool, options: ReceivingOptions, program: Program): JobRunner {
  const { maxInline, tables } = options;
  const writeLine = jsonFormat(options, program);
  const isTooLarge = ({ wrapped, size = 0 }: DecodedPayload): boolean =>
    wrapped !== undefined && size > maxInline;
  return async (opened, use) => {
    const asFiles = opened.available.filter((payload) =>
      (payload.url !== undefined || isTooLarge(payload)) && opened.pathOf(payload) === undefined
    );
    const folder = asFiles.length > 0
      ? await Promise.try(() => new MessageFolder(program)).catch(failedToWrite)
      : undefined;
    using spool = new Spool();
    const line = async (job: number): Promise<Body> => {
      await writeLine(opened, outputTo(spool), `"job":${job},`);
      return spool.size < 64 * 1024 ? spool.slice(0, spool.size) : spool.open();
    };
    try {
      const paths = await folder?.save(opened, asFiles, tables.format).catch(failedToWrite);
      paths?.forEach((path, payload) => opened.setPath(payload, path));
      await pool.run({ line, use, isFirstTry: (opened.received.message.deliveries ?? 1) === 1 });
    } finally {
      await folder?.remove();
    }
  };
}

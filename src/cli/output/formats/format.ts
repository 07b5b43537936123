// What the formats share: writing bytes safely, and rewriting tables.
import { type Body, chunksOf, toBytes } from "../../../common/bytes.ts";
import { inTurns } from "../../../common/time_slices.ts";
import type { OpenMessage } from "../../../core/open_message.ts";
import type { TableOutput } from "../../flags/groups/receiving.ts";
import type { Program } from "../../process/program.ts";
import type { Output } from "../../process/stdout.ts";
import { escapeText } from "../../process/terminal.ts";

/** Writes one message. It returns a promise only when it has had to wait. */
export type Format = (opened: OpenMessage, output: Output) => void | Promise<void>;

/** Writes a message's own bytes: exactly, unless stdout is a terminal, where controls are shown as text. */
export function writeData(output: Output, body: Body): void | Promise<void> {
  if (output.terminal) return output.stream(escapeChunks(body));
  return body instanceof Uint8Array ? output.write(body) : output.stream(body);
}

async function* escapeChunks(body: Body): AsyncGenerator<Uint8Array> {
  const decoder = new TextDecoder();
  for await (const chunk of chunksOf(body)) {
    yield toBytes(escapeText(decoder.decode(chunk, { stream: true })));
  }
  yield toBytes(decoder.decode());
}

/** Rewrites an Arrow table. With `exact`, no cell is guarded against a spreadsheet. */
export type TableWriter = (arrow: Body, exact?: boolean) => AsyncIterable<Uint8Array>;

/** The writer of tables in one format. Arrow is loaded when it meets its first table. */
export function tableWriter(tables: TableOutput, program: Program): TableWriter {
  return async function* (arrow: Body, exact = false): AsyncGenerator<Uint8Array> {
    const options = { ...tables, formulaGuard: tables.formulaGuard && !exact, reporter: program.stderr };
    if (tables.format === "parquet") (await import("../../../table/parquet/engine.ts")).warmEngine();
    const { exportTable } = await import("../../../table/export.ts");
    for await (const chunk of inTurns(exportTable(arrow, options))) {
      yield chunk;
      program.abort.throwIfAborted();
    }
  };
}

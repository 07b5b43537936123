import type { Body } from "../../common/bytes.ts";
import { inTurns } from "../../common/time_slices.ts";
import type { TableOutput } from "../flags/groups/receiving.ts";
import type { Program } from "../process/program.ts";

/** Rewrites an Arrow table. With `exact`, no cell is guarded against a spreadsheet. */
export type TableWriter = (arrow: Body, exact?: boolean) => AsyncIterable<Uint8Array>;

/** The writer of tables in one format. Arrow is loaded when it meets its first table. */
export function tableWriter(tables: TableOutput, program: Program): TableWriter {
  return async function* (arrow: Body, exact = false): AsyncGenerator<Uint8Array> {
    const options = { ...tables, formulaGuard: tables.formulaGuard && !exact, reporter: program.stderr };
    if (tables.format === "parquet") (await import("../../table/parquet/engine.ts")).warmEngine();
    const { exportTable } = await import("../../table/export.ts");
    for await (const chunk of inTurns(exportTable(arrow, options))) {
      yield chunk;
      program.abort.throwIfAborted();
    }
  };
}

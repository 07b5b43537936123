import { Field, Schema } from "apache-arrow";
import type { Chunks } from "../../common/bytes.ts";
import { quote } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Reporter } from "../../common/reporter.ts";
import { type Batch, writeIpc } from "../arrow/ipc_writer.ts";
import { badTable } from "../checks.ts";
import type { TextTable } from "./block.ts";
import type { Column, TypeName } from "../inference/column.ts";
import { arrowType, columnCleaner, columnData } from "../inference/column_data.ts";
import { inferColumns } from "../inference/column_types.ts";

/** Infers a text table's types now, and gives the function that reads it again as an Arrow stream. */
export async function textToArrow(
  table: TextTable,
  forced: ReadonlyMap<string, TypeName>,
  reporter: Reporter,
  nulls?: readonly string[],
): Promise<() => Chunks> {
  let columns: Column[];
  try {
    columns = await inferColumns(table, forced, reporter, nulls);
  } catch (error) {
    const other = await table.reread?.(error);
    if (!other) throw error;
    return await textToArrow(other, forced, reporter, nulls);
  }
  const cleaners = columns.map(columnCleaner);
  for (const name of forced.keys()) {
    if (!table.names.includes(name)) {
      reporter.warn(phrase`${option("column")} names ${quote(name)}, and a table has no such column`);
    }
  }
  const schema = new Schema(columns.map((column) => new Field(column.name, arrowType(column), true)));
  async function* batches(): AsyncGenerator<Batch> {
    for await (const block of table.blocks()) {
      if (block.width > columns.length) throw badTable("the file changed while it was being read");
      for (const clean of cleaners) clean(block);
      yield {
        length: block.rows,
        columns: columns.map((column, index) => columnData(block, index, column, schema.fields[index].type)),
      };
    }
  }
  return () => writeIpc(schema, batches());
}

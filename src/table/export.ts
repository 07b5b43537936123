// Arrow to the formats that a shell can use.
import { DataType } from "apache-arrow";
import { type Body, type Chunks, toBytes } from "../common/bytes.ts";
import { quote } from "../common/errors.ts";
import type { Reporter } from "../common/reporter.ts";
import { formatLimit } from "../common/units.ts";
import { type OpenTable, openTable, readTable } from "./arrow/ipc_reader.ts";
import { readersOf, valueType } from "./arrow/cells.ts";
import { badTable, explained } from "./checks.ts";
import { objectWriter, textWriter } from "./cell_text.ts";
import { writeCsv } from "./csv/write.ts";

const CHUNK_CHARS = 64 * 1024;

/** Writes a table's rows as JSON objects: one a line, or with `asArray` as one array on one line. */
async function* writeJsonRows(
  { schema, batches }: OpenTable,
  asArray: boolean,
): AsyncGenerator<Uint8Array> {
  const write = objectWriter(schema.fields);
  let text = asArray ? "[" : "";
  let comma = "";
  for await (const batch of batches) {
    const readers = readersOf(batch);
    for (let row = 0; row < batch.length; row++) {
      const object = write(readers.map((read) => read(row)));
      text += asArray ? comma + object : `${object}\n`;
      comma = ",";
      if (text.length < CHUNK_CHARS) continue;
      yield toBytes(text);
      text = "";
    }
  }
  yield toBytes(asArray ? `${text}]` : text);
}

/** How a table is written. */
interface ExportOptions {
  /** `csv`, `tsv`, `ndjson`, `parquet`, or `json` for one array of rows. */
  format: string;
  /** In CSV and TSV, text that a spreadsheet would run gets a leading `'`. */
  formulaGuard: boolean;
  /** The most bytes to write, since a small compressed table may stand for a vast one. */
  maxSize: number;
  /** Is told of anything that was changed or is in doubt. */
  reporter: Reporter;
}

async function* writeAs(table: OpenTable, { format, formulaGuard, reporter }: ExportOptions): Chunks {
  if (format === "csv" || format === "tsv") {
    yield* writeCsv(table, format === "csv" ? "," : "\t", formulaGuard, reporter);
    return;
  }
  const repeated = [...Map.groupBy(table.schema.names, String)].find(([, all]) => all.length > 1);
  if (repeated) {
    reporter.warn(`the column name ${quote(repeated[0])} repeats, so its later columns are numbered`);
  }
  if (format === "parquet") {
    const { writeParquet } = await import("./parquet/write.ts");
    yield* writeParquet(table, reporter);
  } else yield* writeJsonRows(table, format === "json");
}

/** Rewrites an Arrow table, a batch at a time. */
export async function* exportTable(arrow: Body, options: ExportOptions): AsyncGenerator<Uint8Array> {
  const { format, maxSize, reporter } = options;
  const table = await openTable(arrow, reporter);
  try {
    let size = 0;
    for await (const chunk of writeAs(table, options)) {
      size += chunk.length;
      if (size > maxSize) {
        throw badTable(`the table as ${format} is larger than the limit of ${formatLimit(maxSize)}`);
      }
      yield chunk;
    }
  } catch (error) {
    throw explained(`the table cannot be written as ${format}`, error);
  } finally {
    await table.close();
  }
}

/** The start of a table, for a person to look at. */
interface Preview {
  /** Each column's name, its type, and whether it holds numbers. */
  columns: { name: string; type: string; numeric: boolean }[];
  /** The first rows' cells, with null for null. */
  rows: (string | null)[][];
  /** Rows in all. */
  total: number;
}

function typeName(given: DataType): string {
  const type = valueType(given);
  if (DataType.isTimestamp(type)) {
    return `time[${["s", "ms", "us", "ns"][type.unit]}]${type.timezone ? "Z" : ""}`;
  }
  return String(type).replace(/[<[].*/s, "").replace(/^Large|View$/, "").toLowerCase();
}

/** Reads a table's first `count` rows, and counts the rest. */
export function previewTable(arrow: Body, count: number, reporter: Reporter): Promise<Preview> {
  return readTable(arrow, reporter, async (table) => {
    const { fields } = table.schema;
    const writers = fields.map(({ type }) => textWriter(type));
    const isNumeric = (type: DataType): boolean =>
      DataType.isInt(type) || DataType.isFloat(type) || DataType.isDecimal(type);
    const columns = fields.map(({ name, type }) => ({
      name: name ?? "",
      type: typeName(type),
      numeric: isNumeric(valueType(type)),
    }));
    const preview: Preview = { columns, rows: [], total: 0 };
    for await (const batch of table.batches) {
      const readers = preview.rows.length < count ? readersOf(batch) : [];
      for (let row = 0; row < batch.length && preview.rows.length < count; row++) {
        preview.rows.push(
          readers.map((read) => read(row)).map((value, index) =>
            value === null ? null : writers[index](value as never)
          ),
        );
      }
      preview.total += batch.length;
    }
    return preview;
  });
}

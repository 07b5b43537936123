// Tables in the library's API: rows or an Arrow table in, and the same out.
import { DataType, Field, type RecordBatch, Schema, Table, Utf8 } from "apache-arrow";
import { toBytes } from "../common/bytes.ts";
import { isObject, parseJson, stringifyJson } from "../common/json.ts";
import { SILENT } from "../common/reporter.ts";
import { toBase64 } from "../envelope/base64.ts";
import type { Source } from "../payload/source.ts";
import { MiB } from "../common/limits.ts";
import { formatLimit } from "../common/units.ts";
import { buildData } from "./arrow/build.ts";
import { callersArrow, FOR_SENDING, tableIn } from "./arrow/copies.ts";
import { type OpenTable, readTable } from "./arrow/ipc_reader.ts";
import { type Batch, recordBatch, wholeIpc, writeIpc } from "./arrow/ipc_writer.ts";
import { badTable, byLibrary, distinctNames, libraryError } from "./checks.ts";
import { type Block, BlockBuilder } from "./input/block.ts";
import { textToArrow } from "./input/text_to_arrow.ts";
import { isText, textWriter } from "./cell_text.ts";
import { readersOf, type Value, valueType } from "./arrow/cells.ts";

type Convert = (value: never) => unknown;
type CountBytes = (bytes: number) => void;

/** Roughly the most memory that one table's rows may take. A few bytes of Arrow can stand for any number of them. */
const MOST_BYTES = 1024 * MiB;

function exact(value: unknown): unknown {
  return typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

function objectOf(
  fields: readonly Field[],
  countBytes: CountBytes,
): (values: Value[]) => Record<string, unknown> {
  const names = distinctNames(fields.map(({ name }) => name ?? ""));
  const converters = fields.map(({ type }) => converter(type, countBytes));
  return (values) => {
    countBytes(64 + 16 * names.length);
    return Object.fromEntries(names.map((name, index) => [name, converters[index](values[index])]));
  };
}

function presentConverter(type: DataType, countBytes: CountBytes): Convert {
  const text = textWriter(type);
  if (isText(type)) {
    return (bytes: Uint8Array) => {
      countBytes(bytes.length);
      return text(bytes as never);
    };
  }
  if ([DataType.isDate, DataType.isTime, DataType.isTimestamp, DataType.isDuration].some((is) => is(type))) {
    return text;
  }
  // A double gives back any 15 digits.
  if (DataType.isDecimal(type)) {
    return (value) => /^-?\d{1,15}0*$/.test(String(value)) ? Number(text(value)) : text(value);
  }
  if (DataType.isInterval(type)) return (value) => parseJson(text(value));
  if (DataType.isStruct(type)) return objectOf(type.children, countBytes);
  const children = (type.children ?? []).map((child) => converter(child.type, countBytes));
  if (DataType.isUnion(type)) return ([child, value]: [number, Value]) => children[child](value);
  if (children.length > 0) {
    return (items: Value[]) => {
      countBytes(16 * items.length + 32);
      return items.map(children[0]);
    };
  }
  return (value: Value) => {
    if (!(value instanceof Uint8Array)) return exact(value);
    countBytes(value.length + 96);
    return new Uint8Array(value);
  };
}

function converter(type: DataType, countBytes: CountBytes): (value: Value) => unknown {
  const convert = presentConverter(valueType(type), countBytes);
  return (value) => value === null ? null : convert(value as never);
}

/** Every row. A number is a `number` where that loses nothing, and a time is ISO 8601 text. */
export async function readRows({ schema, batches }: OpenTable): Promise<Record<string, unknown>[]> {
  let total = 0;
  const toRow = objectOf(schema.fields, (bytes) => {
    total += bytes;
    if (total <= MOST_BYTES) return;
    throw badTable(
      `its rows would take more than ${formatLimit(MOST_BYTES)}`,
      'Receive it with tables: "arrow".',
    );
  });
  const rows = [];
  for await (const batch of batches) {
    const readers = readersOf(batch);
    for (let row = 0; row < batch.length; row++) rows.push(toRow(readers.map((read) => read(row))));
  }
  return rows;
}

function cellOf(value: unknown): [text: string | null, quoted: boolean] {
  if (value === null || value === undefined) return [null, false];
  if (value instanceof Date) return [value.toJSON(), true];
  if (value instanceof Uint8Array) return [toBase64(value), true];
  if (typeof value === "object") return [stringifyJson(value), true];
  // Beyond 2^53 a number is a float, whatever its digits look like.
  const isLarge = typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER;
  return [isLarge ? value.toExponential() : String(value), typeof value === "string"];
}

async function fromRows(rows: readonly unknown[]): Promise<Source> {
  const builder = new BlockBuilder();
  function* blocks(): Generator<Block> {
    builder.take();
    for (const [index, row] of rows.entries()) {
      if (!isObject(row)) throw badTable(`row ${index + 1} is not an object`);
      builder.row(index + 1);
      for (const [name, value] of Object.entries(row)) builder.cell(name, ...cellOf(value));
      if (builder.full) yield builder.take();
    }
    yield builder.take();
  }
  return {
    repeatable: true,
    open: await textToArrow({ names: builder.names, unit: "row", blocks }, new Map(), SILENT),
  };
}

/** Text becomes plain Utf8: the library makes dictionaries of it, whose deltas some peers refuse. */
function fromTable(table: Table): Source {
  const { fields, metadata } = table.schema;
  const recode = fields.map(({ type }) => isText(type) && !DataType.isUtf8(type));
  const schema = new Schema(
    fields.map((field, index) =>
      recode[index] ? new Field(field.name, new Utf8(), true, field.metadata) : field
    ),
    metadata,
  );
  function* batches(): Generator<Batch> {
    for (const batch of table.batches) {
      const columns = batch.data.children.map((data, index) =>
        recode[index]
          ? buildData(
            new Utf8(),
            Array.from(batch.getChildAt(index)!, (text) => text === null ? null : toBytes(text)),
          )
          : data
      );
      yield { length: batch.numRows, columns };
    }
  }
  // Batches share their dictionaries, so one writer must see them all.
  if (schema.dictionaries.size > 0) return wholeIpc(schema, [...batches()]);
  return { repeatable: true, open: () => writeIpc(schema, batches()) };
}

/** An array of rows, or an Arrow table or batch, as an Arrow stream, or undefined for anything else. */
export async function tableSource(data: unknown): Promise<Source | undefined> {
  if (Array.isArray(data)) return await fromRows(data);
  // It may come from another copy of the library, so it is known by its shape.
  if (!isObject(data) || !isObject(data.schema) || typeof data.numRows !== "number") return undefined;
  const batches = (Array.isArray(data.batches) ? data.batches : [data]) as RecordBatch[];
  try {
    return fromTable(tableIn(FOR_SENDING, { schema: data.schema as unknown as Schema, batches }));
  } catch (error) {
    throw libraryError("the Arrow table cannot be written", error);
  }
}

/**
 * An Arrow table over these bytes, of the caller's own apache-arrow if there is one. Names that repeat are numbered,
 * since the library would confuse their types.
 */
export function tableOver(bytes: Uint8Array): Promise<Table> {
  return readTable(bytes, SILENT, async ({ schema: given, batches }) => {
    const names = distinctNames(given.fields.map(({ name }) => name));
    const schema = new Schema(
      given.fields.map((field, index) => field.clone({ name: names[index] })),
      given.metadata,
    );
    const all: RecordBatch[] = [];
    for await (const batch of batches) all.push(recordBatch(schema, batch));
    const arrow = await callersArrow();
    const table = byLibrary("the Arrow table is damaged", () => new Table(schema, all));
    return arrow && arrow.Table !== Table ? tableIn(arrow, table) : table;
  });
}

/** The rows of the table in these bytes, as plain objects. */
export function rowsOver(bytes: Uint8Array): Promise<Record<string, unknown>[]> {
  return readTable(bytes, SILENT, readRows);
}

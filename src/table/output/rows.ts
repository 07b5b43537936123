// A table's rows as plain objects.
import { DataType, type Field } from "apache-arrow";
import { MiB } from "../../common/limits.ts";
import { parseJson } from "../../common/json.ts";
import { formatLimit } from "../../common/units.ts";
import { readersOf, type Value, valueType } from "../arrow/cells.ts";
import type { OpenTable } from "../arrow/ipc_reader.ts";
import { badTable, distinctNames } from "../checks.ts";
import { isText, textWriter } from "./cell_text.ts";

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

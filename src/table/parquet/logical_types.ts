// From the types that the engine gives to those that the file means.
import * as arrow from "apache-arrow";
import { type Data, DataType, Duration, Field, makeData, Timestamp, TimeUnit } from "apache-arrow";
import { toBytes, viewOf } from "../../common/bytes.ts";
import { quote } from "../../common/errors.ts";
import type { Reporter } from "../../common/reporter.ts";
import { buildData, validity } from "../arrow/build.ts";
import { mapValues, uuidText, valueType } from "../arrow/cells.ts";
import { badTable } from "../checks.ts";
import { openTable } from "../arrow/ipc_reader.ts";
import type { Footer, Leaf } from "./footer.ts";

/** A column's true type. */
export interface LogicalType {
  type: DataType;
  /** Checks or rewrites the engine's data. Left out where the buffers are right as they are. */
  convert?: (data: Data) => Data;
}

/** An INT96 as nanoseconds since 1970. */
export function int96(bytes: Uint8Array): bigint {
  const view = viewOf(bytes);
  const inDay = view.getBigInt64(0, true);
  const julianDay = view.getInt32(8, true);
  const nanoseconds = BigInt(julianDay - 2_440_588) * 86_400_000_000_000n + inDay;
  // Near the end of its range, Spark's count of microseconds wraps as it is written, and again as it is read.
  return inDay < 0 && julianDay < 0 ? BigInt.asIntN(64, nanoseconds / 1000n) * 1000n : nanoseconds;
}

/** Nanoseconds in each of Arrow's units. */
export const NANOSECONDS: bigint[] = [1_000_000_000n, 1_000_000n, 1000n, 1n];

function uuids(data: Data): Data {
  return buildData(new arrow.Utf8(), mapValues(data, (bytes) => toBytes(uuidText(bytes))));
}

/** A struct, since not every peer reads Arrow's interval of three parts. */
const INTERVAL = new arrow.Struct([
  new Field("months", new arrow.Int32(), true),
  new Field("days", new arrow.Int32(), true),
  new Field("nanoseconds", new arrow.Int64(), true),
]);

function intervals(data: Data): Data {
  const views = mapValues(data, viewOf);
  const children = INTERVAL.children.map(({ type }, part) =>
    buildData(
      type,
      views.map((view) =>
        view && (part < 2 ? view.getInt32(4 * part, true) : BigInt(view.getUint32(8, true)) * 1_000_000n)
      ),
    )
  );
  return makeData({ type: INTERVAL, ...validity(views), children });
}

/** DuckDB writes an infinite date or timestamp as the largest integer, or its negative. */
function finite(type: DataType, column: string): LogicalType {
  const largest = DataType.isDate(type) ? 2 ** 31 - 1 : 2n ** 63n - 1n;
  const convert = (data: Data): Data => {
    for (const infinity of [largest, -largest]) {
      let row = data.values.indexOf(infinity);
      while (row >= 0 && row < data.length && !data.getValid(row)) {
        row = data.values.indexOf(infinity, row + 1);
      }
      if (row >= 0 && row < data.length) {
        throw badTable(
          `column ${quote(column)} has an infinite date or time, which Arrow cannot hold`,
          "Cast it to text, or replace the infinities.",
        );
      }
    }
    return data.clone(type);
  };
  return { type, convert };
}

/** What is known of a leaf from outside the engine. */
interface LeafInfo {
  leaf: Leaf;
  /** Its type before it was written. */
  hint?: DataType;
  /** For INT96, a unit that holds all its values. */
  unit?: TimeUnit;
  fromDuckDb: boolean;
}

function leafType(
  type: DataType,
  { leaf, hint, unit = TimeUnit.NANOSECOND, fromDuckDb }: LeafInfo,
): LogicalType {
  const zone = DataType.isTimestamp(hint) ? hint.timezone : null;
  if (leaf.raw === "uuid") return { type: new arrow.Utf8(), convert: uuids };
  if (leaf.raw === "interval") return { type: INTERVAL, convert: intervals };
  if (leaf.raw === "int96") {
    const time = new arrow.Timestamp(unit, zone);
    return {
      type: time,
      convert: (data) => buildData(time, mapValues(data, (bytes) => int96(bytes) / NANOSECONDS[unit])),
    };
  }
  if (fromDuckDb && (DataType.isDate(type) || DataType.isTimestamp(type))) return finite(type, leaf.column);
  if (DataType.isTimestamp(type) && type.timezone && zone) {
    return { type: new arrow.Timestamp(type.unit, zone) };
  }
  // fastparquet writes a duration as a time of day.
  if (DataType.isTime(type) && type.bitWidth === 64 && DataType.isDuration(hint)) {
    return { type: new arrow.Duration(type.unit) };
  }
  const isTemporal = DataType.isDuration(hint) || DataType.isTimestamp(hint) || DataType.isDate(hint) ||
    DataType.isTime(hint);
  return { type: isTemporal && DataType.isInt(type) && hint!.ArrayType === type.ArrayType ? hint! : type };
}

function childName(parent: DataType, index: number): string {
  if (DataType.isMap(parent)) return "entries";
  return DataType.isList(parent) ? "item" : parent.children[index].name;
}

/** A map, list or struct with other children. */
function withFields(type: DataType, fields: Field[]): DataType {
  if (DataType.isMap(type)) return new arrow.Map_(fields[0] as Field<arrow.Struct>);
  return DataType.isList(type) ? new arrow.List(fields[0]) : new arrow.Struct(fields);
}

/** The logical type of a column that the engine gives as `type`. `next` gives each of its leaves in turn. */
export function logicalTypeOf(type: DataType, next: () => LeafInfo, role?: "entries"): LogicalType {
  if (!type.children?.length) return leafType(type, next());
  const isMap = DataType.isMap(type);
  const parts = type.children.map((child) => logicalTypeOf(child.type, next, isMap ? "entries" : undefined));
  const fields = parts.map((part, index) => {
    const isKey = role === "entries" && index === 0;
    return new Field(childName(type, index), part.type, !isMap && !isKey);
  });
  const whole = withFields(type, fields);
  const convert = (data: Data): Data =>
    data.clone(
      whole,
      0,
      data.length,
      data.nullCount,
      data.buffers,
      data.children.map((child, i) => toLogical(parts[i], child)),
    );
  return { type: whole, convert: parts.some((part) => part.convert) ? convert : undefined };
}

/** The engine's data, as what it means. */
export function toLogical({ type, convert }: LogicalType, data: Data): Data {
  return convert ? convert(data) : data.clone(type);
}

// What Arrow's writers and pandas note in the footer, because Parquet's own types cannot say it.

/** A pandas index that is stored as a rule, not as a column. */
interface RangeIndex {
  name: string;
  start: bigint;
  step: bigint;
}

/** The type that each leaf had before it was written, where that is known, and a named range index. */
interface Hints {
  types: Map<Leaf, DataType>;
  index?: RangeIndex;
}

interface Pandas {
  index_columns?: { kind?: string; name?: unknown; start: number; stop: number; step: number }[];
  columns?: { field_name?: string; name?: string; numpy_type?: string; metadata?: { timezone?: unknown } }[];
}

function leafTypes(given: DataType): DataType[] {
  const type = valueType(given);
  return type.children?.length ? type.children.flatMap((child) => leafTypes(child.type)) : [type];
}

async function addArrow(
  { types }: Hints,
  { columns }: Footer,
  text: string,
  reporter: Reporter,
): Promise<void> {
  const table = await openTable(Uint8Array.fromBase64(text), reporter);
  await table.close();
  const { fields } = table.schema;
  if (fields.length !== columns.length) return;
  columns.forEach(({ leaves }, column) => {
    const found = leafTypes(fields[column].type);
    if (found.length === leaves.length) leaves.forEach((leaf, index) => types.set(leaf, found[index]));
  });
}

function addPandas(hints: Hints, { columns, groups }: Footer, text: string): void {
  // Python writes NaN, which JSON lacks.
  const pandas: Pandas = JSON.parse(text.replace(/(?<=": )(?:NaN|-?Infinity)(?=[,}])/g, "null"));
  const leaves = new Map(columns.map(({ name, leaves }) => [name, leaves[0]]));
  for (const { field_name, name, numpy_type, metadata } of pandas.columns ?? []) {
    const leaf = leaves.get(field_name ?? name ?? "");
    if (!leaf || hints.types.has(leaf)) continue;
    const unit = ["s", "ms", "us", "ns"].findIndex((unit) => numpy_type === `timedelta64[${unit}]`);
    if (unit >= 0) hints.types.set(leaf, new Duration(unit));
    else if (typeof metadata?.timezone === "string") {
      hints.types.set(leaf, new Timestamp(TimeUnit.NANOSECOND, metadata.timezone));
    }
  }
  const range = pandas.index_columns?.find(({ kind, name }) => kind === "range" && (name ?? null) !== null);
  const rows = groups.reduce((sum, { rows }) => sum + rows, 0);
  // A tool that filters rows may carry the note along. pandas then ignores it too.
  if (range && Math.max(0, Math.ceil((range.stop - range.start) / range.step)) === rows) {
    hints.index = { name: String(range.name), start: BigInt(range.start), step: BigInt(range.step) };
  }
}

/** Reads the notes. One that cannot be read gets a warning, and Parquet's own types stand. */
export async function hintsOf(footer: Footer, reporter: Reporter): Promise<Hints> {
  const hints: Hints = { types: new Map() };
  for (const [key, add] of [["ARROW:schema", addArrow], ["pandas", addPandas]] as const) {
    const text = footer.metadata.get(key);
    try {
      if (text) await add(hints, footer, text, reporter);
    } catch {
      reporter.warn(
        `the Parquet file's ${key} metadata cannot be read, so a duration, zone or index may be lost`,
      );
    }
  }
  return hints;
}

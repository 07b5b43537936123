// What Arrow's writers and pandas note in the footer, because Parquet's own types cannot say it.
import { type DataType, Duration, Timestamp, TimeUnit } from "apache-arrow";
import type { Reporter } from "../../../common/reporter.ts";
import { valueType } from "../../arrow/cells.ts";
import { openTable } from "../../arrow/ipc_reader.ts";
import type { Footer, Leaf } from "./footer.ts";

/** A pandas index that is stored as a rule, not as a column. */
export interface RangeIndex {
  name: string;
  start: bigint;
  step: bigint;
}

/** The type that each leaf had before it was written, where that is known, and a named range index. */
export interface Hints {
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

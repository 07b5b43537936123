// Arrow to Parquet. A batch is cut into pieces for the engine by their bytes, since rows may differ greatly in size.
import { type Data, DataType, Field, Schema } from "apache-arrow";
import { quote } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { Reporter } from "../../common/reporter.ts";
import type { OpenTable } from "../arrow/ipc_reader.ts";
import { type Batch, wholeIpc } from "../arrow/ipc_writer.ts";
import { distinctNames } from "../checks.ts";
import { countedRowBytes, readersOf, type Value } from "../arrow/cells.ts";
import { runEngine } from "./engine.ts";
import { type Plain, plainOf } from "./plain_types.ts";

/** About the most that the engine is given at once, or for each column if that is more. */
const PIECE_ROWS = 65_536;
const PIECE_BYTES = 2 * MiB;
const COLUMN_BYTES = 4096;

/** About how many bytes some rows of a plain column take. A value counts even if it takes none. */
function weightOf({ length, values, valueOffsets, children }: Data, start: number, end: number): number {
  const rows = end - start;
  if (rows === 0) return 0;
  if (valueOffsets) {
    const from = valueOffsets[start];
    const to = valueOffsets[end];
    return 4 * rows + (children.length > 0 ? weightOf(children[0], from, to) : to - from);
  }
  const own = rows * (1 + (values?.byteLength ?? 0) / length);
  return children.reduce((sum, child) => sum + weightOf(child, start, end), own);
}

/** Where a piece of plain columns ends. */
function endOf(columns: Data[], start: number, rows: number, most: number): number {
  let end = Math.min(rows, start + PIECE_ROWS);
  while (end > start + 1) {
    const weight = columns.reduce((sum, column) => sum + weightOf(column, start, end), 0);
    if (weight <= 1.25 * most) break;
    end = start + Math.max(1, Math.floor((end - start) * most / weight));
  }
  // A bitmap that is cut inside a byte has to be copied bit by bit.
  return end < rows && end - end % 8 > start ? end - end % 8 : end;
}

/** A batch as pieces in the types that are written. */
export function* piecesOf({ length: rows, columns }: Batch, plains: Plain[]): Generator<Batch> {
  // Making a reader also checks the column's buffers.
  const readers = columns.map((column) => readersOf({ length: rows, columns: [column] })[0]);
  const kept = columns.filter((_, index) => plains[index].same);
  const rebuilt = plains.flatMap(({ same }, index) => same ? [] : [index]);
  const most = Math.max(PIECE_BYTES, COLUMN_BYTES * columns.length);
  for (let start = 0, end; start < rows; start = end) {
    end = endOf(kept, start, rows, most);
    const values = columns.map((): Value[] => []);
    // What a dictionary or a view stands for shows only as it is read.
    for (let row = start, bytes = 0; row < end && rebuilt.length > 0; row++) {
      for (const index of rebuilt) {
        values[index].push(readers[index](row));
        bytes += 8 + countedRowBytes();
      }
      if (bytes >= most) end = row + 1;
    }
    const length = end - start;
    yield {
      length,
      columns: plains.map(({ same, build }, index) =>
        same ? columns[index].slice(start, length) : build(values[index])
      ),
    };
  }
}

/**
 * A row group has so many bytes for each column, between a least and a most. The footer is held in memory and
 * describes every column of every row group, so a wide table gets larger and fewer row groups.
 */
const LEAST_GROUP = 4 * MiB;
const GROUP_COLUMN_BYTES = 32 * 1024;
const MOST_GROUP = 64 * MiB;

/** The fewest and the most values by which a column is sampled. A wide table's batches have few rows. */
const LEAST_SAMPLE = 256;
const SAMPLE = 2048;

/** True for numbers or times that hardly repeat. The engine would fill a dictionary in each row group, and give it up. */
function seldomRepeats({ type, length, values }: Data): boolean {
  const isNumber = DataType.isInt(type) || DataType.isFloat(type) || DataType.isTimestamp(type);
  const count = Math.min(length, SAMPLE);
  return isNumber && count >= LEAST_SAMPLE && new Set(values.subarray(0, count)).size > 0.99 * count;
}

/** Writes a table as Parquet with Snappy, a row group at a time. */
export async function* writeParquet(
  { schema: given, batches }: OpenTable,
  reporter: Reporter,
): AsyncGenerator<Uint8Array> {
  const names = distinctNames(given.fields.map(({ name }) => name ?? ""));
  const plains = given.fields.map(({ type }, index) => {
    const warned = new Set<string>();
    const changed = (how: string): void => {
      if (!warned.has(how)) reporter.warn(`column ${quote(names[index])} ${how}`);
      warned.add(how);
    };
    return plainOf(type, { name: names[index], changed });
  });
  const schema = new Schema(plains.map(({ type }, index) => new Field(names[index], type, true)));

  const source = batches[Symbol.asyncIterator]();
  const first = await source.next();
  const withoutDictionary = first.done
    ? []
    : names.filter((_, index) => seldomRepeats(first.value.columns[index]));

  const groupBytes = Math.min(MOST_GROUP, Math.max(LEAST_GROUP, GROUP_COLUMN_BYTES * names.length));

  /** The schema, and then streams of one batch each. */
  async function* pieces(): AsyncGenerator<Uint8Array, undefined> {
    yield wholeIpc(schema, []);
    for (let next = first; !next.done; next = await source.next()) {
      if (plains.length === 0) continue;
      for (const batch of piecesOf(next.value, plains)) yield wholeIpc(schema, [batch]);
    }
  }
  const input = pieces();
  // After bad input the engine is left to finish and its output dropped, which costs less than starting another.
  const failures: unknown[] = [];
  const next = async (): Promise<Uint8Array | undefined> => {
    try {
      const { value } = await input.next();
      return value;
    } catch (error) {
      failures.push(error);
      return undefined;
    }
  };
  try {
    for await (const bytes of runEngine({ kind: "write", withoutDictionary, groupBytes }, next)) {
      if (failures.length === 0) yield bytes;
    }
  } catch (error) {
    failures.push(error);
  } finally {
    await input.return(undefined);
  }
  if (failures.length > 0) throw failures[0];
}

// A batch is cut into pieces for the engine by the bytes that they take, since rows may differ greatly in size.
import type { Data } from "apache-arrow";
import { MiB } from "../../../common/limits.ts";
import { countedRowBytes, readersOf, type Value } from "../../arrow/cells.ts";
import type { Batch } from "../../arrow/ipc_writer.ts";
import type { Plain } from "./plain_types.ts";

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

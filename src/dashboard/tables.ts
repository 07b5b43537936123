// A table as the page asks for it: a page of rows, or one column's numbers.
import type { Body } from "../common/bytes.ts";
import type { Reporter } from "../common/reporter.ts";
import { inTurns } from "../common/time_slices.ts";
import { readersOf } from "../table/arrow/cells.ts";
import { openTable } from "../table/arrow/ipc_reader.ts";
import { explained } from "../table/checks.ts";
import { previewTable } from "../table/export.ts";
import { textWriter } from "../table/output/cell_text.ts";
import type { Content } from "./contents.ts";
import { type Column, PAGE_ROWS, type Rows } from "./protocol.ts";

const MOST_POINTS = 2000;
const CELL_LENGTH = 1000;

/** Which cells are wanted: `count` rows, `step` apart, and every column unless one is named. */
interface Selection {
  from: number;
  step: number;
  count: number;
  column?: number;
}

async function cells(
  arrow: Body,
  { from, step, count, column }: Selection,
  reporter: Reporter,
): Promise<Rows["rows"]> {
  const table = await openTable(arrow, reporter);
  try {
    const writers = table.schema.fields.map(({ type }) => textWriter(type));
    const wanted = column === undefined ? [...writers.keys()] : [column];
    const rows: Rows["rows"] = [];
    let row = from;
    for await (const batch of table.batches) {
      const readers = row < batch.length ? readersOf(batch) : [];
      for (; row < batch.length && rows.length < count; row += step) {
        rows.push(wanted.map((index) => {
          const value = readers[index](row);
          const text = value === null ? null : writers[index](value as never);
          return text && text.length > CELL_LENGTH ? `${text.slice(0, CELL_LENGTH)}…` : text;
        }));
      }
      row -= batch.length;
      if (rows.length >= count) break;
    }
    return rows;
  } catch (error) {
    throw explained("the Arrow table is damaged", error);
  } finally {
    await table.close();
  }
}

/** The page of rows that starts at `from`. */
export async function readRows(content: Content, from: number, reporter: Reporter): Promise<Rows> {
  const preview = await previewTable(inTurns(content.read()), 0, reporter);
  return {
    ...preview,
    rows: await cells(inTurns(content.read()), { from, step: 1, count: PAGE_ROWS }, reporter),
  };
}

/** An even sample of a numeric column, which is empty if the table has none of that name. */
export async function readColumn(content: Content, name: string, reporter: Reporter): Promise<Column> {
  const { columns, total } = await previewTable(inTurns(content.read()), 0, reporter);
  const column = columns.findIndex((column) => column.numeric && column.name === name);
  if (column < 0) return { values: [], step: 1, total: 0 };
  const step = Math.max(1, Math.ceil(total / MOST_POINTS));
  const rows = await cells(inTurns(content.read()), { from: 0, step, count: MOST_POINTS, column }, reporter);
  return { values: rows.map(([cell]) => cell === null ? null : Number(cell)), step, total };
}

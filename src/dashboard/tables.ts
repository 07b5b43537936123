// A table as the page asks for it: a page of rows, or one column's numbers.
import type { Reporter } from "../common/reporter.ts";
import { inTurns } from "../common/time_slices.ts";
import { readersOf } from "../table/arrow/cells.ts";
import { openTable } from "../table/arrow/ipc_reader.ts";
import { explained } from "../table/checks.ts";
import { previewTable } from "../table/export.ts";
import { textWriter } from "../table/cell_text.ts";
import type { Content } from "./contents.ts";
import { type Column, PAGE_ROWS, type Rows } from "./protocol.ts";

const MOST_POINTS = 2000;
const CELL_LENGTH = 1000;

/** Gives the text of a row's cell by its column. */
type Cells = (column: number) => string | null;

/** Visits the rows from `from` up to `end`. */
async function eachRow(
  content: Content,
  { from, end }: { from: number; end: number },
  reporter: Reporter,
  visit: (cells: Cells, row: number) => void,
): Promise<void> {
  const table = await openTable(inTurns(content.read()), reporter);
  try {
    const writers = table.schema.fields.map(({ type }) => textWriter(type));
    let before = 0;
    for await (const batch of table.batches) {
      const readers = from < before + batch.length ? readersOf(batch) : [];
      for (let row = Math.max(from, before); row < Math.min(end, before + batch.length); row++) {
        visit((column) => {
          const value = readers[column](row - before);
          return value === null ? null : writers[column](value as never);
        }, row);
      }
      before += batch.length;
      if (before >= end) break;
    }
  } catch (error) {
    throw explained("the Arrow table is damaged", error);
  } finally {
    await table.close();
  }
}

/** The page of rows that starts at `from`. */
export async function readRows(content: Content, from: number, reporter: Reporter): Promise<Rows> {
  const preview = await previewTable(inTurns(content.read()), 0, reporter);
  const short = (text: string | null): string | null =>
    text && text.length > CELL_LENGTH ? `${text.slice(0, CELL_LENGTH)}…` : text;
  const rows: Rows["rows"] = [];
  await eachRow(content, { from, end: from + PAGE_ROWS }, reporter, (cells) => {
    rows.push(preview.columns.map((_, column) => short(cells(column))));
  });
  return { ...preview, rows };
}

/** A numeric column, which is empty if the table has none of that name. Of a long one, only the extremes are kept. */
export async function readColumn(content: Content, name: string, reporter: Reporter): Promise<Column> {
  const { columns, total } = await previewTable(inTurns(content.read()), 0, reporter);
  const column = columns.findIndex((column) => column.numeric && column.name === name);
  if (column < 0) return { rows: [], values: [], step: 1, total: 0 };
  const step = total <= MOST_POINTS ? 1 : Math.ceil(2 * total / MOST_POINTS);
  type Point = { row: number; value: number; text: string };
  const buckets = new Map<number, { least: Point; greatest: Point }>();
  await eachRow(content, { from: 0, end: total }, reporter, (cells, row) => {
    const text = cells(column) ?? "NaN";
    const point = { row, value: Number(text), text };
    if (!Number.isFinite(point.value)) return;
    const bucket = buckets.get(Math.floor(row / step));
    if (!bucket) buckets.set(Math.floor(row / step), { least: point, greatest: point });
    else if (point.value < bucket.least.value) bucket.least = point;
    else if (point.value > bucket.greatest.value) bucket.greatest = point;
  });
  const kept = new Set([...buckets.values()].flatMap(({ least, greatest }) => [least, greatest]));
  const points = [...kept].sort((a, b) => a.row - b.row);
  return { rows: points.map(({ row }) => row), values: points.map(({ text }) => text), step, total };
}

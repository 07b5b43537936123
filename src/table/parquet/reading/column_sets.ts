// The engine holds what it decodes about four times over. So when the columns' pages are large together, it is
// given a set of the columns at a time, and the batches are joined again.
import { Schema } from "apache-arrow";
import { MiB } from "../../../common/limits.ts";
import { SILENT } from "../../../common/reporter.ts";
import { openTable } from "../../arrow/ipc_reader.ts";
import { wholeIpc } from "../../arrow/ipc_writer.ts";
import type { Column, Leaf } from "./footer.ts";
import type { Page } from "./pages.ts";
import { overlapOf } from "./plan.ts";

/** The bytes of pages that all columns may need at once, and that one set does if they need more. */
const ALL_COLUMNS_BYTES = 16 * MiB;
const SET_BYTES = 4 * MiB;

/** The columns in order, in one set or more. */
export function columnSetsOf(columns: Column[], pages: Map<Leaf, Page[]>): Column[][] {
  const sizes = columns.map(({ leaves }) =>
    leaves.reduce((sum, leaf) => sum + overlapOf(pages.get(leaf)!), 0)
  );
  if (sizes.reduce((sum, size) => sum + size, 0) <= ALL_COLUMNS_BYTES) return [columns];
  const sets: Column[][] = [];
  let size = Infinity;
  columns.forEach((column, index) => {
    if (size + sizes[index] > SET_BYTES) {
      sets.push([]);
      size = 0;
    }
    sets.at(-1)!.push(column);
    size += sizes[index];
  });
  return sets;
}

/** Joins streams of one batch each, of the same rows. */
export async function sideBySide(streams: Uint8Array[]): Promise<Uint8Array> {
  const tables = await Promise.all(streams.map((stream) => openTable(stream, SILENT)));
  const batches = (await Promise.all(tables.map(({ batches }) => Array.fromAsync(batches)))).flat();
  return wholeIpc(
    new Schema(tables.flatMap(({ schema }) => schema.fields)),
    [{ length: batches[0].length, columns: batches.flatMap(({ columns }) => columns) }],
  );
}

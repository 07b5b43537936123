// Rows may differ greatly in size, so a row group is divided by the bytes that its rows will take as Arrow.
import { MiB } from "../../../common/limits.ts";
import { hasValues, type Page, unpackedIn } from "./pages.ts";

/** Rows over which some bytes are spread about evenly. */
export interface Stretch {
  first: number;
  rows: number;
  bytes: number;
  /** All of them must be in one window. */
  indivisible?: boolean;
}

/** What a leaf, or several, will take. `overlap` is what each window may have to decompress again. */
export interface Cost {
  stretches: Stretch[];
  overlap: number;
}

/** What is decoded at once, unless large pages ask for more. */
export const WINDOW_BYTES = 8 * MiB;
/** The most by which a window exceeds its overlap. */
const SPARE_BYTES = 48 * MiB;
/** Starting on a leaf takes about as long as decompressing this much. */
const LEAF_BYTES = 2048;

export const bytesIn = (stretches: Stretch[]): number => stretches.reduce((sum, { bytes }) => sum + bytes, 0);

/** The bytes of a leaf's pages that a window of one row may need. */
export function overlapOf(pages: Page[]): number {
  const last = pages.at(-1);
  if (!last?.first) return Math.max(LEAF_BYTES, unpackedIn(pages));
  // A dictionary that the writer gave up is needed by the first windows only.
  return pages.filter((page) => hasValues(page) || last.refersTo === "dictionary")
    .reduce((most, { unpacked }) => Math.max(most, unpacked), LEAF_BYTES);
}

/** The cost of a leaf's pages, whose values take at least `width` bytes each. */
export function costOf(pages: Page[], width: number): Cost {
  const stretches = pages.filter(hasValues)
    .map(({ first, rows, values, unpacked, isDelta }) => ({
      first,
      rows,
      bytes: Math.max(unpacked, values * width),
      // The engine cannot skip differences in the large blocks that DuckDB, Snowflake and Databricks write.
      indivisible: isDelta,
    }));
  return { stretches, overlap: overlapOf(pages) };
}

/** Divides rows into windows of about one size. Where it can, it cuts between pages, so that none is read twice. */
export function divide({ stretches, overlap }: Cost): Stretch[] {
  const most = Math.max(WINDOW_BYTES, overlap + Math.min(3 * overlap, SPARE_BYTES));
  const enough = Math.min(0.75 * most, Math.max(most - overlap, 0.75 * overlap));
  // By how much the bytes in a row change, at each row where they do.
  const changes = new Map<number, number>();
  // Where the indivisible stretches end that start at a row.
  const ends = new Map<number, number>();
  for (const { first, rows, bytes, indivisible } of stretches) {
    if (indivisible) ends.set(first, Math.max(ends.get(first) ?? 0, first + rows));
    changes.set(first, (changes.get(first) ?? 0) + bytes / rows);
    changes.set(first + rows, (changes.get(first + rows) ?? 0) - bytes / rows);
  }
  const windows: Stretch[] = [];
  let first = 0;
  let row = 0;
  let bytes = 0;
  let width = 0;
  let nextCut = 0;
  const take = (rows: number): void => {
    row += rows;
    bytes += rows * width;
  };
  const cut = (): void => {
    if (row > first) windows.push({ first, rows: row - first, bytes });
    first = row;
    bytes = 0;
  };
  for (const [edge, change] of [...changes].sort(([a], [b]) => a - b)) {
    const end = ends.get(row) ?? 0;
    if (row >= nextCut && bytes + (end - row) * width > most) cut();
    nextCut = Math.max(nextCut, end);
    while (row >= nextCut && bytes + (edge - row) * width > most) {
      if (bytes < enough) take(Math.max(1, Math.floor((most - bytes) / width)));
      cut();
    }
    take(edge - row);
    width += change;
  }
  cut();
  return windows;
}

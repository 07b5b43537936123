import { escapeLine } from "../../process/terminal.ts";
import { pad, truncate, widthOf } from "../../process/width.ts";

const GAP = "  ";
/** The narrowest that a column is squeezed to before columns are left out instead. */
const NARROWEST = 12;

/** Aligns untrusted cells in `width` columns of a terminal. `shown` is how many of the columns fitted. */
export function grid(
  rows: string[][],
  alignRight: boolean[],
  width: number,
): { lines: string[]; shown: number } {
  const cells = rows.map((row) =>
    row.slice(0, width).map((cell) => truncate(escapeLine(cell.slice(0, 4 * width)), width))
  );
  const natural = cells[0].map((_, column) => Math.max(1, ...cells.map((row) => widthOf(row[column]))));
  // A number that is cut short would read as another number.
  const widthsAt = (cap: number): number[] =>
    natural.map((own, column) => alignRight[column] ? own : Math.min(own, cap));
  const total = (widths: number[]): number =>
    widths.reduce((sum, own) => sum + own + GAP.length, -GAP.length);
  let shown = natural.length;
  while (shown > 1 && total(widthsAt(NARROWEST).slice(0, shown)) > width) shown--;
  let cap = width;
  while (cap > NARROWEST && total(widthsAt(cap).slice(0, shown)) > width) cap--;
  const widths = widthsAt(cap).slice(0, shown);
  const lines = cells.map((row) =>
    widths.map((own, column) => pad(truncate(row[column], own), own, alignRight[column] ? "right" : "left"))
      .join(GAP).trimEnd()
  );
  return { lines, shown };
}

// Fitting text into a terminal's columns: cut and padded text, tables, and progress bars.
import stringWidth from "string-width";
import { formatDuration, formatSize } from "../../common/units.ts";
import { escapeLine } from "./terminal.ts";

/** The columns that text takes on a terminal, where a CJK character or an emoji takes two. */
export function widthOf(text: string): number {
  return stringWidth(text);
}

/** Cuts text to `width` columns, ending in an ellipsis if anything was cut. */
export function truncate(text: string, width: number): string {
  const start = text.slice(0, width * 16 + 16);
  if (start === text && widthOf(text) <= width) return text;
  let kept = "";
  let used = 0;
  for (const { segment } of new Intl.Segmenter().segment(start)) {
    used += widthOf(segment);
    if (used >= width) break;
    kept += segment;
  }
  return `${kept}…`;
}

/** Pads text with spaces to `width` columns. */
function pad(text: string, width: number, side: "left" | "right" = "left"): string {
  const spaces = " ".repeat(Math.max(0, width - widthOf(text)));
  return side === "left" ? text + spaces : spaces + text;
}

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

/** Where a transfer stands. */
export interface Transferred {
  /** What it is. */
  label: string;
  /** Bytes so far. */
  done: number;
  /** Bytes in all, if known. */
  total: number | undefined;
  /** Milliseconds so far. */
  elapsed: number;
}

/** One line that shows a transfer, narrower than `columns` so that it never wraps. */
export function progressLine({ label, done, total, elapsed }: Transferred, columns: number): string {
  const rate = done / Math.max(elapsed, 1) * 1000;
  const figures = `${formatSize(done).padStart(8)}  ${formatSize(rate).padStart(8)}/s`;
  const name = truncate(escapeLine(label), 22);
  if (!total) return truncate(`${name}  ${figures}`, columns - 1);
  const share = Math.min(1, done / total);
  const left = rate > 0 ? formatDuration(Math.ceil(Math.max(0, total - done) / rate) * 1000) : "";
  const tail = ` ${String(Math.floor(share * 100)).padStart(3)}%  ${figures}  ${left.slice(0, 6).padEnd(6)}`;
  const cells = Math.max(0, Math.min(40, columns - 24 - tail.length));
  const filled = Math.round(share * cells);
  return truncate(`${pad(name, 22)} ${"█".repeat(filled)}${"░".repeat(cells - filled)}${tail}`, columns - 1);
}

// A CSV's data rows, in blocks.
import { type Chunks, EMPTY, toText } from "../../common/bytes.ts";
import { MiB } from "../../common/limits.ts";
import { option, phrase } from "../../common/phrase.ts";
import { plural } from "../../common/units.ts";
import { badTable, checkRowLength } from "../checks.ts";
import type { Block } from "../input/block.ts";
import { CsvRows, type Quoting } from "./rows.ts";

/** Bytes of CSV in a block. */
const BLOCK_BYTES = MiB;

/** The line with which psql and the like end a result. It captures the number of rows. */
export const ROW_COUNT = /^\((\d+) \p{L}[\p{L} ()]*\)$/u;

/** Where a CSV's data is. */
export interface CsvBody {
  /** The byte between cells. */
  delimiter: number;
  /** Bytes before the first row of data. */
  offset: number;
  /** The line that it is on. */
  line: number;
  /** Cells in a row. */
  width: number;
  /** Default: doubled. */
  quoting?: Quoting;
  /** A delimiter may end a row. */
  trailing?: boolean;
  /** A blank row is a row of nulls. */
  keepEmpty?: boolean;
  /** Is told of a blank row that may have been a row of nulls, and is left out. */
  onBlank(): void;
  /** Is told of each block in which a row spans lines. */
  onBreak?(): void;
  /** Is told of a last line that gives the number of rows, and is left out. */
  onCount?(text: string): void;
}

/** Notes the lines of `count` rows that follow each other, from row `row` on. Gives the row after them. */
function numbered(lines: number[], row: number, line: number, count: number): number {
  for (let index = 0; index < count; index++) lines[row + index] = line + index;
  return row + count;
}

/** Parses the data rows of a CSV. Each block takes over the memory of the one before it. */
export async function* csvBlocks(
  chunks: Chunks,
  body: CsvBody,
  blockBytes: number = BLOCK_BYTES,
): AsyncGenerator<Block> {
  const { delimiter, width } = body;
  let { line, offset: skip } = body;
  let pieces: Uint8Array[] = [];
  let size = 0;
  let wanted = blockBytes;
  let kept = 0;
  let blanks = 0;
  let cutShort = false;
  const lines: number[] = [];
  let buffer = EMPTY;
  let bounds: Int32Array<ArrayBuffer> | undefined;
  let counted: { line: number; text: string } | undefined;

  const ragged = (line: number, cells: number): Error =>
    badTable(
      `line ${line}: the row has ${plural(cells, "cell")}, and the table ${plural(width, "column")}`,
      phrase`Quote any cell that holds the delimiter, or see ${option("delimiter")} and ${
        option("skip-rows")
      }.`,
    );

  /** Notes the row just read, of one cell, if it is the right count of the rows before it. */
  const isCount = ({ bounds, used, position }: CsvRows, bytes: Uint8Array, rows: number): boolean => {
    if (bytes[bounds[used - 2]] !== 0x28 || bytes.length - position > 4) return false;
    const text = toText(bytes.subarray(bounds[used - 2], bounds[used - 1]));
    const count = Number(ROW_COUNT.exec(text)?.[1]);
    if (count >= rows && count <= rows + blanks) counted = { line, text };
    return counted !== undefined;
  };

  const parse = (final: boolean): Block => {
    cutShort = false;
    // Always a copy, since cells are unescaped in place and the source may be read again.
    if (buffer.length < size) buffer = new Uint8Array(size + (size >> 2));
    const bytes = buffer.subarray(0, size);
    let filled = 0;
    for (const piece of pieces) {
      bytes.set(piece, filled);
      filled += piece.length;
    }
    const rows = new CsvRows(bytes, delimiter, line, final, body.quoting);
    if (bounds) rows.bounds = bounds;
    let count = 0;
    let spans = false;
    while (true) {
      // A row of one cell may be a count, and none may follow a count.
      if (width > 1 && !counted) count = numbered(lines, count, rows.line, rows.plainRows(width));
      line = rows.line;
      const cells = rows.next();
      if (cells === 0) break;
      if (rows.line > line + 1) spans = true;
      if (rows.blank) {
        rows.used -= 2 * cells;
        if (counted) continue;
        if (body.keepEmpty) {
          rows.addNulls(width);
          lines[count++] = line;
          // A short line becomes a whole row, so the block is cut by its cells.
          if (rows.used > 2 * BLOCK_BYTES) {
            line = rows.line;
            cutShort = true;
            break;
          }
        } else if (cells > 1 || width === 1) {
          blanks++;
          body.onBlank();
        }
      } else if (counted) throw badTable(`line ${line}: a row follows the count on line ${counted.line}`);
      else if (cells === 1 && isCount(rows, bytes, kept + count)) rows.used -= 2;
      else if (cells === width) lines[count++] = line;
      else if (body.trailing && cells === width + 1 && rows.bounds[rows.used - 2] < 0) {
        rows.used -= 2;
        lines[count++] = line;
      } else throw ragged(line, cells);
    }
    kept += count;
    if (spans) body.onBreak?.();
    const rest = rows.position < size ? bytes.subarray(rows.position) : EMPTY;
    if (!cutShort) checkRowLength(rest.length, line);
    // Waiting for twice as much keeps one very long row from being parsed again and again.
    pieces = [rest];
    size = rest.length;
    wanted = Math.max(blockBytes, 2 * rest.length);
    bounds = rows.bounds;
    return { bytes, rows: count, width, bounds, lines };
  };

  for await (const whole of chunks) {
    const chunk = whole.subarray(skip);
    skip = Math.max(0, skip - whole.length);
    pieces.push(chunk);
    size += chunk.length;
    if (size < wanted) continue;
    do yield parse(false); while (cutShort);
  }
  do yield parse(true); while (cutShort);
  if (counted) body.onCount?.(counted.text);
}

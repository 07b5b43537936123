// CSV at the level of bytes. Of the libraries, the fast ones misread chunk ends and the right one is slow.
import { type Chunks, EMPTY } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { noteMoved } from "../../common/garbage.ts";
import { MiB } from "../../common/limits.ts";
import { plural } from "../../common/units.ts";
import { badTable, checkColumnCount, checkRowLength } from "../checks.ts";
import type { Block } from "./block.ts";

const [TAB, LF, CR, SPACE, QUOTE] = [0x09, 0x0a, 0x0d, 0x20, 0x22];
/** Bytes of CSV in a block. */
const BLOCK_BYTES = MiB;

/** A quote out of place, which under another delimiter might not be. */
export class QuoteError extends BridgeError {
  /** Makes the error. */
  constructor(line: number, problem: string) {
    super("data", `line ${line}: ${problem}`, { hint: 'Close the quote, or write one inside a cell as "".' });
  }
}

/** Reads the rows of one buffer, one at a time. Quoted cells are unescaped in place. */
export class CsvRows {
  /** Where the next row starts. */
  position = 0;
  /** The line that it starts on. */
  line: number;
  /** Start and end of each cell read so far. A start below zero is an empty cell. */
  bounds = new Int32Array(1024);
  /** Numbers used in `bounds`. */
  used = 0;
  /** The last row had nothing in it but delimiters and spaces. */
  blank = false;
  /** The last row that had a line ending ended in CR or CRLF. */
  endedInCr = false;
  #bytes: Uint8Array;
  #delimiter: number;
  #final: boolean;
  #untidy: number[] = [];

  /** `final` says that nothing follows `bytes`, so that a row may end with them. */
  constructor(bytes: Uint8Array, delimiter: number, line: number, final: boolean) {
    this.#bytes = bytes;
    this.#delimiter = delimiter;
    this.line = line;
    this.#final = final;
  }

  /** Reads a row and gives its number of cells, or 0 if the buffer holds no further whole row. */
  next(): number {
    const bytes = this.#bytes;
    const delimiter = this.#delimiter;
    const length = bytes.length;
    let at = this.position;
    let used = this.used;
    let breaks = 0;
    let blank = true;
    if (at >= length) return 0;
    if (this.#untidy.length > 0) this.#untidy = [];
    for (;; at++) {
      if (used + 2 > this.bounds.length) this.#grow(used);
      while (bytes[at] !== delimiter && (bytes[at] === SPACE || bytes[at] === TAB)) at++;
      let start = at;
      let end: number;
      if (bytes[at] === QUOTE) {
        let untidy = false;
        for (start = ++at; at < length; at++) {
          const byte = bytes[at];
          if (byte > QUOTE) continue;
          if (byte === QUOTE && bytes[at + 1] !== QUOTE) break;
          if (byte === QUOTE) at++;
          if (byte === QUOTE || byte === CR) untidy = true;
          if (byte === LF || (byte === CR && bytes[at + 1] !== LF)) breaks++;
        }
        checkRowLength(at - this.position, this.line);
        if (at >= length && this.#final) throw new QuoteError(this.line, "a quote is never closed");
        if (untidy) this.#untidy.push(used);
        end = at++;
        while (bytes[at] !== delimiter && (bytes[at] === SPACE || bytes[at] === TAB)) at++;
        if (at < length && bytes[at] !== delimiter && bytes[at] !== LF && bytes[at] !== CR) {
          throw new QuoteError(this.line, "text follows a closing quote");
        }
        blank = false;
      } else {
        for (let byte; at < length && (byte = bytes[at]) !== delimiter && byte !== LF && byte !== CR;) at++;
        for (end = at; end > start && (bytes[end - 1] === SPACE || bytes[end - 1] === TAB);) end--;
        if (end > start) blank = false;
      }
      this.bounds[used++] = end > start ? start : -1;
      this.bounds[used++] = end;
      if (at >= length || bytes[at] !== delimiter) break;
    }
    // Where the buffer ends, the row may go on, or a CR be half of a CRLF.
    if (!this.#final && at + (bytes[at] === CR ? 1 : 0) >= length) return 0;
    if (at < length) this.endedInCr = bytes[at] === CR;
    for (const cell of this.#untidy) this.#unescape(cell, this.endedInCr);
    const cells = (used - this.used) / 2;
    checkColumnCount(cells);
    checkRowLength(at - this.position, this.line);
    this.position = at + (bytes[at] === CR && bytes[at + 1] === LF ? 2 : 1);
    this.line += 1 + breaks;
    this.used = used;
    this.blank = blank;
    return cells;
  }

  #grow(used: number): void {
    checkColumnCount((used - this.used) / 2);
    const larger = new Int32Array(this.bounds.length * 4);
    larger.set(this.bounds);
    this.bounds = larger;
  }

  /** In a file whose rows end in CR or CRLF, a line break inside a cell was saved that way too, and becomes LF. */
  #unescape(cell: number, normalise: boolean): void {
    const bytes = this.#bytes;
    let to = this.bounds[cell];
    for (let from = to; from < this.bounds[cell + 1]; from++) {
      const byte = bytes[from];
      if (byte === QUOTE || (normalise && byte === CR && bytes[from + 1] === LF)) from++;
      bytes[to++] = normalise && byte === CR ? LF : byte;
    }
    this.bounds[cell + 1] = to;
  }
}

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
  /** The row before it ended in CR or CRLF. */
  endedInCr: boolean;
  /** Hears of a row of nothing but delimiters, which is left out. */
  onBlank(): void;
}

/** Parses the data rows of a CSV. */
export async function* csvBlocks(
  chunks: Chunks,
  body: CsvBody,
  blockBytes: number = BLOCK_BYTES,
): AsyncGenerator<Block> {
  const { delimiter, width } = body;
  let { line, offset: skip } = body;
  let pieces: Uint8Array[] = [];
  let [size, wanted] = [0, blockBytes];
  let { endedInCr } = body;

  const parse = (final: boolean): Block => {
    noteMoved(size);
    // Always a copy, since cells are unescaped in place and the source may be read again.
    const bytes = new Uint8Array(size);
    pieces.reduce((at, piece) => (bytes.set(piece, at), at + piece.length), 0);
    const rows = new CsvRows(bytes, delimiter, line, final);
    rows.endedInCr = endedInCr;
    const lines: number[] = [];
    for (let cells; line = rows.line, (cells = rows.next()) > 0;) {
      if (rows.blank) {
        rows.used -= 2 * cells;
        if (cells > 1) body.onBlank();
      } else if (cells === width) lines.push(line);
      else {
        throw badTable(
          `line ${line}: the row has ${plural(cells, "cell")}, and the table ${plural(width, "column")}`,
          "Quote any cell that holds the delimiter, or see --delimiter and --skip-rows.",
        );
      }
    }
    const rest = rows.position < size ? bytes.subarray(rows.position) : EMPTY;
    checkRowLength(rest.length, line);
    // Waiting for twice as much keeps one very long row from being parsed again and again.
    [pieces, size, wanted, endedInCr] = [
      [rest],
      rest.length,
      Math.max(blockBytes, 2 * rest.length),
      rows.endedInCr,
    ];
    return { bytes, rows: lines.length, width, bounds: rows.bounds, lines };
  };

  for await (const whole of chunks) {
    const chunk = whole.subarray(skip);
    skip = Math.max(0, skip - whole.length);
    pieces.push(chunk);
    if ((size += chunk.length) >= wanted) yield parse(false);
  }
  yield parse(true);
}

// The rows of CSV, as offsets into its bytes. Type inference works on those offsets, and no library gives them.
import { BACKSLASH, CR, LF, QUOTE, SPACE, TAB } from "../../payload/ascii.ts";
import { viewOf } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { LIMITS } from "../../common/limits.ts";
import { option, phrase } from "../../common/phrase.ts";
import { checkColumnCount, checkRowLength } from "../checks.ts";

/** How a quote is written inside a quoted cell, or that no cell is quoted. */
export type Quoting = "doubled" | "backslash" | "none";

/** A quote out of place, which under another delimiter might not be. */
export class QuoteError extends BridgeError {
  /** Words follow the closing quote, as in prose that starts with a quotation. */
  readonly inProse: boolean;

  /** Makes the error. */
  constructor(line: number, problem: string, inProse = false) {
    super("data", `line ${line}: ${problem}`, {
      hint: phrase`Close the quote, or write one inside a cell as "". If no cell is quoted, add ${
        option("no-quotes")
      }.`,
    });
    this.inProse = inProse;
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
  #bytes: Uint8Array;
  #view: DataView;
  #delimiter: number;
  #final: boolean;
  #opener: number;
  #backslashes: boolean;
  #escaped: number[] = [];
  /** Line breaks inside the cells of the row being read. */
  #breaks = 0;

  /** `final` says that nothing follows `bytes`, so that a row may end with them. */
  constructor(
    bytes: Uint8Array,
    delimiter: number,
    line: number,
    final: boolean,
    quoting: Quoting = "doubled",
  ) {
    this.#opener = quoting === "none" ? -1 : QUOTE;
    this.#backslashes = quoting === "backslash";
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
    this.#delimiter = delimiter;
    this.line = line;
    this.#final = final;
  }

  /**
   * A short cut past the rows that need no care: each has `width` cells, none quoted or padded, and is not blank.
   * It does what {@link next} would for each, and gives how many there were.
   */
  plainRows(width: number): number {
    const bytes = this.#bytes;
    const view = this.#view;
    const delimiter = this.#delimiter;
    const delimiters = Math.imul(delimiter, 0x01010101);
    let { position, used } = this;
    const { bounds } = this;
    // No more cells can end than there are bytes.
    const last = Math.min(bytes.length, LIMITS.lineBytes, position + (bounds.length - used >> 1)) - 5 | 0;
    let start = position;
    let next = used;
    let rows = 0;
    for (let at = position; at <= last;) {
      // Four bytes at a time. The lowest top bit that is set is that of a delimiter, or of a byte up to a quote.
      const word = view.getInt32(at, true);
      const tops = ((word ^ delimiters) - 0x01010101 | word - 0x23232323) & ~word & 0x80808080;
      if (tops === 0) {
        at = at + 4 | 0;
        continue;
      }
      const end = at + (31 - Math.clz32(tops & -tops) >> 3) | 0;
      const byte = bytes[end];
      at = end + 1 | 0;
      if (byte !== delimiter && byte !== LF && byte !== CR) {
        if (end === start || bytes[at] === delimiter || bytes[at] <= CR) break;
        continue;
      }
      bounds[next] = end > start ? start : -1;
      bounds[next + 1 | 0] = end;
      next = next + 2 | 0;
      start = at;
      if (byte === delimiter) continue;
      if (next - used !== 2 * width || end - position < width) break;
      if (byte === CR && bytes[at] === LF) {
        at++;
        start = at;
      }
      position = start;
      used = next;
      rows++;
    }
    this.position = position;
    this.used = used;
    this.line += rows;
    return rows;
  }

  /** Reads a row and gives its number of cells, or 0 if the buffer holds no further whole row. */
  next(): number {
    const bytes = this.#bytes;
    const delimiter = this.#delimiter;
    const length = bytes.length | 0;
    let { bounds, used, position: at } = this;
    let blank = true;
    if (at >= length) return 0;
    this.#breaks = 0;
    if (this.#escaped.length > 0) this.#escaped = [];
    for (;; at++) {
      if (used + 2 > bounds.length) bounds = this.#grow(used);
      // Blanks and quotes are both low in ASCII, so one comparison passes most cells.
      const low = at < length && bytes[at] <= 0x22;
      if (low) at = this.#afterBlanks(at);
      let start = at;
      let end: number;
      if (low && at < length && bytes[at] === this.#opener) {
        start++;
        end = this.#closingQuote(start, used);
        at = this.#afterBlanks(end + 1);
        if (at < length && bytes[at] !== delimiter && bytes[at] !== LF && bytes[at] !== CR) {
          throw new QuoteError(this.line, "text follows a closing quote", at > end + 1);
        }
        blank = false;
      } else {
        for (; at < length; at++) {
          const byte = bytes[at];
          if (byte === delimiter || (byte <= 0x0d && (byte === LF || byte === CR))) break;
        }
        end = at;
        while (end > start && (bytes[end - 1] === 0x20 || bytes[end - 1] === 0x09)) end--;
        if (end > start) blank = false;
      }
      bounds[used++] = end > start ? start : -1;
      bounds[used++] = end;
      if (at >= length || bytes[at] !== delimiter) break;
    }
    const inCr = at < length && bytes[at] === CR;
    // Where the buffer ends, the row may go on, or a CR be half of a CRLF.
    if (at + (inCr ? 1 : 0) >= length && !this.#final) return 0;
    for (let index = 0; index < this.#escaped.length; index++) {
      this.#unescape(this.#escaped[index]);
    }
    const cells = (used - this.used) >> 1;
    checkColumnCount(cells);
    checkRowLength(at - this.position, this.line);
    this.position = at + (inCr && bytes[at + 1] === LF ? 2 : 1);
    this.line += 1 + this.#breaks;
    this.used = used;
    this.blank = blank;
    return cells;
  }

  #afterBlanks(at: number): number {
    const bytes = this.#bytes;
    while (at < bytes.length && bytes[at] !== this.#delimiter && (bytes[at] === SPACE || bytes[at] === TAB)) {
      at++;
    }
    return at;
  }

  /** Where the quoted text that starts at `at` ends. `cell` is its place in `bounds`. */
  #closingQuote(at: number, cell: number): number {
    const bytes = this.#bytes;
    const highest = this.#backslashes ? BACKSLASH : QUOTE;
    let escaped = false;
    for (; at < bytes.length; at++) {
      const byte = bytes[at];
      if (byte > highest) continue;
      if (byte === BACKSLASH && (bytes[at + 1] === QUOTE || bytes[at + 1] === BACKSLASH)) {
        escaped = true;
        at++;
      }
      if (byte === QUOTE && bytes[at + 1] !== QUOTE) break;
      if (byte === QUOTE) at++;
      if (byte === QUOTE) escaped = true;
      if (byte === LF || (byte === CR && bytes[at + 1] !== LF)) this.#breaks++;
    }
    checkRowLength(at - this.position, this.line);
    if (at >= bytes.length && this.#final) throw new QuoteError(this.line, "a quote is never closed");
    if (escaped) this.#escaped.push(cell);
    return at;
  }

  /** Adds a row of nulls. */
  addNulls(width: number): void {
    while (this.used + 2 * width > this.bounds.length) this.#grow(this.used);
    this.bounds.fill(-1, this.used, this.used + 2 * width);
    this.used += 2 * width;
  }

  #grow(used: number): Int32Array<ArrayBuffer> {
    checkColumnCount((used - this.used) / 2);
    const larger = new Int32Array(this.bounds.length * 4);
    larger.set(this.bounds);
    this.bounds = larger;
    return larger;
  }

  /** Takes the escapes out of a quoted cell. Its line breaks stay as they are. */
  #unescape(cell: number): void {
    const bytes = this.#bytes;
    let to = this.bounds[cell];
    for (let from = to; from < this.bounds[cell + 1]; from++) {
      const byte = bytes[from];
      if (
        byte === BACKSLASH && this.#backslashes &&
        (bytes[from + 1] === QUOTE || bytes[from + 1] === BACKSLASH)
      ) {
        from++;
        bytes[to++] = bytes[from];
        continue;
      }
      if (byte === QUOTE) from++;
      bytes[to++] = byte;
    }
    this.bounds[cell + 1] = to;
  }
}

import { toBytes } from "../../common/bytes.ts";
import { MiB } from "../../common/limits.ts";
import { quote } from "../../common/errors.ts";
import { badTable, checkColumnCount } from "../checks.ts";
/** Some rows of a table as text, with no object for a cell. Each block becomes one Arrow batch. */
export interface Block {
  /** The cells' UTF-8. */
  bytes: Uint8Array;
  /** Rows in it. */
  rows: number;
  /** Cells in each row. Columns beyond it are null here. */
  width: number;
  /** Start and end in `bytes` of each cell, row by row. A start below zero is null. */
  bounds: Int32Array;
  /** For JSON, 1 for each cell that was a string or nested, and so is no number whatever it looks like. */
  quoted?: Uint8Array;
  /** The line that each row starts on, or its row number where there are no lines. */
  lines: number[];
}

/** A table as text, which can be read more than once: first to infer the types, then to convert. */
export interface TextTable {
  /** The columns' names. JSON may add to them until `blocks` has been read once. */
  names: string[];
  /** The delimiter of a CSV, which bears on what a comma in a number means. */
  delimiter?: string;
  /** Though it is not delimited, cells such as `NA` may stand for missing values, as they do in a workbook. */
  hasMarkers?: boolean;
  /** After `blocks` has failed, another reading of the same text that does not fail, if there is one. */
  reread?(error: unknown): Promise<TextTable | undefined>;
  /** What {@link Block.lines} counts. */
  unit: "line" | "row";
  /** Reads the rows from the start. A block is good only until the next is asked for. */
  blocks(): AsyncIterable<Block> | Iterable<Block>;
}

/** Gathers rows of named cells, whose names may be missing from some rows or first seen late, into blocks. */
export class BlockBuilder {
  /** The names seen so far, in the order that they first came. */
  readonly names: string[] = [];
  #columns = new Map<string, number>();
  #lastRowOf: number[] = [];
  #serial = 0;
  #bytes = new Uint8Array(0);
  #size = 0;
  /** Row, column, start, end and whether it was quoted, for each cell. */
  #cells: number[] = [];
  #lines: number[] = [];
  #blockSize: number;

  /** A block ends at `blockSize` bytes or cells, null ones included. */
  constructor(blockSize: number = MiB) {
    this.#blockSize = blockSize;
  }

  /** True when it is time to {@link take} the block. */
  get full(): boolean {
    return Math.max(this.#size, this.#lines.length * Math.max(4, this.names.length)) >= this.#blockSize;
  }

  /** Starts a row. */
  row(line: number): void {
    this.#lines.push(line);
    this.#serial++;
  }

  /** The number of the column with this name, which is added if it is new. */
  column(name: string): number {
    let column = this.#columns.get(name);
    if (column === undefined) {
      checkColumnCount(this.names.length + 1);
      column = this.names.length;
      this.names.push(name.toWellFormed());
      this.#columns.set(name, column);
    }
    return column;
  }

  /** Adds a cell to the row. `quoted` says that its text is not a literal, such as a number. */
  cell(name: string, text: string | null, quoted: boolean): void {
    const column = this.column(name);
    if (this.#lastRowOf[column] === this.#serial) {
      throw badTable(`the key ${quote(name)} comes twice in one row`);
    }
    this.#lastRowOf[column] = this.#serial;
    if (text === null) return;
    const bytes = toBytes(text);
    if (this.#size + bytes.length > this.#bytes.length) {
      const larger = new Uint8Array(2 * (this.#size + bytes.length) + 1024);
      larger.set(this.#bytes);
      this.#bytes = larger;
    }
    this.#bytes.set(bytes, this.#size);
    const end = this.#size + bytes.length;
    this.#cells.push(this.#lines.length - 1, column, this.#size, end, +quoted);
    this.#size = end;
  }

  /** The rows so far, as a block. */
  take(): Block {
    const rows = this.#lines.length;
    const width = this.names.length;
    const cells = this.#cells;
    const bounds = new Int32Array(2 * rows * width).fill(-1);
    const quoted = new Uint8Array(rows * width);
    for (let i = 0; i < cells.length; i += 5) {
      const at = cells[i] * width + cells[i + 1];
      bounds[2 * at] = cells[i + 2];
      bounds[2 * at + 1] = cells[i + 3];
      quoted[at] = cells[i + 4];
    }
    const block = { bytes: this.#bytes, rows, width, bounds, quoted, lines: this.#lines };
    this.#bytes = new Uint8Array(0);
    this.#size = 0;
    this.#cells = [];
    this.#lines = [];
    return block;
  }
}

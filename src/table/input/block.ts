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

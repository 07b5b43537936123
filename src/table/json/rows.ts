// Rows of JSON values as a text table.
import { type Chunks, toText } from "../../common/bytes.ts";
import { within } from "../../common/errors.ts";
import { badTable, checkFilling } from "../checks.ts";
import type { Block, TextTable } from "../input/block.ts";
import { BlockBuilder } from "../input/block_builder.ts";
import { inTurns } from "../../common/time_slices.ts";
import { type Piece, splitJson } from "./splitter.ts";
import { entriesOf, type Entry, stringOf } from "./values.ts";

/** A row's line or number, and its cells by column name. */
export type Row = [place: number, cells: Entry[]];

/** Adds a value's text as a cell. Numbers keep their digits, and what is nested stays JSON. */
function addCell(builder: BlockBuilder, name: string, json: string): void {
  if (json[0] === '"') builder.cell(name, stringOf(json), true);
  else builder.cell(name, json === "null" ? null : json, json[0] === "[" || json[0] === "{");
}

/** The table of these batches of rows. It has the `known` columns even if it has no row. */
export function tableOf(
  unit: TextTable["unit"],
  known: string[],
  batches: () => AsyncIterable<Iterable<Row>>,
  blockSize?: number,
): TextTable {
  const builder = new BlockBuilder(blockSize);
  for (const name of known) builder.column(name);
  let checked = false;
  async function* blocks(): AsyncGenerator<Block> {
    builder.take();
    let rows = 0;
    let filled = 0;
    for await (const batch of batches()) {
      for (const [place, cells] of batch) {
        builder.row(place);
        try {
          for (const [name, json] of cells) addCell(builder, name, json);
        } catch (error) {
          throw within(`${unit} ${place}`, error);
        }
        rows++;
        filled += cells.length;
        // Only the first reading is checked: a later one has all the columns from its first row on.
        if (!checked) checkFilling(rows, builder.names.length, filled);
        if (builder.full) yield builder.take();
      }
    }
    checked = true;
    yield builder.take();
  }
  return { names: builder.names, unit, blocks };
}

/** Makes a row of each value in a container or, with `bare`, in NDJSON. `cellsOf` may leave one out. */
export async function* rowsIn(
  chunks: Chunks,
  cellsOf: (text: string, index: number) => Entry[] | undefined,
  { bare = false, unit = "line", firstLine = 1 }: {
    bare?: boolean;
    unit?: TextTable["unit"];
    firstLine?: number;
  } = {},
): AsyncGenerator<Iterable<Row>> {
  let index = 0;
  function* rowsOf(pieces: Piece[]): Generator<Row> {
    for (const { bytes, line } of pieces) {
      const place = unit === "line" ? line : index + 1;
      try {
        const cells = cellsOf(toText(bytes), index);
        index++;
        if (cells) yield [place, cells];
      } catch (error) {
        throw within(`line ${line}`, error);
      }
    }
  }
  for await (const pieces of inTurns(splitJson(chunks, bare, firstLine))) yield rowsOf(pieces);
}

/** Reads objects that follow one another. */
export function ndjsonTable(open: () => Chunks, firstLine = 1): TextTable {
  return tableOf("line", [], () => rowsIn(open(), objectCells, { bare: true, firstLine }));
}

/** The cells of a row that is an object. */
export function objectCells(text: string): Entry[] {
  return entriesOf(text, "{");
}

/** The cells of a row that is a list. */
export function listCells(text: string, names: string[]): Entry[] {
  const cells = entriesOf(text, "[");
  if (cells.length !== names.length) {
    throw badTable(`the row's length is ${cells.length}, and the table's width is ${names.length}`);
  }
  return cells.map(([, json], index) => [names[index], json]);
}

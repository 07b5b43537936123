// JSON values as the rows of a text table. Values stay text, since parsing would reorder keys and round numbers.
import { type Chunks, toText } from "../../common/bytes.ts";
import { within } from "../../common/errors.ts";
import { inTurns } from "../../common/time_slices.ts";
import { eachToken, parseJson } from "../../common/json.ts";
import { badTable, checkFilling } from "../checks.ts";
import { type Block, BlockBuilder, type TextTable } from "../input/block.ts";
import { type Piece, splitJson } from "./splitter.ts";

/** A key, which is empty in a list, and its value's JSON. */
export type Entry = [key: string, json: string];

/** An array or object that can be read more than once. */
export interface Container {
  /** True for an object. */
  keyed: boolean;
  /** The line of the file that it starts on. Default: 1. */
  firstLine?: number;
  /** Its bytes, in chunks of about `step`. */
  open(step?: number): Chunks;
}

/** The text of a JSON string. */
function stringOf(token: string): string {
  return token.includes("\\") ? JSON.parse(token) : token.slice(1, -1);
}

/** Checks an object or a list, and gives what is in it. */
export function entriesOf(text: string, bracket: "{" | "["): Entry[] {
  parseJson(text);
  if (text.trimStart()[0] !== bracket) {
    throw badTable(bracket === "{" ? "a row must be a JSON object" : "a row must be a list, as the first is");
  }
  const entries: Entry[] = [];
  const noKey = bracket === "[" ? "" : undefined;
  let depth = 0;
  let key = noKey as string | undefined;
  let value = "";
  eachToken(text, (token) => {
    if (token === "}" || token === "]") depth--;
    if (depth === 0 || (depth === 1 && token === ",")) {
      if (value !== "") entries.push([key!, value]);
      key = noKey;
      value = "";
    } else if (key === undefined) key = stringOf(token);
    else if (depth > 1 || token !== ":") value += token;
    if (token === "{" || token === "[") depth++;
  });
  return entries;
}

/** Reads a value, and names its line in any refusal. */
export function onLine<T>(line: number, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw within(`line ${line}`, error);
  }
}

/** What is in a container, one at a time. */
export async function* entriesIn(
  { keyed, open, firstLine }: Container,
  step?: number,
): AsyncGenerator<Entry> {
  for await (const pieces of inTurns(splitJson(open(step), false, firstLine))) {
    for (const { bytes, line } of pieces) {
      const text = toText(bytes);
      yield onLine(line, () => keyed ? entriesOf(`{${text}}`, "{") : entriesOf(`[${text}]`, "["))[0];
    }
  }
}

/** The first `count` entries of a container. */
export async function firstEntries(container: Container, count: number): Promise<Entry[]> {
  const entries: Entry[] = [];
  for await (const entry of entriesIn(container, 4096)) {
    entries.push(entry);
    if (entries.length >= count) break;
  }
  return entries;
}

/** True if the labels are 0, 1, 2…, and so say nothing. */
export async function areRowNumbers(
  entries: AsyncIterable<Entry>,
  label: (entry: Entry) => string | undefined,
): Promise<boolean> {
  let row = 0;
  for await (const entry of entries) {
    if (label(entry) !== String(row)) return false;
    row++;
  }
  return true;
}

/** A key as the JSON of a cell: pandas writes an index of numbers as keys too. */
export function labelOf(key: string): string {
  return /^-?(?:0|[1-9]\d*)(?:\.(?:0|\d*[1-9]))?$/.test(key) ? key : JSON.stringify(key);
}

/** A value as a column's name. */
export function nameOf(json: string): string {
  return json[0] === '"' ? stringOf(json) : json;
}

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

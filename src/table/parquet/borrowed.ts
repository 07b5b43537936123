// A page may store a text as a place in the dictionary, or as a prefix of the text before, so its size says little of
// what it decodes to. Where that could matter, the engine is first asked for just those places and prefix lengths.
import {
  Binary,
  type Data,
  type DataType,
  Dictionary,
  Field,
  Int32,
  List,
  Schema,
  Struct,
} from "apache-arrow";
import { toBytes } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import { SILENT } from "../../common/reporter.ts";
import type { Slices } from "../../payload/source.ts";
import { openTable } from "../arrow/ipc_reader.ts";
import { wholeIpc } from "../arrow/ipc_writer.ts";
import { runEngine } from "./engine.ts";
import { type Chunk, type Leaf, PHYSICAL, REPEATED, REQUIRED } from "./footer.ts";
import { asEntries, asPrefixLengths, type Page, pagesOf, unpackedIn, valuesIn } from "./pages.ts";
import { costOf, divide, type Stretch } from "./plan.ts";
import { jobOf } from "./window.ts";

/** One leaf of text, in a row group of `rows` rows. */
export interface Texts {
  file: Slices;
  leaf: Leaf;
  chunk: Chunk;
  pages: Page[];
  rows: number;
}

/** Entries up to this long cannot make a window much larger than planned. */
const SHORT_ENTRY = 64;
/** What a text is taken to borrow, when little is at stake. */
const USUAL_BYTES = 8;
const STRETCH_BYTES = MiB / 4;
const NAME = "v";

/** The Arrow schema that has the engine leave a leaf's dictionary as it is. */
function dictionarySchema({ repetitions }: Leaf): Uint8Array {
  const type = repetitions.reduceRight((inner: DataType | undefined, repetition): DataType => {
    const item = inner
      ? new Struct([new Field(NAME, inner, true)])
      : new Dictionary(new Binary(), new Int32());
    return repetition === REPEATED ? new List(new Field(NAME, item)) : item;
  }, undefined)!;
  return wholeIpc(new Schema([new Field(NAME, type, true)]), []);
}

/** Decodes some pages as a table of one leaf and its parents, in a physical type of our choice. */
async function* decode(texts: Texts, type: number, arrowSchema?: Uint8Array): AsyncGenerator<Data> {
  const elements = texts.leaf.repetitions.map((repetition, depth, { length }) => ({
    ...depth < length - 1 ? { 5: 1 } : { 1: type },
    3: repetition,
    4: toBytes(NAME),
  }));
  const leaf = { ...texts.leaf, element: elements.at(-1)! };
  let values = 0;
  const pages = texts.pages.map((page) => ({ ...page, first: (values += page.values) - page.values }));
  const rows = leaf.repeated ? texts.rows : values;
  const selection = {
    columns: [{ name: NAME, elements, leaves: [leaf] }],
    group: { rows, chunks: new Map([[leaf, { ...texts.chunk, values }]]) },
    pages: new Map([[leaf, pages]]),
    arrowSchema,
  };
  let row = 0;
  for (const window of divide(costOf(leaf, pages, rows, 8))) {
    // A list's pages do not say how many rows they hold, so they may end early.
    if (row < window.first) return;
    for await (const { bytes } of runEngine([jobOf(texts.file, selection, window, window.rows)])) {
      for await (const { columns, length } of (await openTable(bytes, SILENT)).batches) {
        row += length;
        yield columns[0];
      }
    }
  }
}

const longestEntries = new WeakMap<Leaf, number>();

/** Of all a leaf's dictionaries, since a question for each row group would keep the engine waiting. */
async function longestEntry(texts: Texts): Promise<number> {
  const { file, chunk, leaf: given } = texts;
  if (longestEntries.has(given)) return longestEntries.get(given)!;
  // This stands if they cannot be read together.
  longestEntries.set(given, Infinity);
  if (given.chunks.some(({ codec }) => codec !== chunk.codec)) return Infinity;
  const pages = given.chunks.flatMap((chunk) => pagesOf(file, chunk).take(1).toArray())
    .filter(({ values }) => values === 0)
    .map((dictionary) => asEntries(file, dictionary))
    .filter(({ values }) => values > 0);
  const leaf = { ...given, repeated: false, repetitions: [REQUIRED] };
  let longest = 0;
  for await (const { length, valueOffsets } of decode({ ...texts, leaf, pages }, PHYSICAL.bytes)) {
    for (let at = 0; at < length; at++) longest = Math.max(longest, valueOffsets[at + 1] - valueOffsets[at]);
  }
  longestEntries.set(given, longest);
  return longest;
}

/** Adds up what the rows of a batch borrow. Its first is the row group's row `start`. */
function stretchesIn(column: Data, start: number): Stretch[] {
  let data = column;
  // For each row, where its values end.
  let ends: Int32Array | undefined;
  for (; data.children.length > 0; data = data.children[0]) {
    const offsets = data.valueOffsets as Int32Array | undefined;
    if (offsets) ends = ends?.map((end) => offsets[end]) ?? offsets.subarray(1);
  }
  const numbers: Int32Array = data.values;
  const entries: Int32Array | undefined = data.dictionary?.data[0].valueOffsets;
  const valid = data.nullCount > 0 ? data.nullBitmap : undefined;
  const stretches: Stretch[] = [];
  for (let row = 0, at = 0, first = 0, bytes = 0; row < column.length;) {
    for (const end = ends ? ends[row] : row + 1; at < end; at++) {
      if (valid && !(valid[at >> 3] & 1 << (at & 7))) continue;
      bytes += Math.max(0, entries ? entries[numbers[at] + 1] - entries[numbers[at]] || 0 : numbers[at]);
    }
    if (++row < column.length && bytes < STRETCH_BYTES) continue;
    stretches.push({ first: start + first, rows: row - first, bytes });
    [first, bytes] = [row, 0];
  }
  return stretches;
}

/** What texts take beyond their pages. It is estimated if that cannot be wrong by much more than `slack` bytes. */
export async function* borrowedBy(texts: Texts, slack: number): AsyncGenerator<Stretch[]> {
  const { file, leaf, chunk, pages, rows } = texts;
  const dictionary = pages.filter(({ values }) => values === 0);
  // A writer starts with its dictionary, and may go on to prefixes.
  const [indexed, prefixed] = ["dictionary", "prefix"].map((kind) =>
    pages.filter(({ borrows }) => borrows === kind)
  );
  const noted = Math.max(0, chunk.textBytes - unpackedIn(pages) + unpackedIn(dictionary));
  const inPrefixes = prefixed.reduce((sum, { values, unpacked }) => sum + values * unpacked, 0);
  const isSmall = (longest: number): boolean =>
    Math.min(noted, inPrefixes + (longest > SHORT_ENTRY ? longest * valuesIn(indexed) : 0)) <= slack;
  try {
    if (isSmall(unpackedIn(dictionary)) || isSmall(0) && isSmall(await longestEntry(texts))) {
      const usual = USUAL_BYTES * (valuesIn(indexed) + valuesIn(prefixed));
      return yield [{ first: 0, rows, bytes: noted < Infinity ? noted : usual }];
    }
    let row = 0;
    for (const run of [indexed, prefixed].filter(({ length }) => length > 0)) {
      const rest = { ...texts, rows: rows - row };
      const batches = run === indexed
        ? decode({ ...rest, pages: [...dictionary, ...run] }, PHYSICAL.bytes, dictionarySchema(leaf))
        : decode({ ...rest, pages: run.map((page) => asPrefixLengths(file, page)) }, PHYSICAL.int32);
      for await (const column of batches) {
        yield stretchesIn(column, row);
        row += column.length;
      }
    }
  } catch (error) {
    // Reading the texts themselves will show what is wrong with them.
    if (error instanceof BridgeError) throw error;
  }
}

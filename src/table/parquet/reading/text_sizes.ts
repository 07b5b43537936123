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
import { BridgeError } from "../../../common/errors.ts";
import { MiB } from "../../../common/limits.ts";
import { hasBit } from "../../arrow/cells.ts";
import { wholeIpc } from "../../arrow/ipc_writer.ts";
import { type Leaf, PHYSICAL, REPEATED } from "./footer.ts";
import {
  asEntries,
  asPrefixLengths,
  hasValues,
  isDictionary,
  pagesOf,
  unpackedIn,
  valuesIn,
} from "./pages.ts";
import type { Stretch } from "./plan.ts";
import { probe, PROBED, probeFlat, type Run } from "./probe.ts";

/** Entries up to this long cannot make a window much larger than planned. */
const SHORT_ENTRY = 64;
/** The bytes that a text is taken to expand by, where an estimate will do. */
const USUAL_BYTES = 8;
const STRETCH_BYTES = MiB / 4;

/** The Arrow schema that has the engine leave a leaf's dictionary as it is. */
function dictionarySchema({ repetitions }: Leaf): Uint8Array {
  const type = repetitions.reduceRight((inner: DataType | undefined, repetition): DataType => {
    const item = inner
      ? new Struct([new Field(PROBED, inner, true)])
      : new Dictionary(new Binary(), new Int32());
    return repetition === REPEATED ? new List(new Field(PROBED, item)) : item;
  }, undefined)!;
  return wholeIpc(new Schema([new Field(PROBED, type, true)]), []);
}

const longestEntries = new WeakMap<Leaf, number>();

/** Of all a leaf's dictionaries, since a question for each row group would keep the engine waiting. */
async function longestEntry(texts: Run): Promise<number> {
  const { file, chunk, leaf } = texts;
  if (longestEntries.has(leaf)) return longestEntries.get(leaf)!;
  // This stands if they cannot be read together.
  longestEntries.set(leaf, Infinity);
  if (leaf.chunks.some(({ codec }) => codec !== chunk.codec)) return Infinity;
  const pages = leaf.chunks.flatMap((chunk) => pagesOf(file, chunk).take(1).toArray())
    .filter(isDictionary)
    .map((dictionary) => asEntries(file, dictionary))
    .filter(hasValues);
  let longest = 0;
  for await (const { length, valueOffsets } of probeFlat({ ...texts, pages }, PHYSICAL.bytes)) {
    for (let at = 0; at < length; at++) longest = Math.max(longest, valueOffsets[at + 1] - valueOffsets[at]);
  }
  longestEntries.set(leaf, longest);
  return longest;
}

/** Adds up what the rows of a batch expand by. Its first is the row group's row `start`. */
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
  let at = 0;
  let first = 0;
  let bytes = 0;
  for (let row = 0; row < column.length;) {
    for (const end = ends ? ends[row] : row + 1; at < end; at++) {
      if (valid && !hasBit(valid, at)) continue;
      bytes += Math.max(0, entries ? entries[numbers[at] + 1] - entries[numbers[at]] || 0 : numbers[at]);
    }
    row++;
    if (row < column.length && bytes < STRETCH_BYTES) continue;
    stretches.push({ first: start + first, rows: row - first, bytes });
    first = row;
    bytes = 0;
  }
  return stretches;
}

/** What texts take beyond their pages. It is estimated if that cannot be wrong by much more than `slack` bytes. */
export async function* expandedTextSizes(texts: Run, rows: number, slack: number): AsyncGenerator<Stretch[]> {
  const { file, leaf, chunk, pages } = texts;
  const dictionary = pages.filter(isDictionary);
  // A writer starts with its dictionary, and may go on to prefixes.
  const indexed = pages.filter(({ refersTo }) => refersTo === "dictionary");
  const prefixed = pages.filter(({ refersTo }) => refersTo === "prefix");
  const noted = Math.max(0, chunk.textBytes - unpackedIn(pages) + unpackedIn(dictionary));
  const inPrefixes = prefixed.reduce((sum, { values, unpacked }) => sum + values * unpacked, 0);
  const isSmall = (longest: number): boolean =>
    Math.min(noted, inPrefixes + (longest > SHORT_ENTRY ? longest * valuesIn(indexed) : 0)) <= slack;
  try {
    if (isSmall(unpackedIn(dictionary)) || isSmall(0) && isSmall(await longestEntry(texts))) {
      const usual = USUAL_BYTES * (valuesIn(indexed) + valuesIn(prefixed));
      yield [{ first: 0, rows, bytes: noted < Infinity ? noted : usual }];
      return;
    }
    let row = 0;
    for (const run of [indexed, prefixed].filter(({ length }) => length > 0)) {
      const batches = run === indexed
        ? probe({ ...texts, pages: [...dictionary, ...run] }, PHYSICAL.bytes, dictionarySchema(leaf))
        : probe({ ...texts, pages: run.map((page) => asPrefixLengths(file, page)) }, PHYSICAL.int32);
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

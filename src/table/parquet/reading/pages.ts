// The engine believes page headers, and allocates whatever they state. So they are checked first.
import { nodeZlib } from "../../../os/runtime.ts";
import { LIMITS } from "../../../common/limits.ts";
import type { Slices } from "../../../payload/source.ts";
import { checkBatchSize } from "../../checks.ts";
import { type Chunk, countOf } from "./footer.ts";
import { readStruct, type Struct, writeStruct } from "./thrift.ts";

const DATA_PAGE = 0;
const DICTIONARY_PAGE = 2;
const DATA_PAGE_V2 = 3;
const PLAIN = 0;
const RLE = 3;
const DELTA_BINARY_PACKED = 5;
const REFERS_TO: Record<number, Page["refersTo"]> = { 2: "dictionary", 7: "prefix", 8: "dictionary" };
/** For each type of page that holds values, the field with its own header. */
const OWN_HEADER: Record<number, number> = { [DATA_PAGE]: 5, [DICTIONARY_PAGE]: 7, [DATA_PAGE_V2]: 8 };

const encodingField = (type: number): number => type === DATA_PAGE_V2 ? 4 : 2;

function traitsOf(header: Struct): Pick<Page, "refersTo" | "isDelta"> {
  const type = header[1] as number;
  const encoding = (header[OWN_HEADER[type]] as Struct)[encodingField(type)] as number;
  return { refersTo: REFERS_TO[encoding], isDelta: encoding === DELTA_BINARY_PACKED };
}

function headerAt(file: Slices, start: number, end: number): [Struct, length: number] {
  for (let window = 256;; window *= 16) {
    try {
      return readStruct(file.slice(start, Math.min(end, start + window)));
    } catch (error) {
      if (!(error instanceof RangeError) || start + window >= end || window > LIMITS.lineBytes) throw error;
    }
  }
}

/** A page, with its header. */
export interface Page {
  start: number;
  length: number;
  /** Its size decompressed. */
  unpacked: number;
  /** How many values it has, nulls included. A dictionary has 0. */
  values: number;
  /** The rows that it holds, in whole or in part. In a list these are found later. */
  first: number;
  rows: number;
  /** The rows that a header of the second version states. */
  statedRows?: number;
  /** Its values are places in the dictionary, which a writer gives up when that grows large, or share prefixes. */
  refersTo?: "dictionary" | "prefix";
  /** Its values are integers, packed as differences. */
  isDelta?: boolean;
  /** A header of our making. `start` and `length` then leave out the file's. */
  header?: Uint8Array;
}

export const isDictionary = ({ values }: Page): boolean => values === 0;
export const hasValues = ({ values }: Page): boolean => values > 0;
export const unpackedIn = (pages: Page[]): number => pages.reduce((sum, { unpacked }) => sum + unpacked, 0);
export const valuesIn = (pages: Page[]): number => pages.reduce((sum, { values }) => sum + values, 0);

/** Checks a chunk's pages and gives them. */
export function* pagesOf(file: Slices, chunk: Chunk): Generator<Page> {
  const end = chunk.start + chunk.length;
  let first = 0;
  for (let start = chunk.start; start < end && first < chunk.values;) {
    const [header, headerLength] = headerAt(file, start, end);
    const type = countOf(header[1]);
    const unpacked = countOf(header[2]);
    const stored = countOf(header[3]);
    const own = header[OWN_HEADER[type]] as Struct | undefined;
    const count = type in OWN_HEADER ? countOf(own?.[1]) : 0;
    const length = headerLength + stored;
    const values = type === DICTIONARY_PAGE ? 0 : count;
    const page = { start, length, unpacked, values, first, rows: values };
    checkBatchSize(unpacked, count);
    first += values;
    start += length;
    if (start > end) throw new Error("a page is cut short");
    if (
      typeof header[4] === "number" &&
      nodeZlib()!.crc32(file.slice(start - stored, start)) !== header[4] >>> 0
    ) {
      throw new Error("a page does not match its checksum");
    }
    if (type === DICTIONARY_PAGE) yield page;
    else if (values > 0) {
      const statedRows = type === DATA_PAGE_V2 ? countOf(own![3]) : undefined;
      yield { ...page, statedRows, ...traitsOf(header) };
    }
  }
  if (first !== chunk.values) throw new Error("a page header is damaged");
}

const dataHeader = (values: number, encoding: number): Struct => ({
  1: DATA_PAGE,
  [OWN_HEADER[DATA_PAGE]]: { 1: values, 2: encoding, 3: RLE, 4: RLE },
});

/** The header of an empty page that stands for some rows, for the engine to skip. */
export function placeholderPage(rows: number): Uint8Array {
  const own = { 1: rows, 2: 0, 3: rows, 4: PLAIN, 5: 0, 6: 0 };
  return writeStruct({ 1: DATA_PAGE_V2, 2: 0, 3: 0, [OWN_HEADER[DATA_PAGE_V2]]: own });
}

/** The same bytes under another header, which `change` makes from the page's type and own header. */
function relabelled(file: Slices, page: Page, change: (type: number, own: Struct) => Struct): Page {
  const [given, skip] = headerAt(file, page.start, page.start + page.length);
  const type = given[1] as number;
  const own = given[OWN_HEADER[type]] as Struct;
  const header = { ...change(type, own), 2: given[2], 3: given[3] };
  return {
    ...page,
    start: page.start + skip,
    length: page.length - skip,
    values: countOf(own[1]),
    ...traitsOf(header),
    header: writeStruct(header),
  };
}

/** A dictionary is laid out as a plain page without nulls is. */
export function asEntries(file: Slices, dictionary: Page): Page {
  return relabelled(file, dictionary, (_, own) => dataHeader(countOf(own[1]), PLAIN));
}

/** A page of texts that share prefixes starts with the lengths of those, encoded as a page of integers is. */
export function asPrefixLengths(file: Slices, page: Page): Page {
  return relabelled(file, page, (type, own) => ({
    1: type,
    [OWN_HEADER[type]]: { ...own, [encodingField(type)]: DELTA_BINARY_PACKED },
  }));
}

/** A page of a list that is in no other starts with a bit for each value, clear where a row starts. */
export function asRepetitions(file: Slices, page: Page): Page {
  return relabelled(file, page, (type, own) => {
    if (type !== DATA_PAGE || own[4] !== RLE) throw new Error("its levels are not encoded as booleans are");
    return dataHeader(page.values, RLE);
  });
}

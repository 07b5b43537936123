// The engine believes page headers, and allocates whatever they state. So they are checked first.
import { nodeZlib } from "../../common/builtin.ts";
import { LIMITS } from "../../common/limits.ts";
import type { Slices } from "../../payload/source.ts";
import { checkBatchSize } from "../checks.ts";
import { type Chunk, countOf, type Leaf, PHYSICAL } from "./footer.ts";
import { readStruct, type Struct, writeStruct } from "./thrift.ts";

const [DATA_PAGE, DICTIONARY_PAGE, DATA_PAGE_V2] = [0, 2, 3];
const RLE = 3;
const DICTIONARY_ENCODINGS = [2, 8];
/** For each type of page that holds values, the field with its own header. */
const OWN_HEADER: Record<number, number> = { [DATA_PAGE]: 5, [DICTIONARY_PAGE]: 7, [DATA_PAGE_V2]: 8 };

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
  /** How many values come before it, and how many it has. Both are 0 for a dictionary. */
  first: number;
  values: number;
  /** Its values are places in the dictionary. A writer gives that up when the dictionary grows large. */
  indexed: boolean;
}

/** Checks a chunk's pages and lists them, with an estimate of their size as Arrow. */
export function pagesOf(file: Slices, { element }: Leaf, chunk: Chunk): { pages: Page[]; decoded: number } {
  const end = chunk.start + chunk.length;
  const pages: Page[] = [];
  let width = element[1] === PHYSICAL.fixedBytes ? countOf(element[2]) : 8;
  let [first, total] = [0, 0];
  for (let start = chunk.start; start < end && first < chunk.values;) {
    const [header, headerLength] = headerAt(file, start, end);
    const [type, unpacked, stored] = [1, 2, 3].map((id) => countOf(header[id]));
    const own = header[OWN_HEADER[type]] as Struct | undefined;
    const count = type in OWN_HEADER ? countOf(own?.[1]) : 0;
    const [length, values] = [headerLength + stored, type === DICTIONARY_PAGE ? 0 : count];
    if (type === DICTIONARY_PAGE && element[1] === PHYSICAL.bytes) width = unpacked / Math.max(1, count);
    if (type === DICTIONARY_PAGE || values > 0) {
      const indexed = DICTIONARY_ENCODINGS.includes(own![type === DATA_PAGE_V2 ? 4 : 2] as number);
      pages.push({ start, length, unpacked, first: values && first, values, indexed });
    }
    checkBatchSize(total += unpacked, Math.max(count, first += values));
    if ((start += length) > end) throw new Error("a page is cut short");
    if (
      typeof header[4] === "number" &&
      nodeZlib()!.crc32(file.slice(start - stored, start)) !== header[4] >>> 0
    ) {
      throw new Error("a page does not match its checksum");
    }
  }
  if (first !== chunk.values) throw new Error("a page header is damaged");
  // A dictionary's average misleads when a long entry is frequent. No value is longer than all the pages together.
  return { pages, decoded: Math.max(total, first * width, Math.min(chunk.textBytes, first * total)) };
}

/** The header of an empty page that stands for `values` values, for the engine to skip. */
export function standIn(values: number): Uint8Array {
  return writeStruct({ 1: 0, 2: 0, 3: 0, 5: { 1: values, 2: 0, 3: RLE, 4: RLE } });
}

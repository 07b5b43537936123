// The engine ignores a page's checksum, and allocates whatever a page's header states. So both are checked first.
import { LIMITS } from "../../../common/limits.ts";
import { nodeZlib } from "../../../os/runtime.ts";
import type { Slices } from "../../../payload/source.ts";
import { checkBatchSize } from "../../checks.ts";
import { type Chunk, countOf } from "./footer.ts";
import { readStruct, type Struct } from "./thrift.ts";

const DATA_PAGE = 0;
const DICTIONARY_PAGE = 2;
const DATA_PAGE_V2 = 3;
const DELTA_BINARY_PACKED = 5;
/** For each type of page that holds values, the field with its own header. */
const OWN_HEADER: Record<number, number> = { [DATA_PAGE]: 5, [DICTIONARY_PAGE]: 7, [DATA_PAGE_V2]: 8 };

/** What the headers of a chunk's pages state. */
export interface Pages {
  /** The bytes in all pages, decompressed. */
  unpacked: number;
  /** The average bytes in an entry of the dictionary, or 0 if there is no dictionary. */
  entryBytes: number;
  /** Every page holds integers that are packed as differences. */
  isDelta: boolean;
}

/** A header does not state its own length, so more is read until the header is whole. */
function headerAt(file: Slices, start: number, end: number): [Struct, length: number] {
  for (let length = 256;; length *= 16) {
    try {
      return readStruct(file.slice(start, Math.min(end, start + length)));
    } catch (error) {
      if (!(error instanceof RangeError) || start + length >= end || length > LIMITS.lineBytes) throw error;
    }
  }
}

/** Checks the pages of a chunk. */
export function checkPages(file: Slices, { start, length, values }: Chunk): Pages {
  const pages = { unpacked: 0, entryBytes: 0, isDelta: true };
  const end = start + length;
  let found = 0;
  let next = start;
  while (next < end && found < values) {
    const [header, headerLength] = headerAt(file, next, end);
    const type = countOf(header[1]);
    const unpacked = countOf(header[2]);
    const checksum = header[4];
    const body = next + headerLength;
    next = body + countOf(header[3]);
    if (next > end) throw new Error("a page is cut short");
    if (typeof checksum === "number" && nodeZlib()!.crc32(file.slice(body, next)) !== checksum >>> 0) {
      throw new Error("a page does not match its checksum");
    }
    if (!(type in OWN_HEADER)) continue;

    const own = (header[OWN_HEADER[type]] ?? {}) as Struct;
    const count = countOf(own[1]);
    const encoding = type === DATA_PAGE_V2 ? own[4] : own[2];
    checkBatchSize(unpacked, count);
    pages.unpacked += unpacked;
    pages.isDelta &&= encoding === DELTA_BINARY_PACKED;
    if (type === DICTIONARY_PAGE) pages.entryBytes = unpacked / Math.max(1, count);
    else found += count;
  }
  if (found !== values) throw new Error("a page header is damaged");
  return pages;
}

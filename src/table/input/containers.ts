// What a table may come wrapped in: gzip and Zstandard are opened, and the rest is refused by name.
import type { Transform } from "node:stream";
import { nodeZlib } from "../../os/runtime.ts";
import { type Chunks, hasPrefix, viewOf } from "../../common/bytes.ts";
import { MiB } from "../../common/limits.ts";
import type { Spool } from "../../os/spool.ts";
import { badTable, checkUnpackedSize, explained, UNPACK_FIRST } from "../checks.ts";
import { inTurns } from "../../common/time_slices.ts";

/** A compression that is opened. */
export type Compression = "gzip" | "Zstandard";

const ZSTD_MAGIC = 0xfd2fb528;
/** The signatures, as patterns over the first bytes read as Latin-1. */
const REFUSED: [signature: RegExp | string, what: string, hint?: string][] = [
  [/^BZh[1-9](?:1AY&SY|.rE8P)/s, "compressed with bzip2"],
  ["\xFD7zXZ\0", "compressed with xz"],
  ["]\0\0", "compressed with LZMA"],
  ["LZIP\x01", "compressed with lzip"],
  ["\x04\x22\x4D\x18", "compressed with LZ4"],
  ["\x02\x21\x4C\x18", "compressed with LZ4"],
  ["\xFF\x06\0\0sNaPpY", "compressed with Snappy"],
  ["\x1F\x9D", "compressed with compress (.Z)"],
  ["7z\xBC\xAF\x27\x1C", "a 7z archive"],
  ["Rar!\x1A\x07", "a RAR archive"],
  [/^.{257}ustar(?:\0| {2}\0)/s, "a tar archive"],
  ["FEA1", "Feather version 1", "Save it as Feather version 2, which is Arrow."],
  ["SQLite format 3\0", "an SQLite database", "Export a table as CSV."],
  ["Obj\x01", "an Avro file", "Save it as Parquet."],
];

/** Refuses a format that is known, and not read. */
export function refuseKnown(head: Uint8Array): void {
  const text = String.fromCharCode(...head.subarray(0, 512));
  const found = REFUSED.find(([mark]) => typeof mark === "string" ? text.startsWith(mark) : mark.test(text));
  if (!found) return;
  const [, what, hint = UNPACK_FIRST] = found;
  throw badTable(`it is ${what}, which is not read as a table`, hint);
}

function isSkippable(magic: number): boolean {
  return magic >>> 4 === 0x184d2a5;
}

/** The compression that these first bytes show. */
export function compressionOf(head: Uint8Array): Compression | undefined {
  if (hasPrefix(head, "\x1F\x8B")) return "gzip";
  const magic = head.length < 4 ? 0 : viewOf(head).getUint32(0, true);
  return magic === ZSTD_MAGIC || isSkippable(magic) ? "Zstandard" : undefined;
}

/** Where each frame lies. The decompressor stops in silence after the first, and in one that is cut short. */
function* zstdFrames(file: Spool): Generator<[start: number, end: number]> {
  let at = 0;
  const skip = (length: number): void => {
    at += length;
    if (at > file.size) throw new Error("unexpected end of file");
  };
  const read = (length: number): number => {
    skip(length);
    return file.slice(at - length, at).reduceRight((value, byte) => value * 256 + byte, 0);
  };
  while (at < file.size) {
    const start = at;
    const magic = read(4);
    if (isSkippable(magic)) {
      skip(read(4));
      continue;
    }
    if (magic !== ZSTD_MAGIC) throw new Error("other data follows a frame");
    const flags = read(1);
    const single = flags >> 5 & 1;
    skip(1 - single + [0, 1, 2, 4][flags & 3] + [single, 2, 4, 8][flags >> 6]);
    for (let block = 0; !(block & 1);) {
      block = read(3);
      skip((block >> 1 & 3) === 1 ? 1 : block >> 3);
    }
    skip(flags & 4);
    yield [start, at];
  }
}

async function* through(decompressor: Transform, file: Spool, start: number, end: number): Chunks {
  const feed = (at: number): void => {
    if (at >= end) {
      decompressor.end();
      return;
    }
    const next = Math.min(end, at + MiB / 4);
    decompressor.write(file.slice(at, next), (error) => {
      if (!error && !decompressor.destroyed) feed(next);
    });
  };
  feed(start);
  // The decompressor's chunks are Buffers, whose `slice` does not copy.
  for await (const chunk of decompressor) yield new Uint8Array(chunk);
}

/** The content of a compressed file, of all its members or frames, up to `maxSize` bytes. */
export async function* unpacked(file: Spool, compression: Compression, maxSize: number): Chunks {
  const zlib = nodeZlib()!;
  const create = compression === "gzip" ? zlib.createGunzip : zlib.createZstdDecompress;
  let size = 0;
  try {
    for await (const [start, end] of inTurns(compression === "gzip" ? [[0, file.size]] : zstdFrames(file))) {
      for await (const chunk of inTurns(through(create({ chunkSize: MiB / 4 }), file, start, end))) {
        size += chunk.length;
        checkUnpackedSize(size, maxSize);
        yield chunk;
      }
    }
  } catch (error) {
    throw explained(`the ${compression} file is damaged or cut short`, error);
  }
}

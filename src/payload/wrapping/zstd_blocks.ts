// The frames and blocks of a Zstandard stream. The runtime's decompressor stops in silence after the first frame, and in
// one that is cut short, so it is given one whole frame at a time.
import type { ByteReader } from "../../common/byte_reader.ts";
import { type Chunks, concat } from "../../common/bytes.ts";
import { MiB } from "../../common/limits.ts";

export const ZSTD_MAGIC = 0xfd2fb528;

/** The most memory that a frame may ask for, as in the `zstd` command. */
const LARGEST_WINDOW = 128 * MiB;
const LARGEST_BLOCK = 128 * 1024;
const RUN_BLOCK = 1;

/** True for the start of a frame that holds no content. */
export function isSkippable(magic: number): boolean {
  return magic >>> 4 === 0x184d2a5;
}

function littleEndian(bytes: Uint8Array): number {
  return bytes.reduceRight((value, byte) => value * 256 + byte, 0);
}

async function read(reader: ByteReader, length: number): Promise<Uint8Array> {
  const bytes = await reader.fill(new Uint8Array(length));
  if (bytes.length < length) throw new Error("unexpected end of file");
  return bytes;
}

/** A frame's header after its magic number, and whether a checksum ends the frame. */
async function readHeader(reader: ByteReader): Promise<{ bytes: Uint8Array; hasChecksum: boolean }> {
  const [flags] = await read(reader, 1);
  const single = flags >> 5 & 1;
  const window = await read(reader, 1 - single);
  const dictionary = await read(reader, [0, 1, 2, 4][flags & 3]);
  const contentSize = await read(reader, [single, 2, 4, 8][flags >> 6]);
  const memory = single ? littleEndian(contentSize) : 2 ** (10 + (window[0] >> 3));
  if (memory > LARGEST_WINDOW) throw new Error("a frame needs too much memory");
  return {
    bytes: concat([Uint8Array.of(flags), window, dictionary, contentSize]),
    hasChecksum: (flags & 4) > 0,
  };
}

/** The next frame, a block at a time. A skippable frame gives nothing. */
export async function* frameBlocks(reader: ByteReader): Chunks {
  const magic = await read(reader, 4);
  if (isSkippable(littleEndian(magic))) {
    let left = littleEndian(await read(reader, 4));
    while (left > 0) left -= (await read(reader, Math.min(left, LARGEST_BLOCK))).length;
    return;
  }
  if (littleEndian(magic) !== ZSTD_MAGIC) {
    throw new Error("other data follows a frame, or stands in its place");
  }
  const header = await readHeader(reader);
  const pieces = [magic, header.bytes];
  let last = false;
  while (!last) {
    const start = await read(reader, 3);
    const block = littleEndian(start);
    last = (block & 1) === 1;
    if (block >> 3 > LARGEST_BLOCK) throw new Error("a block is too large");
    pieces.push(start, await read(reader, (block >> 1 & 3) === RUN_BLOCK ? 1 : block >> 3));
    if (last && header.hasChecksum) pieces.push(await read(reader, 4));
    yield concat(pieces.splice(0));
  }
}

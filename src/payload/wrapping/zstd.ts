// Zstandard, streamed. A browser has none of its own, and nor has Node before 22.15, so there two libraries stand in.
import type { Transform } from "node:stream";
import { ByteReader, type Chunks, concat, EMPTY, regroup } from "../../common/bytes.ts";
import { MiB } from "../../common/limits.ts";
import { inTurns } from "../../common/time_slices.ts";
import { abortable } from "../../common/wait.ts";
import { nodeZlib } from "../../os/runtime.ts";

const OUTPUT = { chunkSize: MiB / 4 };

/** Passes chunks through one of Node's transforms, at its reader's pace. */
export async function* through(transform: Transform, chunks: Chunks): Chunks {
  const ended = new AbortController();
  const write = (chunk: Uint8Array): Promise<void> =>
    new Promise((resolve, reject) => transform.write(chunk, (error) => error ? reject(error) : resolve()));
  const feed = async (): Promise<void> => {
    for await (const chunk of chunks) await abortable(write(chunk), ended.signal);
    transform.end();
  };
  const feeding = feed().catch((error) => void transform.destroy(error));
  try {
    // Its chunks are Buffers, whose `slice` does not copy.
    for await (const chunk of transform) yield new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.length);
    await feeding;
  } finally {
    transform.on("error", () => {}).destroy();
    ended.abort();
  }
}

export async function* compress(chunks: Chunks): Chunks {
  const create = nodeZlib()?.createZstdCompress;
  if (create) return yield* through(create(OUTPUT), chunks);
  const { Zstd } = await import("@hpcc-js/wasm-zstd");
  const zstd = await Zstd.load();
  // Its streaming state is shared by the whole program, so each piece is a frame of its own.
  for await (const piece of regroup(chunks, 4 * MiB)) yield zstd.compress(piece);
}

async function* decompressFrame(blocks: Chunks): Chunks {
  const create = nodeZlib()?.createZstdDecompress;
  if (create) return yield* through(create(OUTPUT), blocks);
  const { Decompress } = await import("fzstd");
  const output: Uint8Array[] = [];
  const decompressor = new Decompress((chunk) => output.push(chunk));
  for await (const block of blocks) {
    decompressor.push(block);
    yield* output.splice(0);
  }
  // It holds a very short frame back until it is told that no more follows.
  decompressor.push(EMPTY, true);
  yield* output.filter((chunk) => chunk.length > 0);
}

/** The content of all the frames. It throws for one that is damaged or cut short. */
export async function* decompress(chunks: Chunks): Chunks {
  const reader = new ByteReader(chunks);
  try {
    while (!await reader.atEnd()) yield* inTurns(decompressFrame(inTurns(frameBlocks(reader))));
  } finally {
    reader.close();
  }
}

// The frames and blocks of a Zstandard stream. The runtime's decompressor stops in silence after the first frame, and in
// one that is cut short, so it is given one whole frame at a time.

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

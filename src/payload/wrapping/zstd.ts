// Zstandard, streamed. A browser has none of its own, and nor has Node before 22.15, so there two libraries stand in.
import type { Transform } from "node:stream";
import { ByteReader } from "../../common/byte_reader.ts";
import { type Chunks, EMPTY, regroup } from "../../common/bytes.ts";
import { MiB } from "../../common/limits.ts";
import { inTurns } from "../../common/time_slices.ts";
import { abortable } from "../../common/wait.ts";
import { nodeZlib } from "../../os/runtime.ts";
import { frameBlocks } from "./zstd_blocks.ts";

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

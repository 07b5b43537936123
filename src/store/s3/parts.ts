import type { Chunks } from "../../common/bytes.ts";

/**
 * Cuts chunks into parts of exactly `size(index)` bytes, and a shorter last one. Two buffers take turns, so a part
 * is valid only until the one after the next is asked for.
 */
export async function* partsOf(chunks: Chunks, size: (index: number) => number): AsyncGenerator<Uint8Array> {
  const buffers: Uint8Array[] = [];
  let index = 0;
  let filled = 0;
  for await (let chunk of chunks) {
    while (chunk.length > 0) {
      if (buffers[index % 2]?.length !== size(index)) buffers[index % 2] = new Uint8Array(size(index));
      const part = buffers[index % 2];
      const piece = chunk.subarray(0, part.length - filled);
      part.set(piece, filled);
      chunk = chunk.subarray(piece.length);
      filled += piece.length;
      if (filled < part.length) continue;
      index++;
      filled = 0;
      yield part;
    }
  }
  if (filled > 0) yield buffers[index % 2].subarray(0, filled);
}

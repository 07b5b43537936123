// The decompressors of Arrow. Each is told the size to expect, and never makes more. LZ4 is decoded here, since the
// usual JavaScript library misplaces block checksums, and so corrupts what polars writes.
import { CompressionType } from "apache-arrow";
import { nodeZlib } from "../../os/runtime.ts";
import { viewOf } from "../../common/bytes.ts";
import { badTable, byLibrary } from "../checks.ts";

const FRAME_MAGIC = 0x184d2204;

function damaged(): Error {
  return new Error("the LZ4 data is damaged");
}

/** Decodes one block into `output` from `start`, and gives where it ended. Matches may reach into earlier blocks. */
function decodeLz4Block(input: Uint8Array, output: Uint8Array, start: number): number {
  let from = 0;
  let to = start;
  const lengthOf = (nibble: number): number => {
    let length = nibble;
    let goesOn = nibble === 15;
    while (goesOn) {
      const byte = input[from] ?? 0;
      from++;
      length += byte;
      goesOn = byte === 255;
    }
    return length;
  };
  while (from < input.length) {
    const token = input[from];
    from++;
    const literals = lengthOf(token >> 4);
    if (from + literals > input.length || to + literals > output.length) throw damaged();
    for (let i = 0; i < literals; i++) output[to + i] = input[from + i];
    from += literals;
    to += literals;
    if (from >= input.length) break;
    const distance = input[from] | (input[from + 1] << 8);
    from += 2;
    const end = to + lengthOf(token & 15) + 4;
    if (distance === 0 || distance > to || end > output.length || from > input.length) throw damaged();
    for (; to < end; to++) output[to] = output[to - distance];
  }
  return to;
}

/** Decodes the frame format, which Arrow uses, to exactly `size` bytes. Checksums are skipped: a payload has its own. */
export function decodeLz4Frames(input: Uint8Array, size: number): Uint8Array {
  const view = viewOf(input);
  const output = new Uint8Array(size);
  let at = 0;
  let written = 0;
  const word = (): number => {
    if (at + 4 > input.length) throw damaged();
    return view.getUint32(at, true);
  };
  while (written < size) {
    if (word() !== FRAME_MAGIC) throw damaged();
    const flags = input[at + 4];
    at += 7 + (flags & 0x08 ? 8 : 0) + (flags & 0x01 ? 4 : 0);
    while (true) {
      const header = word();
      at += 4;
      if (header === 0) break;
      const length = header & 0x7fffffff;
      const block = input.subarray(at, at + length);
      at += length;
      if (header >>> 31) {
        if (written + block.length > size) throw damaged();
        output.set(block, written);
        written += block.length;
      } else written = decodeLz4Block(block, output, written);
      if (flags & 0x10) at += 4;
    }
    if (flags & 0x04) at += 4;
  }
  return output;
}

function decodeZstd(input: Uint8Array, size: number): Uint8Array {
  const zlib = nodeZlib();
  if (!zlib?.zstdDecompressSync) {
    throw badTable("the table is compressed with ZSTD, which needs Deno or Node 22.15");
  }
  const chunkSize = Math.max(64, Math.min(size, 1 << 20));
  return byLibrary(
    "the ZSTD data is damaged",
    () => zlib.zstdDecompressSync(input, { maxOutputLength: size, chunkSize }),
  );
}

/** Decompresses one of a batch's buffers to the `size` that it states. */
export function decompress(type: CompressionType, input: Uint8Array, size: number): Uint8Array {
  if (!(type in CompressionType)) throw badTable("the Arrow table has a compression that is not known");
  if (size === 0) return new Uint8Array(0);
  const output = type === CompressionType.ZSTD ? decodeZstd(input, size) : decodeLz4Frames(input, size);
  if (output.length !== size) throw badTable("compressed data in the table is not the size that it claims");
  return output;
}

// The decompressors of Arrow. Each is told the size to expect, and never makes more.
import { nodeZlib } from "../../os/runtime.ts";
import { badTable, byLibrary, checkBatchSize } from "../checks.ts";
import { decodeLz4Frames } from "./lz4.ts";

/** Decompresses `input` to `size` bytes. */
export type Codec = (input: Uint8Array, size: number) => Uint8Array;

function exact(decode: Codec): Codec {
  return (input, size) => {
    checkBatchSize(size, 0);
    const output = size === 0 ? new Uint8Array(0) : decode(input, size);
    if (output.length !== size) throw badTable("compressed data in the table is not the size that it claims");
    return output;
  };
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

/** Arrow's codecs, in the order of their numbers: LZ4 frames, then ZSTD. */
export const ARROW_CODECS: Codec[] = [exact(decodeLz4Frames), exact(decodeZstd)];

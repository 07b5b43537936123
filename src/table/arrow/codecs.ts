// The decompressors of Arrow. Each is told the size to expect, and never makes more.
import { CompressionType } from "apache-arrow";
import { nodeZlib } from "../../os/runtime.ts";
import { badTable, byLibrary } from "../checks.ts";
import { decodeLz4Frames } from "./lz4.ts";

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

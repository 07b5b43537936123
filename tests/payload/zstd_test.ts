import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import process from "node:process";
import { chunksOf } from "../../src/common/bytes.ts";

// As on Node 20, `node:zlib` has no Zstandard.
const getBuiltinModule = process.getBuiltinModule;
process.getBuiltinModule = (name) => name === "node:zlib" ? {} : getBuiltinModule(name);
const { compress, decompress } = await import("../../src/payload/wrapping/zstd.ts");

Deno.test("without the runtime's Zstandard, a very short last frame is read", async () => {
  for (const size of [1, 9, 2 ** 22 + 1, 2 ** 22 + 8]) {
    const bytes = Buffer.alloc(size, "abc");
    const back = await Array.fromAsync(decompress(compress(chunksOf(bytes))));
    assert.ok(Buffer.concat(back).equals(bytes), `${size} bytes`);
  }
});

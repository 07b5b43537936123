import assert from "node:assert/strict";
import { checksum, newHasher } from "../../src/payload/checksum.ts";
import { noise, sha256 } from "../support/data.ts";

Deno.test("a checksum is the SHA-256, whatever the length and wherever the bytes lie in their buffer", () => {
  const data = noise(70_000);
  for (const length of [...Array(200).keys(), 1024, 1025, 65_536]) {
    const bytes = data.subarray(3, 3 + length);
    const hasher = newHasher();
    hasher.update(bytes.subarray(0, length >> 1));
    hasher.update(bytes.subarray(length >> 1));
    assert.deepEqual([checksum(bytes), hasher.digest("hex")], [sha256(bytes), sha256(bytes)]);
  }
});

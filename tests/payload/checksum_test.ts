import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { systemSha256 } from "../../src/payload/system_sha256.ts";
import { sha256 } from "../support/data.ts";
import { ROOT } from "../support/world.ts";

const system = systemSha256();
const data = new Uint8Array(70_000).map((_, at) => at * at >> 3);

Deno.test(
  "the system's SHA-256 is node:crypto's, for hashes that run side by side",
  { ignore: !system },
  () => {
    for (const length of [...Array(200).keys(), 65_536]) {
      const bytes = data.subarray(3, 3 + length);
      const [whole, cut] = [system.start(), system.start()];
      cut.update(bytes.subarray(0, length >> 1));
      whole.update(bytes);
      assert.equal(system.of(bytes), sha256(bytes));
      cut.update(bytes.subarray(length >> 1));
      assert.deepEqual([whole.digest("hex"), cut.digest("hex")], [sha256(bytes), sha256(bytes)]);
    }
  },
);

Deno.test("a program that may not load libraries gets the same checksums, and is not asked", () => {
  const script = `import { checksum, newHasher } from "./src/payload/checksum.ts";
    const [bytes, hasher] = [new Uint8Array(300_000), newHasher()];
    hasher.update(bytes);
    console.log(checksum(bytes), hasher.digest("hex"));`;
  const { stdout, stderr } = spawnSync(Deno.execPath(), ["run", "--quiet", "-"], {
    cwd: ROOT,
    input: script,
    encoding: "utf8",
  });
  const sum = sha256(new Uint8Array(300_000));
  assert.deepEqual([stdout, stderr], [`${sum} ${sum}\n`, ""]);
});

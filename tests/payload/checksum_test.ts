import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { hash } from "node:crypto";
import { systemHash } from "../../src/payload/system_hash.ts";
import { sha256 } from "../support/data.ts";
import { ROOT } from "../support/world.ts";

const data = new Uint8Array(70_000).map((_, at) => at * at >> 3);

for (const name of ["SHA256", "MD5"]) {
  const system = systemHash(name);
  Deno.test(
    `the system's ${name} is node:crypto's, for hashes that run side by side`,
    { ignore: !system },
    () => {
      for (const length of [...Array(200).keys(), 65_536]) {
        const bytes = data.subarray(3, 3 + length);
        const [whole, cut, expected] = [system.start(), system.start(), hash(name.toLowerCase(), bytes)];
        cut.update(bytes.subarray(0, length >> 1));
        whole.update(bytes);
        assert.equal(system.of(bytes), expected);
        cut.update(bytes.subarray(length >> 1));
        assert.deepEqual([whole.digest("hex"), cut.digest("hex")], [expected, expected]);
      }
    },
  );
}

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

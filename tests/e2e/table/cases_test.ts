import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { fromArrow } from "../../support/tables.ts";
import { e2e, FIXTURES } from "../../support/world.ts";

const CASES = join(FIXTURES, "table-cases");
const EXPECTED = JSON.parse(Deno.readTextFileSync(join(CASES, "expected.json")));

for (const [name, runs] of Object.entries(EXPECTED)) {
  e2e(`table case ${name}`, async (w) => {
    for (const { flags = [], rows, text = [], says = "", refused, or_refused } of runs) {
      const pub = w.start(["pub", "s", "--no-publish", "--table", join(CASES, name), ...flags]);
      if (refused) {
        await pub.exits(6, new RegExp(says));
        continue;
      }
      if (or_refused && (await pub.child.status).code === 6) {
        await pub.exits(6, new RegExp(`"${Object.keys(rows[0])[0]}"`));
        continue;
      }
      const { json: [{ payloads: [{ data }] }], stderr } = await pub.exits();
      const ndjson = String(await fromArrow(Buffer.from(data, "base64"), "ndjson"));
      if (rows) assert.deepEqual(ndjson.trimEnd().split("\n").map((line) => JSON.parse(line)), rows);
      for (const part of text) assert.ok(ndjson.includes(part), ndjson);
      assert.ok(stderr.includes(says), stderr);
    }
  });
}

import assert from "node:assert/strict";
import { join } from "node:path";
import { direct, envelope, line, sha256 } from "../support/data.ts";
import { e2e, FIXTURES } from "../support/world.ts";

const vector = (name) => join(FIXTURES, "envelopes", name);
const expected = JSON.parse(Deno.readTextFileSync(vector("expected.json")));

for (const [name, { refused, payloads }] of Object.entries(expected)) {
  e2e(`vector ${name}`, async (w) => {
    const result = await w.run(["decode", vector(name), "--out", "out"], { code: refused ? 6 : 0 });
    if (refused) {
      assert.match(result.stderr, /mismatch|broken envelope/);
      return assert.deepEqual([result.stdout, w.list("out")], ["", []]);
    }
    const got = result.json[0].payloads.map(({ dataname, payload_type, size, path }) => {
      assert.match(path, /^out\/[^/.][^/]*$/);
      return { dataname, payload_type, size, sha256: sha256(w.read(path)) };
    });
    assert.deepEqual(got, payloads);
    assert.equal(w.list("out").length, payloads.length);
  });
}

e2e("json output keeps every digit, and shows NaN as a string", async (w) => {
  const { stdout } = await w.run(["decode", vector("snake-int64-unordered.json")]);
  assert.ok(stdout.includes('"data":{"id":9223372036854775807,"x":1.0}'));
  const nan = await w.run(["decode", vector("camel-python-nan.json")]);
  assert.deepEqual(nan.json[0].payloads[0].data, { t: "NaN", note: "NaN é" });
  assert.equal(nan.json[0].sender_name, "capteur-é");
  const big = await w.run("decode", {
    stdin: line([], { metadata: { n: 1 } }).replace('"n":1', '"n":12345678901234567891'),
  });
  assert.ok(big.stdout.includes('"metadata":{"n":12345678901234567891}'));
});

e2e("decode reads indented and one-a-line envelopes, and goes on after a broken one", async (w) => {
  const indented = JSON.stringify(envelope([direct("a", "one")]), null, 2);
  const stdin = `${indented}\n\n${line([direct("a", "cut")]).slice(0, -20)}\n${
    line([direct("a", "two")])
  }plain\n${indented}`;
  const result = await w.run("decode --format lines", {
    stdin,
    code: 6,
    said: /line 2\d: broken envelope: invalid JSON/,
  });
  assert.deepEqual(result.lines, ["one", "two", "plain", "one"]);
});

e2e("content that is not what its type says is shown as Base64, with exit 6", async (w) => {
  const stdin = line([direct("t", [0xff]), direct("d", "{", "dictionary")]);
  const { json } = await w.run("decode", { stdin, code: 6, said: /not valid UTF-8[^]*invalid JSON/ });
  assert.deepEqual(json[0].payloads.map((p) => [p.encoding, p.data]), [["base64", "/w=="], [
    "base64",
    "ew==",
  ]]);
});

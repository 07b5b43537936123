import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { messagesIn } from "../../src/cli/input/envelope_file.ts";
import { cut } from "../support/data.ts";
import { e2e } from "../support/world.ts";

Deno.test("documents are found in arrays and between any line ends, wherever chunks end", async () => {
  const text = '[\r\n{"a":"]",P},\r{"a":2,P}]\n\r[{"a":3,P}]\r{\r"a":4}\r\n{"a":5}'.replaceAll(
    "P",
    '"msg_id":"m","correlation_id":"c","send_to":"s"',
  );
  for (const length of [1, 5, 1000]) {
    const found = (await Array.fromAsync(messagesIn(cut(Buffer.from(text), [length])))).flat();
    assert.deepEqual(
      found.map(({ data, line }) => [JSON.parse(Buffer.from(data)).a, line]),
      [["]", 2], [2, 3], [3, 5], [4, 6], [5, 8]],
    );
  }
});

e2e("a plain message that is a JSON array stays one message", async (w) => {
  const stdin = '[{"a":1},{"a":2}]\n{"open\n[]\n';
  assert.equal((await w.run("decode --format wire", { stdin })).stdout, stdin);
  assert.equal((await w.run("pub s --no-publish --envelopes", { stdin })).stdout, stdin);
});

e2e("decode and pub --envelopes read an array of envelopes, and lines ended by CR", async (w) => {
  const { json: envelopes } = await w.run("pub s --no-publish --lines", { stdin: "one\ntwo\n" });
  const array = JSON.stringify(envelopes, null, 2);
  for (const input of [array, envelopes.map((envelope) => `${JSON.stringify(envelope)}\r`).join("")]) {
    const { stdout: stdin } = await w.run("pub s --no-publish --envelopes", { stdin: input });
    assert.equal((await w.run("decode --format lines", { stdin })).stdout, "one\ntwo\n");
  }
  const cutShort = await w.start("decode --format lines", { stdin: array.slice(0, -20) }).exits(
    6,
    /never closed/,
  );
  assert.equal(cutShort.stdout, "one\n");
});

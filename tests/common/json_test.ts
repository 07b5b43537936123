import assert from "node:assert/strict";
import { compactJson, parseJson, stringifyJson } from "../../src/common/json.ts";
import { cleanly, fc, property, textWith } from "../support/property.ts";

const big = fc.bigInt({ min: 2n ** 53n, max: 10n ** 40n });

property("integers of any length survive beside any JSON", [fc.json(), big], (json, number) => {
  const text = `[${JSON.stringify(JSON.parse(json))},${number},{"n":-${number}}]`;
  assert.equal(stringifyJson(parseJson(text)), text);
  assert.equal(compactJson(text.replace(/^\[/, " [\n\t")).json, text);
}, 500);

property("text is compacted exactly when it is JSON", [textWith('{}[]",:01 \n\\\u00a0-')], async (text) => {
  const compact = await cleanly(() => compactJson(text).json);
  const expected = await Promise.try(() => ({ value: JSON.parse(text.replace(/^\uFEFF/, "")) })).catch(() =>
    undefined
  );
  assert.deepEqual(compact && { value: JSON.parse(compact) }, expected);
}, 2000);

Deno.test("Python's NaN and Infinity are numbers outside strings only", () => {
  assert.deepEqual(parseJson('{"a": NaN, "b": [-Infinity], "c": "NaN"}'), {
    a: NaN,
    b: [-Infinity],
    c: "NaN",
  });
  assert.throws(() => parseJson("{NaN: 1}"), /invalid JSON/);
});

Deno.test("MicroPython's nan and inf are numbers, outside strings only", () => {
  assert.deepEqual(parseJson('[nan, inf, -inf, "nan"]'), [NaN, Infinity, -Infinity, "nan"]);
  assert.throws(() => parseJson("[info]"), /invalid JSON/);
});

Deno.test("compact JSON tells NaN, the infinities and null apart", () => {
  const { json } = compactJson("[NaN, -nan, inf, -Infinity, null]");
  assert.equal(json, '["NaN","NaN","Infinity","-Infinity",null]');
  assert.throws(() => compactJson("{NaN: 1}"), /invalid JSON/);
});

// A guess never loses or changes a value. Where it could, the table is refused with the flag that settles it.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { read } from "../support/tables.ts";

const rowsOf = async (input, options) =>
  (await read(input, options)).rows.trimEnd().split("\n").map((row) => JSON.parse(row));
const cellsOf = async (...cells) => (await rowsOf(`a\n"${cells.join('"\n"')}"\n`)).map(({ a }) => a);

Deno.test("text that is not UTF-8 is refused with its line, unless its encoding is given", async () => {
  for (const end of ["\n", "\r\n", "\r"]) {
    const bytes = Buffer.from(["city", "Rome", "\xA3\xF3d\x9F", ""].join(end), "latin1");
    for (const lengths of [[1], [5], [100]]) {
      await assert.rejects(read(bytes, { lengths }), {
        message: /^line 3:/,
        hint: /--encoding windows-1252/,
      });
    }
    assert.deepEqual(await rowsOf(bytes, { encoding: "windows-1250" }), [{ city: "Rome" }, { city: "Łódź" }]);
  }
  const unmarked = Buffer.from("a\né\n", "utf16le");
  await assert.rejects(read(unmarked), { hint: /--encoding utf-16le/ });
  assert.deepEqual(await rowsOf(unmarked, { encoding: "utf-16le" }), [{ a: "é" }]);
});

Deno.test("codes with an E are text, and exponents are numbers where a cell shows it", async () => {
  assert.deepEqual(await cellsOf("21E11", "3E7", "908172"), ["21E11", "3E7", "908172"]);
  assert.deepEqual(await cellsOf("3E7", "1.5"), [3e7, 1.5]);
  assert.deepEqual(await cellsOf("3E7", "1e-3"), [3e7, 0.001]);
  assert.deepEqual(await rowsOf('[{"a":3E7}]'), [{ a: 3e7 }]);
});

Deno.test("a first row that may be data is not taken for the header", async () => {
  const inputs = [
    "10,20\n30,40\n",
    "x,2024-01-31\ny,2024-02-01\n",
    "$5\n$6\n",
    "x,1990,2020\ny,1985,2019\n",
    '[["1"],["2"]]',
  ];
  for (const input of inputs) {
    await assert.rejects(read(input), { kind: "data", hint: /--no-header.*--skip-rows 0/ }, input);
    assert.equal((await rowsOf(input, { skipRows: 0 })).length, 1);
    assert.equal((await rowsOf(input, { noHeader: true })).length, 2);
  }
});

Deno.test("the header of one column is not skipped as a title", async () => {
  for (const header of ["name", "name of the author", "Winners 2024"]) {
    const input = `${header}\nSmith, John\nDoe, Jane\n`;
    await assert.rejects(read(input), { kind: "data", hint: /--skip-rows 1.*--delimiter/ });
    assert.deepEqual((await rowsOf(input, { delimiter: "\t" }))[0], { [header]: "Smith, John" });
  }
});

Deno.test("a cell keeps its line breaks as they are", async () => {
  assert.deepEqual(await rowsOf('a,b\r\n1,"x\r\ny\rz"\r\n'), [{ a: 1, b: "x\r\ny\rz" }]);
});

Deno.test("a date may name its month", async () => {
  const forms = ["31 Jan 2024", "Jan 31, 2024", "31-JAN-2024", "2024-01-31", "January 31st, 2024"];
  assert.deepEqual(await cellsOf(...forms, "1 Sept 2024"), [...forms.map(() => "2024-01-31"), "2024-09-01"]);
  for (const cells of [["31 Feb 2024"], ["1 Foo 2024"], ["1 Jan 2024", "2024-01-02", "13/01/2024"]]) {
    assert.deepEqual(await cellsOf(...cells), cells);
  }
});

Deno.test("NaN and the infinities survive JSON", async () => {
  const { rows } = await read("a,b\ninf,x\n-inf,x\nNaN,x\n,x\n1.5,x\n");
  assert.deepEqual((await rowsOf(rows)).map(({ a }) => a), ["Infinity", "-Infinity", "NaN", null, 1.5]);
  assert.equal((await read(rows)).types, "a:float64 b:utf8");
});

Deno.test("a refusal of JSON names its line, in every shape", async () => {
  const inputs = [
    '{\n"a":[1,\nx],"b":[1,2]}',
    '{\n"data":[{"a":1},\n{"a":x}]}',
    '{"a":\n{"0":1,\n"1":x}}',
    `{"a":1}\n\n{"a":${"[".repeat(5000)}`,
  ];
  for (const input of inputs) await assert.rejects(read(input), { kind: "data", message: /line 3: / }, input);
});

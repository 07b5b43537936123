import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { numberText } from "../../src/table/xlsx/book.ts";
import { read } from "../support/tables.ts";

const file = (name) =>
  Buffer.from(Deno.readFileSync(new URL(`../../fixtures/workbooks/${name}`, import.meta.url)));
const parsed = ({ rows }) => rows.trimEnd().split("\n").map((row) => JSON.parse(row));
const refused = (input, message, options) => assert.rejects(read(input, options), { kind: "data", message });

Deno.test("a workbook's cells keep their types, however it is laid out", async () => {
  const rich = 'Zoë "a", b\nc';
  for (const name of ["shared.xlsx", "inline-1904.xlsx", "reversed.xlsx"]) {
    const got = await read(file(name));
    assert.deepEqual(parsed(got).map(Object.values), [
      ["120", 0.1, true, "2026-01-05", "2026-01-05T13:45:01.250", "13:45:00", "25:30:00", rich, 3],
      ["7", 1e20, false, "9999-12-31", "2026-01-06T00:00:00.000", "00:00:01", "00:01:00", rich, null],
    ], name);
    assert.match(got.said, /--sheet chooses another: "Report", "Empty"\n.*error, as in "I3"/);
  }
  await refused(file("openpyxl.xlsx"), /formula in "C2" has no saved value/);
  const got = await read(file("openpyxl.xlsx"), { nulls: [""] });
  assert.deepEqual(parsed(got), [{ day: "2026-01-05", rich: "a b", sum: null }]);
});

Deno.test("the flags for tables apply to a sheet", async () => {
  const report = (options) => read(file("shared.xlsx"), { sheet: "Report", ...options });
  const rows = [{ site: "north", n: 1, note: "two\r\nlines" }, { site: null, n: null, note: "x" }];
  const got = await report();
  assert.deepEqual(parsed(got), rows);
  assert.match(got.said, /merged cells, as in "B4:B5"/);
  assert.deepEqual(parsed(await report({ skipRows: 2 })), rows);
  assert.deepEqual(parsed(await report({ skipRows: 3, noHeader: true, nulls: ["x"] })).map(Object.values), [
    ["north", "1", "two\r\nlines"],
    [null, "NA", null],
  ]);
  assert.equal(parsed(await read(file("shared.xlsx"), { columns: { zip: "int64" } }))[0].zip, 120);
  await assert.rejects(report({ columns: { note: "int64" } }), /row 4: "two/);
});

Deno.test("a name loses its padding, as in CSV", async () => {
  assert.match((await read(file("padded-names.xlsx"))).types, /^zip:utf8 n:float64 ok:/);
});

Deno.test("a sheet of one column keeps its empty cells and errors as nulls", async () => {
  assert.deepEqual(parsed(await read(file("openpyxl.xlsx"), { sheet: "Gaps" })).map(({ n }) => n), [
    1,
    null,
    null,
    4,
  ]);
});

Deno.test("the 1900 system's early days are as a spreadsheet shows them", () => {
  assert.deepEqual(["1", "59", "60", "61"].map((day) => numberText(day, "date", false)), [
    "1900-01-01",
    "1900-02-28",
    "1900-02-29",
    "1900-03-01",
  ]);
});

Deno.test("a workbook that is damaged, too large or something else is refused", async () => {
  const book = file("shared.xlsx");
  await refused(book.subarray(0, -200), /damaged or cut short/);
  const changed = file("reversed.xlsx");
  changed.write("0.2", changed.indexOf("<v>0.1<") + 3);
  await refused(changed, /damaged/);
  await refused(book, /unpacks to more than/, { maxSize: 3000 });
  await refused(book, /no sheet "Other"/, { sheet: "Other" });
  await refused(book, /"Empty" is empty/, { sheet: "Empty" });
  await refused(file("plain.zip"), /a zip archive/);
  await refused(file("sheet.ods"), /\.ods/);
});

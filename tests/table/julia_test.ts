import assert from "node:assert/strict";
import * as arrow from "apache-arrow";
import { rowsOver, tableOver } from "../../src/table/library_tables.ts";
import { fromArrow, read } from "../support/tables.ts";

const file = (name) => Deno.readFileSync(new URL(`../../fixtures/julia/${name}.arrow`, import.meta.url));
const text = async (bytes, format) => String(await fromArrow(bytes, format));
const options = { sanitizeOps: false, sanitizeResources: false };
const UUID = "550e8400-e29b-41d4-a716-446655440000";

Deno.test("a union with no type ids is read by its children's order", async () => {
  assert.equal(await text(file("nothing"), "ndjson"), '{"n":1}\n{"n":null}\n');
  assert.deepEqual(await rowsOver(file("nothing")), [{ n: 1 }, { n: null }]);
  assert.deepEqual([...(await tableOver(file("nothing"))).getChild("n")], [1n, null]);
});

Deno.test("Julia's Char and UUID are text", async () => {
  const bytes = file("symbol_char_uuid");
  assert.equal(await text(bytes, "csv"), `sy,ch,u\na,a,${UUID}\nb,é,00000000-0000-0000-0000-000000000001\n`);
  assert.deepEqual((await rowsOver(bytes))[0], { sy: "a", ch: "a", u: UUID });
  assert.deepEqual((await tableOver(bytes)).get(0).toJSON(), { sy: "a", ch: "a", u: UUID });
});

Deno.test("a Char is text inside a list and a dictionary too", async () => {
  const char = new Map([["ARROW:extension:name", "JuliaLang.Char"]]);
  const list = new arrow.List(new arrow.Field("", new arrow.Uint32(), true, char));
  const pooled = new arrow.Dictionary(new arrow.Uint32(), new arrow.Int8());
  const fields = [new arrow.Field("l", list, true), new arrow.Field("d", pooled, true, char)];
  const children = [
    arrow.vectorFromArray([[97, null], null], list),
    arrow.vectorFromArray([98, null], pooled),
  ]
    .map((vector) => vector.data[0]);
  const data = arrow.makeData({ type: new arrow.Struct(fields), length: 2, children });
  const bytes = arrow.tableToIPC(new arrow.Table(new arrow.RecordBatch(new arrow.Schema(fields), data)));
  assert.equal(await text(bytes, "ndjson"), '{"l":["a",null],"d":"b"}\n{"l":null,"d":null}\n');
});

Deno.test("Julia's tables are written as Parquet", options, async () => {
  for (const name of ["missing", "nothing", "symbol_char_uuid"]) {
    const { rows } = await read(await fromArrow(file(name), "parquet"));
    assert.equal(rows, await text(file(name), "ndjson"));
  }
});

Deno.test("an Int128 column is not supported, and is named", async () => {
  await assert.rejects(
    text(file("int128"), "csv"),
    /column ".+" has the type Int128, which is not supported/,
  );
});

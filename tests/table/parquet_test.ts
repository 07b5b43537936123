import assert from "node:assert/strict";
import {
  DateMillisecond,
  Dictionary,
  Field,
  Int32,
  List,
  Table,
  tableFromArrays,
  tableFromIPC,
  tableToIPC,
  Utf8,
  Vector,
  vectorFromArray,
} from "apache-arrow";
import { exportTable } from "../../src/table/export.ts";
import { piecesOf } from "../../src/table/parquet/write.ts";
import { plainOf } from "../../src/table/parquet/plain_types.ts";
import { fromArrow, read, toArrow } from "../support/tables.ts";

const fixture = (name) => Deno.readFileSync(`${import.meta.dirname}/../../fixtures/${name}`);
const zeros = () => fromArrow(tableToIPC(tableFromArrays({ x: new Float64Array([-0, 0, 0]) })), "parquet");

Deno.test("Parquet tells -0.0 from 0.0", async () => {
  const { arrow } = await toArrow(await zeros());
  assert.deepEqual([...tableFromIPC(arrow).getChild("x")], [-0, 0, 0]);
});

Deno.test("a panic of the Parquet engine names the column, and harms no other table", async () => {
  // This byte is in the header of the column's only run of differences.
  const panics = fixture("table-cases/duckdb-uint32.parquet").fill(0, 35, 36);
  const good = await zeros();
  const refused = () => assert.rejects(read(panics), { kind: "data", message: /column "ip".*it is damaged/ });
  const [, beside] = await Promise.all([refused(), read(good)]);
  await refused();
  for (const { rows } of [beside, await read(good)]) assert.equal(rows, '{"x":-0.0}\n{"x":0.0}\n{"x":0.0}\n');
});

Deno.test("DuckDB's differences of 33 bits are read", async () => {
  const { types, rows } = await read(fixture("table-cases/duckdb-uint32.parquet"));
  assert.equal(types, "ip:uint32");
  assert.equal(rows, '{"ip":3232235777}\n{"ip":167772161}\n{"ip":4294967295}\n');
});

Deno.test("lists whose pages start inside a row are read exactly, in small batches", async () => {
  const table = tableFromIPC((await toArrow(fixture("parquet/pyarrow14-split-rows.parquet"))).arrow);
  assert.equal(table.numRows, 3000);
  for (const { row, list } of table) {
    assert.deepEqual(list.toArray(), new BigInt64Array(Number(row) * 7 % 1600).fill(row));
  }
  for (const batch of table.batches) {
    assert.ok(batch.getChild("list").data[0].children[0].length < 400_000);
  }
});

Deno.test("a date that loses its time of day in Parquet is said once", async () => {
  const day = vectorFromArray([new Date(1), new Date(2)], new DateMillisecond());
  const said = [];
  const options = { format: "parquet", maxSize: Infinity, reporter: { warn: (text) => said.push(text) } };
  await Array.fromAsync(exportTable(tableToIPC(new Table({ day })), options));
  assert.equal(said.length, 1);
  assert.match(said[0], /column "day" has dates with a time of day/);
});

Deno.test("one long and frequent text among short ones is read in small batches", async () => {
  const texts = Array.from({ length: 30_000 }, (_, row) => row % 2 ? "x".repeat(1000) : `${row % 6000}`);
  const file = await fromArrow(
    tableToIPC(new Table({ text: vectorFromArray(texts, new Utf8()) })),
    "parquet",
  );
  const table = tableFromIPC((await toArrow(file)).arrow);
  assert.deepEqual([...table.getChild("text")], texts);
  for (const { numRows } of table.batches) assert.ok(numRows < 5000, `${numRows} rows`);
});

Deno.test("long texts among short ones are written in small pieces, however they are stored", async () => {
  const texts = Array.from(
    { length: 100_000 },
    (_, row) => row > 50_000 && row < 53_000 ? "x".repeat(8000) : `${row}`,
  );
  const coded = new Dictionary(new Utf8(), new Int32());
  for (
    const type of [
      new Utf8(),
      coded,
      new List(new Field("item", new Utf8())),
      new List(new Field("item", coded)),
    ]
  ) {
    const given = type instanceof List ? texts.map((text) => [text]) : texts;
    const table = tableFromIPC(tableToIPC(new Table({ text: vectorFromArray(given, type) })));
    const plain = plainOf(type, { name: "text", changed: assert.fail });
    for (
      const { length, columns } of piecesOf({ length: texts.length, columns: table.data[0].children }, [
        plain,
      ])
    ) {
      const size = tableToIPC(new Table({ text: new Vector(columns) })).length;
      assert.ok(size < 4_000_000, `${length} rows of ${type} in ${size} bytes`);
    }
    const back = tableFromIPC((await toArrow(await fromArrow(tableToIPC(table), "parquet"))).arrow);
    assert.deepEqual([...back.getChild("text")].map((cell) => cell.toJSON?.() ?? cell), given);
  }
});

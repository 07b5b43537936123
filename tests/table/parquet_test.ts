import assert from "node:assert/strict";
import {
  DateMillisecond,
  Table,
  tableFromArrays,
  tableFromIPC,
  tableToIPC,
  Utf8,
  vectorFromArray,
} from "apache-arrow";
import { exportTable } from "../../src/table/export.ts";
import { fromArrow, read, toArrow } from "../support/tables.ts";

const zeros = () => fromArrow(tableToIPC(tableFromArrays({ x: new Float64Array([-0, 0, 0]) })), "parquet");

Deno.test("Parquet tells -0.0 from 0.0", async () => {
  const { arrow } = await toArrow(await zeros());
  assert.deepEqual([...tableFromIPC(arrow).getChild("x")], [-0, 0, 0]);
});

Deno.test("a panic of the Parquet engine names the column, and harms no other table", async () => {
  const panics = Deno.readFileSync(`${import.meta.dirname}/../../fixtures/table-cases/duckdb-uint32.parquet`);
  const good = await zeros();
  const refused = () => assert.rejects(read(panics), { kind: "data", message: /column "ip"/ });
  const [, beside] = await Promise.all([refused(), read(good)]);
  await refused();
  for (const { rows } of [beside, await read(good)]) assert.equal(rows, '{"x":-0.0}\n{"x":0.0}\n{"x":0.0}\n');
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

import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { Field, Int32, makeVector, Schema, tableFromIPC } from "apache-arrow";
import { smartreceive, smartsend } from "../../src/mod.ts";
import { wholeIpc } from "../../src/table/arrow/ipc_writer.ts";

// The CommonJS build is another copy, with classes of its own.
const other = createRequire(import.meta.resolve("apache-arrow"))("apache-arrow");

async function sent(table) {
  const { env_json_str } = await smartsend("s", [["t", table, "table"]], { is_publish: false });
  return (await smartreceive(env_json_str)).payloads[0].data;
}

Deno.test("a table from another copy of Arrow is sent with all its rows", async () => {
  assert.notEqual(other.Int32, Int32);
  const codes = new other.Dictionary(new other.Int32(), new other.Int8());
  const bytes = [1, 20, 3].map((length) => new Uint8Array(length).fill(length));
  const table = new other.Table({
    a: other.vectorFromArray([5, 6, 5], codes),
    b: other.vectorFromArray([7, null, 8], new other.Int32()),
    views: other.vectorFromArray(bytes, new other.BinaryView()),
  });
  const got = await sent(table.concat(table.slice(1)));
  assert.deepEqual([...got.getChild("a")], [5, 6, 5, 6, 5]);
  assert.deepEqual([...got.getChild("b")], [7, null, 8, null, 8]);
  assert.deepEqual([...got.getChild("views")], [...bytes, ...bytes.slice(1)]);
  assert.equal((await sent(table.batches[0])).numRows, 3);
});

Deno.test("a batch whose columns are not as long as it says is refused", () => {
  const schema = new Schema([new Field("a", new Int32())]);
  const columns = makeVector(Int32Array.of(1, 2)).data;
  assert.equal(tableFromIPC(wholeIpc(schema, [{ length: 2, columns }])).numRows, 2);
  assert.throws(() => wholeIpc(schema, [{ length: 3, columns }]), /3 rows/);
});

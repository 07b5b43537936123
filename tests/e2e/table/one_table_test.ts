// `--format table`.
import assert from "node:assert/strict";
import { tableFromIPC } from "apache-arrow";
import { direct, line, link } from "../../support/data.ts";
import { e2e } from "../../support/world.ts";

const row = (json) => line([direct("d", json, "dictionary")]);

e2e("columns go by name, types widen or stay, and a message that fails adds no row", async (w) => {
  const table = async (csv, ...flags) =>
    (await w.run(["pub", "s", "--no-publish", "--table", "-", ...flags], { stdin: csv })).stdout;
  const broken = line([direct("d", '{"n":9}', "dictionary"), link("t", "http://127.0.0.1:1/t", "", "table")]);
  const stdin = [
    await table("n,zip,x\n1,2026-01-01,NaN\n", "--column", "zip=utf8", "--column", "x=float64"),
    row('{\n"n": 2.5, "big": 9007199254740993}'),
    line([direct("t", "words")]),
    row("[1]"),
    broken,
    row('{"n":3,"n":4}'),
    row('{"tags":["a"],"n":null}'),
  ].join("");
  const said = /line 5.*not allowed[^]*line 6.*twice[^]*2 messages had no rows/;
  const read = tableFromIPC((await w.run("decode --format table", { stdin, code: 7, said })).bytes);
  assert.deepEqual(read.schema.fields.map(String), [
    "n: Float64",
    "zip: Utf8",
    "x: Float64",
    "big: Int64",
    "tags: Utf8",
  ]);
  assert.deepEqual(read.toArray().map((cells) => cells.toArray()), [
    [1, "2026-01-01", NaN, null, null],
    [2.5, null, null, 9007199254740993n, null],
    [null, null, null, null, '["a"]'],
  ]);
});

e2e("on a live source, text comes at once and Arrow is whole at a signal", async (w) => {
  await w.serve();
  const csv = await w.listen("sub s --format table --table-format csv");
  const arrow = await w.listen("sub s --format table -v");
  await w.run("pub s --lines --type dictionary", { stdin: '{"a":1,"b":"x"}\n{"c":2}\n{"b":"y"}\n' });
  await csv.until(() => csv.stdout === "a,b\n1,x\n,y\n");
  await csv.kill("SIGINT").exits(6, /column "c" is not in the header/);
  await arrow.until(() => arrow.stderr.match(/received/g)?.length === 3);
  assert.equal(tableFromIPC((await arrow.kill("SIGINT").exits()).bytes).numRows, 3);
});

e2e("under --durable nothing is acknowledged before the table is written", async (w) => {
  await w.serve();
  await w.run("stream add S s");
  const stdin = Array.from({ length: 3000 }, (_, n) => `{"n":${n}}\n`).join("");
  await w.run("pub s --lines --type dictionary -J", { stdin });
  const { consumers } = await w.jetstream();
  const following = w.start("replay s --durable d --format table --follow --ack-wait 1s");
  const state = () => consumers.info("S", "d").catch(() => ({}));
  await following.until(async () => (await state()).num_ack_pending === 3000);
  await following.kill().child.status;
  assert.equal((await state()).ack_floor.stream_seq, 0);
  assert.equal(tableFromIPC((await w.run("replay s --durable d --format table")).bytes).numRows, 3000);
  assert.equal((await state()).ack_floor.stream_seq, 3000);

  await consumers.add("S", {
    durable_name: "few",
    ack_policy: "explicit",
    filter_subject: "s",
    max_ack_pending: 2000,
  });
  const first = await w.run("replay s --durable few --format table", { code: 6, said: /Run it again/ });
  const second = await w.run("replay s --durable few --format table");
  assert.deepEqual([first, second].map(({ bytes }) => tableFromIPC(bytes).numRows), [2000, 1000]);
});

import assert from "node:assert/strict";
import { read } from "../../support/tables.ts";
import { e2e } from "../../support/world.ts";

const PARQUET = "--format raw --table-format parquet";
const rowsIn = async (w, name) => (await read(w.read(name))).rows;

function tables(w) {
  w.file("a.csv", "n\n1\n");
  w.file("b.csv", "n\n2\n");
}

e2e("a second table ends Parquet output, and a durable keeps it", async (w) => {
  tables(w);
  await w.serve();
  await w.run("stream add T t");
  await w.run("pub t -J --table a.csv");
  await w.run("pub t -J --table b.csv");
  const refusal = { code: 6, said: /"b" was not written: it is a second table[^]*--out/ };
  for (const flags of ["", "--durable d", "--durable c --concurrency 4"]) {
    await w.shell(`natsbridge replay t ${PARQUET} ${flags} > t.parquet`, refusal);
    assert.equal(await rowsIn(w, "t.parquet"), '{"n":1}\n');
  }
  for (const durable of ["d", "c"]) {
    const rest = await w.run(`replay t --durable ${durable} --format raw --table-format csv`);
    assert.equal(rest.stdout, "n\n2\n");
  }
});

e2e("request and kv get end Parquet output in the same way", async (w) => {
  tables(w);
  await w.serve();
  await w.listen("reply r --table a.csv --table b.csv");
  await w.run("kv put B k --table a.csv --table b.csv");
  for (const command of ["request r hi", "kv get B k"]) {
    await w.shell(`natsbridge ${command} ${PARQUET} > t.parquet`, { code: 6, said: /second table/ });
    assert.equal(await rowsIn(w, "t.parquet"), '{"n":1}\n');
  }
});

e2e("nothing is written beside a Parquet file", async (w) => {
  tables(w);
  const pub = (payloads) => `natsbridge pub t --no-publish ${payloads}`;
  const decode = (sent, flags, expected) =>
    w.shell(`{ ${sent.map(pub).join("; ")}; } | natsbridge decode ${flags} > out`, expected);
  for (const sent of [["--table a.csv --table b.csv"], ["--table a.csv hello"], ["--table a.csv", "hello"]]) {
    await decode(sent, PARQUET, { code: 6, said: /was not written/ });
    assert.equal(await rowsIn(w, "out"), '{"n":1}\n');
  }
  await decode(["hello", "--table a.csv"], PARQUET, { code: 6, said: /cannot follow other output/ });
  await decode(["hello --table a.csv"], "--raw --select a --table-format parquet");
  assert.equal(await rowsIn(w, "out"), '{"n":1}\n');
});

e2e("tables in CSV share one header, and what cannot be joined is refused", async (w) => {
  tables(w);
  w.file("c.csv", "m\n3\n");
  const sent = async (name, payloads) => w.file(name, (await w.run(`pub t --no-publish ${payloads}`)).stdout);
  await sent("two", "--table a.csv --table b.csv");
  await sent("unlike", "--table a.csv --table c.csv");
  await sent("mixed", "--table a.csv hello");
  const lines = await w.shell("cat mixed mixed | natsbridge decode --format lines --table-format csv");
  assert.equal(lines.stdout, "n\n1\nhello\n".repeat(2));
  for (const flags of ["--format raw --table-format csv", "--format raw --table-format tsv"]) {
    assert.equal((await w.run(`decode two ${flags}`)).stdout, "n\n1\n2\n");
    for (const name of ["unlike", "mixed"]) {
      assert.equal(
        (await w.run(`decode ${name} ${flags}`, { code: 6, said: /--format table/ })).stdout,
        "n\n1\n",
      );
    }
  }
  await w.run("decode two --format raw", { code: 6, said: /second table[^]*--format table/ });
  assert.equal((await w.run("decode two --format raw --table-format ndjson")).stderr, "");
});

// Cells reach their reader as they were sent.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { e2e } from "../../support/world.ts";

e2e("a command gets exact cells, and a file is guarded except for plain numbers", async (w) => {
  const csv = "a,b,c\n+4930123,@ada,-5\nx,-1+2,y\n";
  const { stdout: stdin } = await w.run("pub s --no-publish --table - --name t", { stdin: csv });
  assert.equal((await w.run("decode --exec cat --table-format csv --out out", { stdin })).stdout, csv);
  assert.equal(w.text("out/t"), "a,b,c\n+4930123,'@ada,-5\nx,'-1+2,y\n");
});

e2e("--format table takes types and nulls, and adds where each row came from", async (w) => {
  await w.serve();
  await w.run("stream add T t.>");
  await w.run("pub t.a -J --lines --type dictionary", { stdin: '{"n":"7"}\n{"n":"-"}\n' });
  const table = "replay t.> --format table --table-format ndjson";
  const { json } = await w.run(`${table} --column n=int64 --null - --with subject,seq,stored_at`);
  assert.deepEqual(json.map(({ subject, seq, n }) => [subject, seq, n]), [["t.a", 1, 7], ["t.a", 2, null]]);
  assert.match(json[0].stored_at, /^\d{4}-.*Z$/);
  await w.run(`${table} --with size`, { code: 2, said: /subject, seq, stored_at/ });
  await w.run("pub t.b -J --type dictionary", { stdin: '{"seq":1}' });
  await w.run(`${table} --with seq`, { code: 6, said: /"seq" of its own/ });
});

e2e("--encoding reads texts, dictionaries and lines", async (w) => {
  const inPolish = (text) => Buffer.from(text.replace("Łódź", "\xA3\xF3d\x9F"), "latin1");
  const cases = [
    ["--type text", "Łódź", "Łódź"],
    ["--lines", "Łódź\n", "Łódź"],
    ["--type dictionary", '["Łódź"]', ["Łódź"]],
    ["--lines --type table", '{"c":"Łódź"}\n', [{ c: "Łódź" }]],
  ];
  for (const [flags, text, expected] of cases) {
    const sent = await w.run(`pub s --no-publish ${flags} --encoding windows-1250`, {
      stdin: inPolish(text),
    });
    assert.equal(sent.stderr, "");
    assert.deepEqual((await w.run("decode", { stdin: sent.stdout })).json[0].payloads[0].data, expected);
  }
});

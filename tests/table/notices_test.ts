import assert from "node:assert/strict";
import { read } from "../support/tables.ts";

const workbook = Deno.readFileSync(new URL("../../fixtures/workbooks/shared.xlsx", import.meta.url));

Deno.test("the cell that keeps a column as text is named, with a flag", async () => {
  const cases = [
    ["n\n1\n#DIV/0!\n3\n", /'#DIV\/0!' in line 3.*--null '#DIV\/0!'/],
    ["n\n1\n$12.50\n3\n", /line 3 holds "\$12.50" among numbers.*--null '\$12.50'/],
    ["n\n$12.50\n1\n3\n", /line 2 holds "\$12.50" among numbers/],
    [`n\n${"1.5\n".repeat(400_000)}<0.1\n`, /line 400002 holds "<0.1" among numbers/],
    ["n\n2026-01-01\nTBD\n2026-01-02\n", /line 3 holds "TBD" among dates/],
    ['[{"n":1},{"n":"2"}]', /holds "2" as text; --column/],
    ["n\nAnn\n7\nBob\n", /^$/],
    ['[{"n":"1"},{"n":"2"}]', /^$/],
  ];
  for (const [input, expected] of cases) {
    const { types, said } = await read(input);
    assert.equal(types, "n:utf8");
    assert.match(said, expected);
  }
  assert.match(
    (await read(workbook)).said,
    /"zip" stays text, since row 2 holds "120" as text; --column NAME=int64/,
  );
});

Deno.test("beside a decimal point, a comma before three digits groups thousands", async () => {
  const input = 'n\n"1,250"\n3.5\n';
  assert.match((await read(input)).said, /thousands marks; --column NAME=float64/);
  assert.equal((await read(input, { columns: { n: "float64" } })).rows, '{"n":1250.0}\n{"n":3.5}\n');
  assert.match((await read('n\n"1,25"\n3.5\n')).said, /both decimal points and decimal commas/);
});

Deno.test("notes above a wider header are skipped", async () => {
  const notes = [
    "Exported by:,office,,\n",
    "Exported by:,office\n",
    "Report,,,\nBy:,me,,\nOn:,2026-01-05,,\n",
  ];
  for (const above of notes) {
    for (const row of ["1,Ann,Oslo,5\n", "x,Ann,Oslo,y\n"]) {
      const { types, said } = await read(`${above}id,name,city,n\n${row.repeat(3)}`);
      assert.equal(types.replace(/:\w+/g, ""), "id name city n", above);
      assert.match(said, /skipped \d lines? above the header/);
    }
  }
  assert.equal((await read("Site,North,,\na,b,c,d\nx,y,1,2\n")).types, "a:utf8 b:utf8 c:int64 d:int64");
  assert.equal((await read("By:,office\na,b\nx,1\ny,2\n")).types, "a:utf8 b:int64");
});

Deno.test("the only header is never taken for a title", async () => {
  const inputs = [
    "name,score,,,\nAnn,absent,x,y,z\nBob,3,x,y,z\nCy,4,x,y,z\n",
    "name,city,\n\nAnn,Oslo,new\nBob,Rome,old\n",
    "name,,\n\nAnn,1,2\nBob,3,4\n",
    "name:,age:,\nAnn,old,x\nBob,young,y\n",
  ];
  for (const input of inputs) {
    const { types, rows, said } = await read(input);
    assert.match(types, /^name/);
    assert.match(rows, /:"Ann"/);
    assert.match(said, /no name for .*"column_3"/);
  }
  assert.match((await read("time:,heat,flow\ns,C,l\n1,2,3\n4,5,6\n")).types, /^time:/);
});

Deno.test("a date whose year comes last may have a time of day", async () => {
  const seen = async (type, ...cells) => {
    const { rows } = await read(`seen\n"${cells.join('"\n"')}"\n`, { columns: { seen: type } });
    return rows.trimEnd().split("\n").map((row) => JSON.parse(row).seen);
  };
  assert.deepEqual(
    await seen(
      "date-mdy",
      "3/4/2024, 1:05 PM",
      "3/4/2024 12:00:07\u202fam",
      "3/4/2024 12:30 p.m.",
      "3/5/2024",
    ),
    ["2024-03-04T13:05:00", "2024-03-04T00:00:07", "2024-03-04T12:30:00", "2024-03-05T00:00:00"],
  );
  assert.deepEqual(await seen("date-dmy", "03.04.1960 23:59:01.25"), ["1960-04-03T23:59:01.250"]);
  for (const cell of ["3/4/2024 13:05 PM", "3/4/2024 24:00", "3/4/2024 1:05 PM EST"]) {
    await assert.rejects(seen("date-mdy", cell), /does not fit/);
  }
  assert.match((await read("seen\n3/14/2024 1:05 PM\n")).said, /--column NAME=date-mdy/);
});

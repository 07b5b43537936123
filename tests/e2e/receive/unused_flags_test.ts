import assert from "node:assert/strict";
import { e2e, FIXTURES } from "../../support/world.ts";

const once = ({ stderr }, pattern) =>
  assert.equal(stderr.split("\n").filter((line) => pattern.test(line)).length, 1, `${pattern} in: ${stderr}`);

e2e("a receiving flag that does nothing, or a changed name, is said once", async (w) => {
  const { stdout } = await w.run('pub s --no-publish --dict ../d={"a":1}');
  w.file("three", stdout.repeat(3));
  const cases = [
    ["--format raw --table-format csv", /converts only tables.*dictionary/],
    ["--table-format csv", /--table-format has no effect on --format json/],
    ["--raw --no-formula-guard", /--no-formula-guard has no effect/],
    ["--column a=utf8", /--column has no effect without --format table/],
    ["--raw --null NA", /--null has no effect without --format table/],
    ["--raw --max-inline 1MB", /--max-inline has no effect/],
    ["--format wire --select ../d", /--select has no effect/],
    ["--format json --exec true", /--format has no effect/],
    ["-o a --preserve", /--preserve has no effect/],
    ["-o b", /"..\/d" is saved as "d", since its own name is not safe/],
    ["-o c", /is saved as "d-\d", since its name is taken/],
  ];
  for (const [flags, pattern] of cases) once(await w.run(`decode three ${flags}`), pattern);
  assert.equal((await w.run("decode three --max-inline 1MB")).stderr, "");
});

e2e("a sending flag that does nothing is said once", async (w) => {
  w.file("a.csv", "n\n1.5\nNaN\ninf\n");
  w.file("a.json", '[{"n":1}]');
  w.file("a.arrow", w.read(`${FIXTURES}/julia/missing.arrow`));
  const cases = [
    ["--file a.csv --delimiter ;", /--delimiter has no effect without --table/],
    ["--file a.csv --name b", /--name has no effect/],
    ["--table a.json --skip-rows 1", /--skip-rows has no effect on JSON/],
    ["--table a.arrow --column i=utf8", /--column has no effect on Arrow/],
  ];
  for (const [flags, pattern] of cases) once(await w.run(`pub s --no-publish ${flags}`), pattern);
});

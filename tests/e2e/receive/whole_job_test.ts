// A durable's message is never acknowledged with its content unwritten, unsaved and unrun.
import assert from "node:assert/strict";
import { direct, line } from "../../support/data.ts";
import { e2e } from "../../support/world.ts";

/** Makes the stream S, and gives what runs a new durable on it with one try for each job. */
async function durables(w) {
  await w.serve();
  await w.run("stream add S s dead");
  return (flags, expected) =>
    w.run(`replay s --durable ${w.unique("d")} --dead-letter dead --max-deliver 1 ${flags}`, expected);
}

e2e("an empty value for what to do with a message is wrong usage", async (w) => {
  const cases = [
    ...["exec", "worker", "out", "to"].map((flag) => ["sub s", flag]),
    ["replay s --durable d", "exec"],
    ["sub s --exec cat --to t", "encrypt-to"],
    ["upload -", "to"],
    ["download http://127.0.0.1:1/f", "out"],
  ];
  await w.serve();
  await Promise.all(
    cases.map(([command, flag]) =>
      w.run(`${command} --${flag}=`, { code: 2, said: RegExp(`--${flag} is empty`) })
    ),
  );
});

e2e("a job whose content is left out fails", async (w) => {
  const durable = await durables(w);
  await w.run("pub s words -J --threshold 1");
  await durable("--format web", { code: 2, said: /needs --out/ });
  const uses = ["--out o", "--exec cat", "--format raw"];
  await Promise.all([
    ...uses.map((use) => durable(`--no-fetch ${use}`, { code: 6, said: /which --no-fetch leaves out/ })),
    ...[...uses, "--to dead", "--format json", "--format pretty"].map((use) =>
      durable(`--select typo ${use}`, { code: 6, said: /no payload named typo/ })
    ),
  ]);
  assert.equal((await w.run("replay dead")).lines.length, 9);
});

e2e("a job with an unknown wrapping is not run", async (w) => {
  const durable = await durables(w);
  await w.publish("s", line([{ ...direct("t", "words"), metadata: { wrapped: { by: ["rot13"] } } }]));
  assert.equal((await durable("--exec cat", { code: 6, said: /"rot13", which is not known/ })).stdout, "");
});

e2e("a list of objects gives rows, and a job that gives none fails", async (w) => {
  const durable = await durables(w);
  await w.publish("s", '[{"a":1}, {"a":NaN,"b":"],"}]', "words", '[{"a":9},2]', '{"a":3}');
  const flags = "--format table --table-format csv";
  const rows = 'a,b\n1.0,\nNaN,"],"\n3.0,\n';
  assert.equal((await w.run(`replay s ${flags}`, { said: /2 messages had no rows/ })).stdout, rows);
  assert.equal((await durable(flags, { code: 6, said: /it has no rows/ })).stdout, rows);
  assert.deepEqual((await w.run("replay dead --raw")).lines, ["words", '[{"a":9},2]']);
});

e2e("a full work queue refuses new jobs, and keeps those that it has", async (w) => {
  await w.serve();
  for (const [name, limit] of [["a", "--max-msgs"], ["b", "--max-msgs-per-subject"]]) {
    await w.run(`stream add ${name} ${name} --retention work ${limit} 1`);
    await w.run(`pub ${name} first -J`);
    await w.run(`pub ${name} second -J`, { code: 3 });
    assert.deepEqual((await w.run(`replay ${name} --raw`)).lines, ["first"]);
  }
  await w.run("stream add b b --discard old", { said: /updated/ });
  await w.run("pub b second -J");
});

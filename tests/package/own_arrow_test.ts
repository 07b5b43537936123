import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { Table, tableToIPC, Utf8View, vectorFromArray } from "apache-arrow";
import { smartsend } from "../../src/mod.ts";
import { e2e, ROOT } from "../support/world.ts";

e2e("the packed library exchanges tables with a project's own apache-arrow, or with none", async (w, t) => {
  await w.spawn("git", ["clone", "--quiet", pathToFileURL(ROOT).href, "clone"]).exits();
  const { lines: [tarball] } = await w.spawn(Deno.execPath(), ["task", "--quiet", "pack"], {
    cwd: w.path("clone"),
  })
    .exits();
  const views = tableToIPC(
    new Table({ v: vectorFromArray(["a", null, "longer than a view"], new Utf8View()) }),
  );
  const { env_json_str } = await smartsend("s", [["t", views, "table"]], { is_publish: false });
  const run = (program, ...args) => w.spawn(program, args, { cwd: w.path("project") }).exits();
  const install = (name) => run("npm", "install", "--no-audit", "--ignore-scripts", name);
  w.file("project/package.json", "{}");
  w.file("project/own_arrow.cjs", w.read(`${ROOT}/tests/package/own_arrow.cjs`));
  w.file(
    "project/alone.mjs",
    `import assert from "node:assert/strict";
    import { smartreceive } from "natsbridge";
    await assert.rejects(import("apache-arrow"));
    assert.equal((await smartreceive(process.argv[2])).payloads[0].data.numRows, 3);`,
  );
  await install(tarball);
  await run("node", "alone.mjs", env_json_str);
  for (const version of ["17.0.0", "21.2.0"]) {
    await install(`apache-arrow@${version}`);
    for (const build of ["import", "require"]) await run("node", "own_arrow.cjs", build, env_json_str);
    await run("node", "--no-experimental-require-module", "own_arrow.cjs", "require", env_json_str);
  }

  const { broker, store } = await w.serve();
  await t.step("programs run on both of its entries, by import and by require", async () => {
    w.file("project/programs.cjs", w.read(`${ROOT}/tests/package/programs.cjs`));
    // With the flag, Node is as it was before it could require an ES module.
    for (
      const [how, ...flags] of [["import"], ["require"], ["require", "--no-experimental-require-module"]]
    ) {
      const { stderr } = await run("node", ...flags, "programs.cjs", how, broker, store);
      assert.equal(stderr, 'natsbridge: the option "isPublished" is unknown, and is ignored\n');
    }
  });
  await t.step("both entries have types, by import and by require", async () => {
    const code = `import { smartsend } from "natsbridge";
      import { DEFAULT_SIZE_THRESHOLD, MessageEnvelope } from "natsbridge/compat";
      export const id: string = new MessageEnvelope().msgId;
      smartsend("s", [], { sizeThreshold: DEFAULT_SIZE_THRESHOLD });
      // @ts-expect-error: it is a number
      export const wrong: string = DEFAULT_SIZE_THRESHOLD;`;
    const files = ["typed.mts", "typed.cts"].map((name) => w.file(`project/${name}`, code));
    await install("typescript@5.9.3");
    await run("npx", "tsc", "--noEmit", "--strict", "--module", "node16", "--types", "natsbridge", ...files);
  });
  await t.step("the manual's examples print what they say", async () => {
    const examples = [...w.text(`${ROOT}/docs/library.md`).matchAll(/```js\n([^]*?)```/g)];
    assert.ok(examples.length >= 2);
    await w.run("stream add JOBS jobs.>");
    for (const [, code] of examples) {
      w.file("project/example.mjs", code.replaceAll("nats://127.0.0.1:4222", broker));
      const printed = [...code.matchAll(/console\.log.* \/\/ (.*)/g)].map(([, line]) => line);
      assert.deepEqual((await run("node", "example.mjs")).lines, printed);
    }
  });
  await t.step("an uncaught error reads well", async () => {
    await w.broker({ authorization: { token: "t" } });
    w.file(
      "project/refused.mjs",
      `import { smartsend } from "natsbridge";
      await smartsend("s", [], { natsUrl: process.argv[2] });`,
    );
    const refused = w.spawn("node", ["refused.mjs", w.env.NATS_URL], { cwd: w.path("project") });
    await refused.errors;
    const { stderr } = refused;
    assert.match(stderr, /^BridgeError: cannot connect[^]*refused\.mjs:2[^]*login in broker_url/m);
    assert.doesNotMatch(stderr, / --[a-z]|.{300}/);
  });
});

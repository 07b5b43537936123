// The manual's Temporal recipe, on a real development server.
import assert from "node:assert/strict";
import { condaProgram } from "../../.scripts/conda.ts";
import { installLibrary } from "../support/site.ts";
import { e2e, freePort, ROOT } from "../support/world.ts";

e2e("a message that is delivered twice starts one workflow, with a 10 MB argument and result", async (w) => {
  const temporal = await condaProgram("temporalio-cli", "1.7.0", "temporal");
  await installLibrary(
    w,
    ...["client", "common", "worker", "workflow"].map((name) => `@temporalio/${name}@1.28.0`),
  );
  for (const name of ["main.mjs", "workflows.cjs"]) {
    w.file(`site/${name}`, w.read(`${ROOT}/docs/examples/temporal/${name}`));
  }
  const port = freePort();
  w.env.TEMPORAL_ADDRESS = `127.0.0.1:${port}`;
  const server = w.spawn(temporal, `server start-dev --headless --ip 127.0.0.1 --port ${port}`.split(" "));
  const workflows = (code) => w.spawn(temporal, ["workflow", "count"]).exits(code);
  await server.until(async () => (await workflows([0, 1])).status.success);
  await w.serve();
  await w.run("stream add TEXTS texts");
  await w.listen(["reply", "shout", "--exec", "tr a-z A-Z"]);

  await w.run("pub texts -J --msg-id m1", { stdin: "hello".repeat(2e6) });
  const recipe = w.spawn("node", ["site/main.mjs"]);
  await recipe.until(() => recipe.lines.includes("m1 gave 10000000 HELLO"));
  await w.run("durable reset TEXTS temporal --from-seq 1 --force");
  await recipe.until(() => recipe.lines.includes("m1 was started before"));
  await recipe.until(async () => (await workflows(0)).stdout.includes("Total: 1"));
  assert.equal(recipe.lines.filter((line) => line.includes("gave")).length, 1);
  recipe.kill();
});

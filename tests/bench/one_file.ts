// What the self-unpacking executable adds to a start.
import assert from "node:assert/strict";
import { bundleCommand, must } from "../../.scripts/bundle.ts";
import { writeSelfUnpacking } from "../../.scripts/self_unpacking.ts";

export async function onefile(w) {
  await must(Deno.execPath(), ["task", "--quiet", "install", "--root", w.dir], {
    stdout: "null",
    stderr: "null",
  });
  await bundleCommand(w.path("bundle"));
  await writeSelfUnpacking(w.path("bundle"), w.path("one"));
  await w.broker();
  const env = { ...w.env, NATSBRIDGE_CACHE_DIR: w.path("cache") };
  const time = (program) => {
    const start = performance.now();
    assert.ok(new Deno.Command(w.path(program), { args: ["pub", "s", "hello"], env }).outputSync().success);
    return performance.now() - start;
  };
  const first = time("one");
  const rounds = Array.from({ length: 41 }, () => [time("one"), time("bin/natsbridge")]);
  const [ours, installed] = [0, 1].map((side) =>
    rounds.map((round) => round[side]).sort((a, b) => a - b)[rounds.length >> 2]
  );
  const [later, peer, once] = [ours, installed, first].map((ms) => `${ms.toFixed(1)} ms`);
  console.log(
    `one file, one pub: ${
      (ours / installed).toFixed(2)
    }x the installed command's time | lower quartile ${later}` +
      ` | installed ${peer} | first start ${once} | ${
        (Deno.statSync(w.path("one")).size / 1e6).toFixed(0)
      } MB`,
  );
}

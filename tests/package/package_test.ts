// The ways to get natsbridge, each from a clone of the last commit, which is then deleted.
import assert from "node:assert/strict";
import { dirname } from "node:path";
import { pathToFileURL } from "node:url";
import { noise } from "../support/data.ts";
import { e2e, exists, freePort, ROOT } from "../support/world.ts";

/** Clones the project, with a Deno of its own as npx would give, and gives the function that runs a task there. */
async function clone(w) {
  await w.spawn("git", ["clone", "--quiet", pathToFileURL(ROOT).href, "clone"]).exits();
  Deno.copyFileSync(Deno.execPath(), w.path("clone/deno"));
  return (args, env) =>
    w.spawn(w.path("clone/deno"), ["task", "--quiet", ...args], { cwd: w.path("clone"), env });
}

/** With the clone gone, no Deno on PATH and an empty cache, sends and receives a linked payload and a table. */
async function worksAlone(w, bin) {
  Deno.removeSync(w.path("clone"), { recursive: true });
  w.file("big", noise(3_000_000));
  w.file("run.csv", "id,name\n9007199254740993,Zoë\n");
  const script = `natsbridge stream add S s && natsbridge pub s -J --file big --table run.csv &&
    natsbridge replay s --out out --table-format csv && cmp big out/big && cmp run.csv out/run &&
    natsbridge replay s --out packed --table-format parquet >/dev/null &&
    natsbridge pub s --no-publish --table packed/run | natsbridge decode --format raw --table-format csv | cmp - run.csv &&
    test "$DENO_NO_UPDATE_CHECK" = 1`;
  delete w.env.DENO_NO_UPDATE_CHECK;
  const env = { PATH: `${bin}:/usr/bin:/bin`, HOME: w.path("home"), DENO_DIR: w.path("home/cache") };
  const { json } = await w.spawn(`${bin}/natsbridge`, ["serve", "--", "sh", "-c", script], { env }).exits();
  assert.deepEqual(json[0].payloads.map((p) => [p.payload_type, p.transport]), [["binary", "link"], [
    "table",
    "direct",
  ]]);
  assert.deepEqual(
    exists(w.path("home/cache/npm")) ? w.list("home/cache/npm") : [],
    [],
    "a package was downloaded",
  );
}

e2e("deno task install outlives its clone and its Deno", async (w) => {
  await (await clone(w))(["install", "--root", w.path("my root")]).exits();
  await worksAlone(w, w.path("my root/bin"));
});

e2e("the npm tarball gives the command, and a typed library that runs on Node", async (w) => {
  const { lines: [tarball] } = await (await clone(w))(["pack"]).exits();
  await w.spawn("npm", ["install", "--global", "--prefix", w.path("npm"), tarball]).exits();
  await worksAlone(w, w.path("npm/bin"));

  // Beside a node_modules folder, the name resolves as it does in a project.
  const project = dirname(w.path("npm/lib/node_modules"));
  for (const name of ["peer.py", "peer.jl"]) {
    assert.equal(
      w.text(`${project}/node_modules/natsbridge/examples/${name}`),
      w.text(`${ROOT}/docs/examples/${name}`),
    );
  }
  Deno.copyFileSync(`${ROOT}/docs/examples/custom-store.mjs`, `${project}/recipe.mjs`);
  assert.match((await w.spawn("node", [`${project}/recipe.mjs`]).exits()).stdout, /100000 rows by link/);

  await w.serve();
  w.file(
    "npm/lib/send.mjs",
    `import { smartreceive, smartsend } from "natsbridge";
    for (const fileserver_url of [process.env.NATSBRIDGE_STORE, "nats-obj://b"]) {
      const options = { broker_url: process.env.NATS_URL, fileserver_url };
      const { env_json_str } = await smartsend("s", [["a", new Uint8Array(2e6), "binary"]], options);
      console.log((await smartreceive(env_json_str, options)).payloads[0].data.length);
    }`,
  );
  const sub = await w.listen("sub s --count 2 --no-fetch");
  assert.deepEqual((await w.spawn("node", [`${project}/send.mjs`]).exits()).lines, ["2000000", "2000000"]);
  await sub.exits();

  const typed = (threshold) => {
    w.file(
      "npm/lib/typed.mts",
      `import { smartsend } from "natsbridge";
      export const id: string = (await smartsend("s", [["a", "b", "text"]], { size_threshold: ${threshold} })).env.msg_id;`,
    );
    return w.spawn("npx", [
      "-y",
      "-p",
      "typescript@5.9.3",
      "tsc",
      "--noEmit",
      "--strict",
      "--module",
      "nodenext",
      "typed.mts",
    ], { cwd: project });
  };
  await typed("1").exits();
  assert.match((await typed('"big"').exits([1, 2])).stdout, /'string' is not assignable to type 'number'/);
});

e2e("deno task compile refuses a result that is not natsbridge, and ends with one that is", async (w) => {
  const task = await clone(w);
  const { lines: [file] } = await task(["compile"], { DENORT_BIN: Deno.execPath() })
    .exits(0, /not natsbridge.*\n.*self-unpacking/);
  assert.deepEqual(w.list("clone/dist"), [`natsbridge-${Deno.build.target}`]);
  Deno.mkdirSync(w.path("my bin"));
  Deno.renameSync(file, w.path("my bin/natsbridge"));
  w.env.NATSBRIDGE_CACHE_DIR = w.path("cache");
  await worksAlone(w, w.path("my bin"));
});

e2e("deno task compile fails for Windows when denort cannot be downloaded", async (w) => {
  const proxy = `http://127.0.0.1:${freePort()}`;
  const env = { HTTPS_PROXY: proxy, https_proxy: proxy, NO_PROXY: "", no_proxy: "" };
  await (await clone(w))(["compile", "--target", "x86_64-pc-windows-msvc", "--no-broker"], env)
    .exits(1, /denort\) cannot be downloaded.*\n.*only for Linux and macOS/);
  assert.deepEqual(w.list("clone/dist"), []);
});

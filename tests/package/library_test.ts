// The tarball of the library alone, on Node and on Deno.
import assert from "node:assert/strict";
import { leaderOf } from "../support/brokers.ts";
import { noise, numbers, sha256 } from "../support/data.ts";
import { installLibrary } from "../support/site.ts";
import { withTokenResponders } from "../support/streamed.ts";
import { e2e, exists, ROOT } from "../support/world.ts";

const START = `import * as natsbridge from "natsbridge";
import { appendFileSync, createReadStream } from "node:fs";
import process from "node:process";
const options = { broker_url: process.env.NATS_URL, fileserver_url: process.env.NATSBRIDGE_STORE };
`;

function program(w, body, runtime = ["node"]) {
  const path = w.file(`site/${w.unique("program")}.mjs`, START + body);
  return w.spawn(runtime[0], [...runtime.slice(1), path]);
}

e2e("a program can do what the shell can", async (w, t) => {
  await installLibrary(w);
  assert.deepEqual(w.list("site/node_modules").filter((name) => name[0] !== "."), ["natsbridge"]);
  assert.ok(!exists(w.path("site/node_modules/natsbridge/cli")));
  w.file("site/scenario.mjs", w.read(`${ROOT}/tests/package/scenario.js`));
  const server = await w.serve();
  await w.run("stream add S in.> jobs.> out.>");
  const manager = await w.jetstream();

  for (const [id, runtime] of Object.entries({ node: ["node"], deno: [Deno.execPath(), "run", "-A"] })) {
    await t.step(
      `${id}: history, work, values and claims leave nothing behind, and it ends by itself`,
      async () => {
        const body =
          `import { scenario } from "./scenario.mjs"; await scenario(natsbridge, options, "${id}");`;
        assert.equal((await program(w, body, runtime).exits()).stderr, "");
        for (const stream of ["S", `KV_${id}`]) {
          const consumers = await Array.fromAsync(manager.consumers.list(stream));
          assert.deepEqual(consumers.filter(({ config }) => !config.durable_name), []);
        }
        await w.run(`replay in.${id} --out ${id} --last 1`);
        assert.match(w.text(`${id}/m`), /line 699999\n$/);
      },
    );
  }

  await t.step("Node reads a command's and a worker's tokens one by one", async () => {
    const body = `import { readTokens } from "./scenario.mjs"; await readTokens(natsbridge, options);`;
    await withTokenResponders(w, () => program(w, body).exits());
  });

  await t.step("kv_open and kv read and clean up each other's large values", async () => {
    w.file("first", noise(3e6));
    w.file("second", noise(3e6, 2));
    const objects = async () => {
      const { state } = await manager.streams.info("OBJ_natsbridge-kv-b", { subjects_filter: "$O.*.M.>" });
      return Object.keys(state.subjects ?? {}).length;
    };
    await w.run("kv put b k --file first");
    const body = `const bucket = await natsbridge.kv_open("b", options);
      process.stdout.write((await bucket.get("k")).value);
      await bucket.put("k", createReadStream("second"));
      await bucket.put("k", createReadStream("absent")).catch(({ message }) => console.error(message));
      await bucket.close();`;
    assert.equal(sha256((await program(w, body).exits(0, /ENOENT/)).bytes), sha256(w.read("first")));
    assert.equal(sha256((await w.run("kv get b k --format raw")).bytes), sha256(w.read("second")));
    assert.equal(await objects(), 1);
    await w.run("kv rm b k");
    assert.equal(await objects(), 0);
  });

  await t.step("smartwork keeps a slow job from the command, until its process is killed", async () => {
    await w.run("pub jobs.slow --lines -J", { stdin: "slow\nquick\n" });
    const body = `await natsbridge.smartwork("jobs.slow", () => new Promise(() => console.log("busy")),
      { ...options, durable: "shared", ack_wait: 500, on_status: console.log });`;
    const slow = program(w, body);
    await slow.until(() => slow.stdout === "busy\n");
    const command = await w.run("replay jobs.slow --durable shared --follow --wait 2s --format lines");
    assert.deepEqual(command.lines, ["quick"]);
    await slow.kill().child.status;
    assert.deepEqual((await w.run("replay jobs.slow --durable shared --format lines")).lines, ["slow"]);
  });

  await t.step("programs for the original take what they expect", async () => {
    const body = `import * as compat from "natsbridge/compat";
      const { env, msg_json_str } = await compat.smartsend("s", [{ dataname: "a", data: "x", type: "text" }], options);
      const sent = await natsbridge.smartsend("s", [["b", "y", "text"]], options);
      for (const [api, given] of [[compat, env], [compat, JSON.parse(msg_json_str)], [natsbridge, JSON.parse(sent.msg_json_str)]]) {
        for (const [dataname, data, type] of (await api.smartreceive(given)).payloads) console.log(dataname, data, type);
      }`;
    assert.deepEqual((await program(w, body).exits()).lines, ["a x text", "a x text", "b y text"]);
  });
  await server.kill("SIGTERM").exits();

  await t.step("smartwork loses nothing when a cluster's leader is killed, and hears of it", async () => {
    const brokers = await w.cluster();
    const { consumers } = await w.jetstream();
    await w.run("stream add C c --replicas 3");
    await w.run("pub c --lines -J", { stdin: numbers(2000) });
    await consumers.add("C", {
      durable_name: "d",
      ack_policy: "explicit",
      filter_subject: "c",
      ack_wait: 2e9,
    });
    const leader = await leaderOf(brokers, () => consumers.info("C", "d"));
    const body = `const handler = ({ payloads }) => appendFileSync("done", payloads[0].data + "\\n");
      await natsbridge.smartwork("c", handler, { broker_url: "${leader.url}", durable: "d", on_status: console.log });`;
    const worker = program(w, body);
    const done = () => new Set(w.text("done").split("\n").slice(0, -1)).size;
    await worker.until(() => done() > 100);
    leader.process.kill();
    await worker.until(() => done() === 2000);
    assert.deepEqual(worker.lines, ["down", "up"]);
  });
});

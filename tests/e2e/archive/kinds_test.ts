import assert from "node:assert/strict";
import { contents, imported, put } from "../../support/archives.ts";
import { e2e } from "../../support/world.ts";

e2e("a bucket, a mirror, a sealed stream and a work queue come back with their messages", async (w) => {
  await w.broker();
  const old = await w.jetstream();
  const bucket = { subjects: ["$KV.b.>"], max_msgs_per_subject: 2, allow_rollup_hdrs: true, discard: "new" };
  await old.streams.add({ name: "KV_b", ...bucket });
  await old.streams.add({ name: "SEALED", subjects: ["s"] });
  await old.streams.add({ name: "QUEUE", subjects: ["q"], retention: "workqueue" });
  await old.streams.add({ name: "ORIGIN", subjects: ["o.*"] });
  await old.streams.add({ name: "MIRROR", mirror: { name: "ORIGIN" } });
  await put(old, "$KV.b.gone", "1", "Nats-Expected-Last-Subject-Sequence: 0");
  await put(old, "$KV.b.key", "2");
  await put(old, "$KV.b.key", "3", "Nats-Expected-Last-Subject-Sequence: 2");
  await put(old, "$KV.b.gone", "", "KV-Operation: PURGE", "Nats-Rollup: sub");
  for (const subject of ["s", "q", "q"]) await put(old, subject, "x");
  await Promise.all(Array.from({ length: 120 }, (_, index) => put(old, `o.${index}`, "x")));
  await old.streams.update("SEALED", { sealed: true });
  await w.until(async () => (await old.streams.info("MIRROR")).state.messages === 120);
  const names = ["KV_b", "SEALED", "QUEUE", "MIRROR"];
  await Promise.all(names.map((name) => w.run(`stream export ${name} ${name}.tar`)));

  await w.broker();
  const manager = await w.jetstream();
  await Promise.all(names.map((name) => w.run(`stream import ${name}.tar`)));
  for (const name of names) {
    assert.deepEqual(await imported(manager, name), await contents(old, name), name);
  }
  await w.run("stream import QUEUE.tar", { said: /already had 2/ });
  await manager.streams.deleteMessage("QUEUE", 1);
  await w.run("stream import QUEUE.tar", { code: 3, said: /queue that has lost messages/ });
});

e2e(
  "a bucket's large values come back in its own store, and a text that looks like a link stays text",
  async (w) => {
    await w.broker();
    const text = JSON.stringify({
      msg_id: "m",
      payloads: [{ dataname: "x", transport: "link", data: `${w.env.NATSBRIDGE_STORE}/x` }],
    });
    await w.run("kv put b large linked --threshold 1");
    await w.run(["kv", "put", "b", "text", text]);
    await w.run("stream export KV_b b.tar");
    await w.broker();
    await w.run("stream import b.tar");
    assert.equal((await w.run("kv get b large --format raw")).stdout, "linked");
    assert.equal((await w.run("kv get b text --format raw")).stdout, text);
    const { config } = await (await w.jetstream()).streams.info("OBJ_natsbridge-kv-b");
    assert.equal(config.max_age, 0);
  },
);

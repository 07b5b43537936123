import assert from "node:assert/strict";
import { leaderOf } from "../support/brokers.ts";
import { numbers } from "../support/data.ts";
import { e2e } from "../support/world.ts";

/** Three nodes with a stream of small lines, then `large` lines of 600 KB, then small ones again. */
async function mixedStream(w, large) {
  const brokers = await w.cluster();
  const manager = await w.jetstream();
  await w.run("stream add S s --replicas 3");
  await leaderOf(brokers, () => manager.streams.info("S"));
  const sent = numbers(3000) + numbers(large).replaceAll("\n", `${"x".repeat(600_000)}\n`) + numbers(3000);
  await w.run("pub s --lines -J", { stdin: sent });
  return { sent, count: 6000 + large, info: (name) => manager.consumers.info("S", name), manager };
}

e2e("on three nodes, a printing worker gets each message once and in order, as the sizes jump", async (w) => {
  const { sent, count, info, manager } = await mixedStream(w, 40);
  // A durable that allows no more than the client's fetch takes is read by the client alone.
  const limits = { pulled: {}, fetched: { max_batch: 64 }, narrow: { max_bytes: 100_000 } };
  for (const [name, limit] of Object.entries(limits)) {
    await manager.consumers.add("S", {
      durable_name: name,
      ack_policy: "explicit",
      filter_subject: "s",
      ...limit,
    });
    const { stdout } = await w.run(`replay s --durable ${name} --format lines`);
    assert.ok(stdout === sent, `${name}: the lines differ from those that were sent`);
    const { delivered, ack_floor } = await info(name);
    assert.deepEqual([delivered.consumer_seq, ack_floor.stream_seq], [count, count], name);
  }
});

e2e("a printing worker that expects small messages is sent only a few large ones at once", async (w) => {
  const { info } = await mixedStream(w, 100);
  // A pipe takes the small lines, and not the first large one.
  const worker = w.start("replay s --durable d --format lines", { hold: true });
  let before;
  const state = await w.until(async () => {
    const now = await info("d").catch(() => undefined);
    const steady = now?.delivered.stream_seq > 3000 && now.num_waiting === 0 &&
      now.delivered.stream_seq === before;
    before = now?.delivered.stream_seq;
    return steady && now;
  });
  assert.ok(state.delivered.stream_seq < 3030, `${state.delivered.stream_seq} were delivered`);
  await worker.exits();
});

import assert from "node:assert/strict";
import { setImmediate as turn } from "node:timers/promises";
import { Channel } from "../../src/common/channel.ts";
import { pool } from "../../src/common/pool.ts";

Deno.test("a channel holds its producer back by the size of what waits", async () => {
  const channel = new Channel(4, (text) => text.length);
  assert.deepEqual(["abc", "defgh", "i"].map((text) => channel.trySend(text)), [true, true, false]);
  let sent = false;
  const sending = channel.send("j").then((taken) => sent = taken);
  assert.deepEqual(await channel.receive({ most: 1 }), ["abc"]);
  await turn();
  assert.equal(sent, false);
  assert.deepEqual(await channel.receive(), ["defgh"]);
  assert.equal(await sending, true);
  channel.close();
  assert.deepEqual(await Array.fromAsync(channel), ["j"]);
});

Deno.test("a channel's error comes after its items, and only if it ended the channel", async () => {
  const failed = new Channel(9);
  failed.trySend(1);
  failed.fail(new Error("first"));
  failed.fail(new Error("second"));
  assert.deepEqual(await failed.receive(), [1]);
  await assert.rejects(failed.receive(), /first/);
  const closed = new Channel(9);
  closed.close();
  closed.fail(new Error("late"));
  assert.equal(await closed.receive(), undefined);
});

Deno.test("a consumer that leaves releases the producer, and one that waits can give up", async () => {
  const channel = new Channel(1);
  assert.deepEqual(await channel.receive({ ms: 1 }), []);
  assert.deepEqual(await channel.receive({ signal: AbortSignal.abort() }), []);
  const sends = [1, 2, 3].map((item) => channel.send(item));
  for await (const item of channel) if (item === 1) break;
  assert.equal(await sends[2], false);
});

Deno.test("a pool asks for an item only when it has a free place", async () => {
  const tasks = [];
  let asked = 0;
  function* items() {
    while (asked < 5) yield asked++;
  }
  const done = pool(items(), 2, (item) => (tasks[item] = Promise.withResolvers()).promise);
  await turn();
  assert.equal(asked, 2);
  tasks[1].resolve();
  await turn();
  assert.equal(asked, 3);
  for (let item = 0; item < 5; item++) {
    tasks[item].resolve();
    await turn();
  }
  await done;
});

Deno.test("a pool that fails starts no more, waits for the rest, and throws the first failure", async () => {
  const events = [];
  const task = async (item) => {
    events.push(`start ${item}`);
    if (item === "slow") await turn();
    events.push(`end ${item}`);
    throw new Error(item);
  };
  await assert.rejects(pool(["slow", "quick", "never"], 2, task), /quick/);
  assert.deepEqual(events, ["start slow", "start quick", "end quick", "end slow"]);
});

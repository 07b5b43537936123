// A side that closes its writing half before it has sent anything, and then reads slowly.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { noise } from "../../support/data.ts";
import { dial, exchange, receive, target, tunnel } from "../../support/tunnel.ts";
import { e2e } from "../../support/world.ts";

const DATA = noise(10_000_000);

const dawdle = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Closes its half while the tunnel is waiting to write more, and then reads at its leisure. */
async function readSlowly(socket) {
  const parts = [await receive(socket, 1)];
  await dawdle(500);
  await socket.closeWrite();
  while (!parts.at(-1).ending) {
    await dawdle(50);
    parts.push(await receive(socket, 1_000_000));
  }
  return { ending: parts.at(-1).ending, whole: DATA.equals(Buffer.concat(parts.map(({ bytes }) => bytes))) };
}

e2e("a target that closes its half first, and reads slowly, gets every byte", async (w) => {
  await w.broker();
  const { address, served } = target(w, readSlowly);
  const { connector } = await tunnel(w, address);
  await Promise.all([w.run("tunnel connect t", { stdin: DATA }), exchange(await dial(w, connector), DATA)]);
  assert.deepEqual(await Promise.all(served), Array(2).fill({ ending: "end", whole: true }));
});

e2e("a client that closes its half first, and reads slowly, gets every byte", async (w) => {
  await w.broker();
  const { connector } = await tunnel(w, target(w, (socket) => exchange(socket, DATA)).address);
  assert.deepEqual(await readSlowly(await dial(w, connector)), { ending: "end", whole: true });
});

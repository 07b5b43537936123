// A side that closes its writing half before it has sent anything, and then reads slowly.
import assert from "node:assert/strict";
import { noise } from "../../support/data.ts";
import { dial, exchange, receive, target, tunnel } from "../../support/tunnel.ts";
import { e2e } from "../../support/world.ts";

const DATA = noise(10_000_000);

async function readSlowly(socket) {
  await socket.closeWrite();
  const parts = [];
  while (!parts.at(-1)?.ending) {
    await new Promise((resolve) => setTimeout(resolve, 100));
    parts.push(await receive(socket, 1_000_000));
  }
  return {
    ending: parts.at(-1).ending,
    whole: DATA.equals(new Uint8Array(await new Blob(parts.map(({ bytes }) => bytes)).arrayBuffer())),
  };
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

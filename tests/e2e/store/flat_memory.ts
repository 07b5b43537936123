// A large payload through a store, with each process's peak memory. It reads /proc, and so needs Linux.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { noise } from "../../support/data.ts";

const BLOCK = 1_000_000;
const BLOCKS = 300;
/**
 * Bytes by which a peak may grow. One that kept the payload would grow by 150 MB or more.
 */
const MOST_GROWTH = { pub: 50e6, sub: 40e6, server: 40e6 };

function peakOf({ child }) {
  return 1024 * Number(/VmHWM:\s+(\d+)/.exec(Deno.readTextFileSync(`/proc/${child.pid}/status`))[1]);
}

/** Pipes 300 MB from `pub` to `sub`. Neither of them, nor `server`, may grow with it once their buffers are full. */
export async function assertFlatMemory(w, server) {
  const sent = createHash("sha256");
  const received = createHash("sha256");
  const growth = {};
  const block = noise(BLOCK);
  const sub = await w.listen("sub s --format raw", { hold: true });
  const pub = w.start("pub s", { stdin: "open" });
  const early = {};
  for (let count = 0; count < BLOCKS; count++) {
    block.writeUInt32BE(count, 8);
    sent.update(block);
    await pub.write(block);
    if (count === BLOCKS / 2) Object.assign(early, { pub: peakOf(pub), server: server && peakOf(server) });
  }
  growth.pub = peakOf(pub) - early.pub;
  await pub.end();
  await pub.exits();

  let size = 0;
  sub.read((chunk) => {
    received.update(chunk);
    size += chunk.length;
    if (size >= BLOCK * BLOCKS / 2) early.sub ??= peakOf(sub);
  });
  await sub.until(() => size === BLOCK * BLOCKS);
  assert.equal(received.digest("hex"), sent.digest("hex"));
  growth.sub = peakOf(sub) - early.sub;
  if (server) growth.server = peakOf(server) - early.server;
  for (const [name, bytes] of Object.entries(growth)) {
    assert.ok(bytes < MOST_GROWTH[name], `${name} grew by ${bytes} bytes`);
  }
}

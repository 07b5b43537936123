// Transfers over several connections, for any store that is reached over HTTP.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { noise } from "../support/data.ts";

/** Gives `cutAfter` for a relay: each connection is cut somewhere in its first `most` bytes, the same in each run. */
export function seededCuts(most) {
  const numbers = noise(40_000, 7);
  let at = 0;
  return () => numbers.readUInt32BE(4 * (at++ % 10_000)) % most;
}

/** Pipes so many megabytes from `pub` to `sub`, and checks that they arrive. */
export async function assertPipeArrives(w, megabytes, flags = []) {
  const sent = createHash("sha256");
  const received = createHash("sha256");
  const sub = await w.listen(["sub", "s", "--count", "1", "--format", "raw", ...flags], { hold: true });
  const pub = w.start(["pub", "s", ...flags], { stdin: "open" });
  let size = 0;
  sub.read((chunk) => {
    received.update(chunk);
    size += chunk.length;
  });
  const block = noise(1_000_000);
  for (let count = 0; count < megabytes; count++) {
    block.writeUInt32BE(count, 8);
    sent.update(block);
    await pub.write(block);
  }
  await pub.end();
  await pub.exits();
  // A busy machine may take long over the whole, so only a standstill is a failure.
  while (!sub.status) {
    const before = size;
    await w.until(() => sub.status || size > before, () => `more than ${size} bytes: ${sub.stderr}`);
  }
  await sub.exits();
  assert.equal(received.digest("hex"), sent.digest("hex"));
}

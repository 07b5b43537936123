// How the time and memory of `stream check` and `store prune` grow with the number of links.
import assert from "node:assert/strict";
import { report, SCALE, timed } from "./harness.ts";

const figures = ({ seconds, peak }) => `${seconds.toFixed(1)} s, ${peak.toFixed(0)} MB`;

export async function prune(w) {
  for (const count of [10_000 * SCALE, 100_000 * SCALE]) {
    await w.broker();
    w.env.NATSBRIDGE_STORE = "nats-obj://natsbridge";
    await w.run("stream add S s");
    await timed(w, `$NB pub s --lines -J --threshold 1 < <(seq ${count})`);
    const check = await timed(w, "$NB stream check S");
    assert.equal(JSON.parse(check.stdout).links, count);
    await w.run(`stream purge S --keep ${count / 2} --force`);
    const pruned = await timed(w, "$NB store prune --older-than 0s --force 2>&1");
    assert.match(pruned.stdout, new RegExp(`^${count / 2} uploads deleted`, "m"));
    report(`${count} links: stream check ${figures(check)}, store prune of half ${figures(pruned)}`, {
      [`stream check, ${count} links`]: check,
      [`store prune, ${count} links`]: pruned,
    });
  }
}

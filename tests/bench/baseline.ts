// This build against another natsbridge, in the same run: `BASELINE=path/to/natsbridge deno task bench`.
import assert from "node:assert/strict";
import { resolve } from "node:path";
import { BIN, exists, World } from "../support/world.ts";
import { BASELINE, measured, median, ROUNDS, summary } from "./harness.ts";

/** A ratio below this is marked. */
const SLOWER = 0.85;

/** Runs a row once, with every command and server from one build, and gives what it measured. */
async function runWith(bin, row) {
  const world = Object.assign(new World(), { bin });
  measured.clear();
  try {
    // The first start fills Deno's code cache.
    await world.run("--version");
    await row(world);
    return new Map(measured);
  } finally {
    await world.close();
  }
}

/** Runs a row on the two builds in turn, and prints the medians. Above 1, this build is faster. */
export async function compareBuilds(row) {
  // A task runs in the checkout, so the path is taken from where the user stood.
  const baseline = resolve(Deno.env.get("INIT_CWD") ?? ".", BASELINE);
  assert.ok(exists(baseline), `BASELINE names ${baseline}, which is not there`);
  const ourRounds = [];
  const theirRounds = [];
  for (let round = 0; round < ROUNDS; round++) {
    try {
      theirRounds.push(await runWith(baseline, row));
    } catch (error) {
      // An older build may lack a command.
      return console.log(`${row.name} is not compared, since the baseline failed: ${error.message.trim()}`);
    }
    ourRounds.push(await runWith(BIN, row));
  }
  for (const name of ourRounds[0].keys()) {
    const ours = ourRounds.map((figures) => figures.get(name));
    const theirs = theirRounds.map((figures) => figures.get(name));
    const ratio = median(ours.map((run, round) => theirs[round].seconds / run.seconds));
    const mark = ratio < SLOWER ? " SLOWER" : "";
    console.log(`${name}: ${ratio.toFixed(2)}x${mark} | ours ${summary(ours)} | baseline ${summary(theirs)}`);
  }
}

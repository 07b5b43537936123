// Peak resident memory, and how time and memory grow with the input.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { noise } from "../support/data.ts";
import { startS3 } from "../support/s3.ts";
import { exists } from "../support/world.ts";
import { launch, peakOf, report, SCALE, timed, writeCsv, writeLines } from "./harness.ts";

/** Reports the seconds and the peak of each process, by its name. */
function reportEach(title, processes) {
  const entries = Object.entries(processes);
  const line = entries.map(([name, { seconds, peak }]) =>
    `${name} ${seconds.toFixed(1)} s, ${peak.toFixed(0)} MB`
  );
  const figures = entries.map(([name, figure]) => [`${title}, ${name}`, figure]);
  report(`${title}: ${line.join(" | ")}`, Object.fromEntries(figures));
}

async function listening(w, flags) {
  const ready = w.path(crypto.randomUUID());
  const sub = launch(w, `$NB sub s --ready-file ${ready} ${flags}`, { hold: true });
  await w.until(() => exists(ready));
  return sub;
}

/** Pipes `bytes` into `pub`, and compares what `sub` writes after its stdout was stalled for five seconds. */
async function pipeThrough(w, bytes) {
  const sent = createHash("sha256");
  const received = createHash("sha256");
  const block = noise(1_000_000);
  const sub = await listening(w, "--count 1 --format raw");
  const pub = launch(w, "$NB pub s", { stdin: "open" });
  for (let count = 0; count < bytes / block.length; count++) {
    block.writeUInt32BE(count, 8);
    sent.update(block);
    await pub.process.write(block);
  }
  await pub.process.end();
  const sender = await pub.done;
  await sleep(5000);
  await sub.process.read((chunk) => received.update(chunk));
  assert.equal(received.digest("hex"), sent.digest("hex"));
  return { pub: sender, sub: await sub.done };
}

const through = (name, start) => async (w) => {
  await w.broker({ jetstream: { store_dir: w.path("streams"), max_file_store: 1e10 } });
  const server = await start(w);
  for (const bytes of [400e6 * SCALE, 4e9 * SCALE]) {
    const processes = await pipeThrough(w, bytes);
    if (server) processes.serve = { seconds: processes.sub.seconds, peak: peakOf(server.child.pid) };
    reportEach(`${bytes / 1e6} MB through ${name}`, processes);
  }
};

export const memoryFiles = through("the file server", (w) => w.serve("--no-broker"));
export const memoryObjects = through(
  "the Object Store",
  (w) => void (w.env.NATSBRIDGE_STORE = "nats-obj://b"),
);
export const memoryS3 = through("S3", (w) => startS3(w).then(() => {}));

export async function memoryTables(w) {
  await w.serve();
  for (const rows of [1e6 * SCALE, 1e7 * SCALE]) {
    await writeCsv(w, "in.csv", rows);
    const sub = await listening(w, "--count 1 --format raw --table-format csv > out.csv");
    const sender = await timed(w, "$NB pub s --table in.csv");
    reportEach(`${rows} rows, CSV to CSV`, { pub: sender, sub: await sub.done });
    await w.shell("cmp in.csv out.csv");
  }
}

export async function memoryBacklog(w) {
  await w.broker();
  for (const count of [1e5 * SCALE, 1e6 * SCALE]) {
    await writeLines(w, count);
    const sub = await listening(w, `--count ${count} --format lines`);
    const received = createHash("sha256");
    const sender = await timed(w, "$NB pub s --lines < lines");
    await sub.process.read((chunk) => received.update(chunk));
    reportEach(`${count} envelopes with stdout stalled`, { pub: sender, sub: await sub.done });
    assert.equal(received.digest("hex"), createHash("sha256").update(w.read("lines")).digest("hex"));
  }
}

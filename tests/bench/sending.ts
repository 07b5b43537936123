// Publishing lines, against the `nats` CLI's own benchmarks, which send one fixed message and read no input.
import assert from "node:assert/strict";
import { compare, monitoredBroker, SCALE, timed, writeLines } from "./harness.ts";

/** Writes the lines, and gives the flags that make the peer send as many messages, of their envelopes' size. */
async function prepare(w, count) {
  await writeLines(w, count);
  await w.shell("head -1 lines | natsbridge pub s --lines --no-publish > envelope");
  const size = w.text("envelope").trim().length;
  return { size, flags: `--msgs ${count} --size ${size} --no-progress` };
}

export async function pub(w) {
  const broker = await monitoredBroker(w);
  const count = 500_000 * SCALE;
  const { size, flags } = await prepare(w, count);
  const run = (command) => async () => {
    const before = await broker.ask("varz");
    const result = await timed(w, command);
    const after = await broker.ask("varz");
    assert.equal(after.in_msgs - before.in_msgs, count);
    assert.equal(after.in_bytes - before.in_bytes, count * size);
    return result;
  };
  await compare(
    `pub --lines, ${count} envelopes of ${size} bytes`,
    run("$NB pub s --lines < lines"),
    run(`$NATS bench pub s ${flags}`),
  );
}

export async function jetstream(w) {
  await w.broker();
  await acknowledged(w, 100_000 * SCALE);
}

export async function serveSynced(w) {
  delete w.env.NATSBRIDGE_SYNC_INTERVAL;
  await w.serve();
  await acknowledged(w, 20_000 * SCALE, " to serve, each write synced");
}

export async function serveUnsynced(w) {
  w.env.NATSBRIDGE_SYNC_INTERVAL = "2m";
  await w.serve();
  await acknowledged(w, 20_000 * SCALE, " to serve --sync-interval 2m");
}

async function acknowledged(w, count, where = "") {
  const { size, flags } = await prepare(w, count);
  const { streams } = await w.jetstream();
  const run = (command) => async () => {
    await streams.add({ name: "S", subjects: ["s"] });
    const result = await timed(w, command);
    assert.equal((await streams.info("S")).state.messages, count);
    await streams.delete("S");
    return result;
  };
  await compare(
    `pub --lines -J${where}, ${count} envelopes of ${size} bytes`,
    run("$NB pub s --lines -J < lines"),
    run(`$NATS bench js pub async s --stream S ${flags}`),
  );
}

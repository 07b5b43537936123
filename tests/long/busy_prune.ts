// Prunes among publishers, a stage, dead letters and key-value puts, on whichever broker and store the world has.
import assert from "node:assert/strict";
import { numbers } from "../support/data.ts";
import { startRelay } from "../support/relay.ts";

const JOBS = 40;
/** Milliseconds between the uploads that a prune may take and the traffic, whose messages may still be on their way. */
const AGE = 4000;
const LINKED = "--threshold 1";
/** Fails every job that ends in 0 or 5, and passes the others on. */
const STAGE = ["--exec", "grep -v '[05]$' || exit 65", "--to", "done", ...LINKED.split(" ")];

const linksIn = async (w, subject, stream) =>
  (await w.run(`replay ${subject} --stream ${stream} --format wire`)).json
    .flatMap(({ payloads }) => payloads.map(({ data }) => data));

/** Kills a prune as its fortieth request to delete passes a relay. It has only a few of those under way at once. */
async function killMidway(w, prune) {
  const [flag, server] = w.env.NATSBRIDGE_STORE.startsWith("nats-obj:")
    ? ["--server", w.env.NATS_URL.split(",")[0]]
    : ["--store", w.env.NATSBRIDGE_STORE];
  let deletions = 0;
  const watch = (direction, chunk) => {
    if (direction !== "up" || deletions >= 40) return;
    deletions += String(chunk).match(/^DELETE |STREAM\.PURGE\./gm)?.length ?? 0;
    if (deletions >= 40) killed.kill();
  };
  const relay = await startRelay(w, server, { watch });
  const killed = prune(`--force ${flag} ${relay.url}`);
  assert.equal((await killed.child.status).signal, "SIGKILL", killed.stderr);
}

/** `flags` are those of `stream add`. */
export async function pruneWhileBusy(w, flags = "") {
  const store = `--store ${w.env.NATSBRIDGE_STORE}`;
  const add = (words) => w.run(`stream add ${words} ${flags}`.trim());
  await Promise.all([
    add("JOBS jobs --retention work"),
    add("DONE done"),
    add("LAST last --max-msgs 1"),
  ]);
  const publish = (subject, count, from) =>
    w.run(`pub ${subject} --lines -J ${LINKED}`, { stdin: numbers(count, from) });
  const work = () => w.run(["replay", "jobs", "--durable", "w", "--consume", ...STAGE], { code: [0, 8] });
  const put = async (round) => {
    await w.run(`kv put b named v${round} ${LINKED} ${store}`);
    await w.run(`kv put b own v${round} ${LINKED}`);
  };
  await Promise.all([publish("jobs", JOBS, 1), publish("last", 200, 1), put(0)]);
  const quietSince = Date.now();
  await w.until(() => Date.now() - quietSince > AGE);
  const prune = (flags = "--force") =>
    w.start(`store prune ${flags} --older-than ${Date.now() - quietSince}ms`);
  const stored = async () => (await w.run("store ls")).json.map(({ url }) => url).sort();

  let isBusy = true;
  const traffic = Promise.all([
    publish("jobs", JOBS, JOBS + 1),
    put(1).then(() => put(2)),
    (async () => {
      for (let round = 0; round < 3; round++) {
        await work();
        await w.run("redrive --stream JOBS --durable w");
      }
    })(),
  ]).finally(() => isBusy = false);
  const pruning = (async () => {
    await killMidway(w, prune);
    const { json: left } = await prune("--dry-run").exits();
    assert.ok(left.length >= 100, `the killed prune left only ${left.length} uploads`);
    do await prune().exits(); while (isBusy);
  })();
  await Promise.all([traffic, pruning]);

  await work();
  await w.run("store prune --force --older-than 0s");
  const numbersOn = async (words) =>
    (await w.run(`replay ${words} --format lines`)).lines.filter(Boolean).map(Number);
  const ends = new Set([...await numbersOn("done"), ...await numbersOn("> --stream JOBS_FAILED")]);
  assert.deepEqual([...ends].sort((a, b) => a - b), numbers(2 * JOBS).trim().split("\n").map(Number));
  for (const key of ["named", "own"]) {
    assert.equal((await w.run(`kv get b ${key} --format raw`)).stdout, "v2");
  }
  const named = await Promise.all(
    [["done", "DONE"], [">", "JOBS_FAILED"], ["last", "LAST"], ["$KV.b.named", "KV_b"]]
      .map(([subject, stream]) => linksIn(w, subject, stream)),
  );
  assert.deepEqual(await stored(), [...new Set(named.flat())].sort());
}

// The main job through trouble, on default flags: JOBS, the stage `first`, CHECKED, the stage `second`, RESULTS.
import assert from "node:assert/strict";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { claimPort, leaderOf, moveLeader, patiently } from "../support/brokers.ts";
import { noise, sha256 } from "../support/data.ts";
import { metrics } from "../support/team.ts";

const WORKER = join(import.meta.dirname, "trouble_worker.js");
const STAGES = ["first", "second"];
/** The default `--threshold`, so that these jobs and their first results travel as links. */
const LINKED_BYTES = 1_000_000;
const FILLER = noise(LINKED_BYTES).toString("base64").slice(0, LINKED_BYTES);
/** How long the dependency takes to refuse, while it is away. */
const REFUSAL_MS = 50;

const isLinked = (id) => id % 10 === 0;

/**
 * The service that workers ask about each job. It holds a stage that has been served up to its limit, so that
 * each trouble finds both stages at work, however fast the machine is.
 */
class Dependency {
  isAway = false;
  /** Every request, as `{ stage, pid, id, refused }`. */
  calls = [];
  #served = { first: 0, second: 0 };
  #limits = { first: Infinity, second: Infinity };
  #held = [];

  constructor(w) {
    this.url = w.http((request) => this.#answer(request)).url;
  }

  get holdsBoth() {
    return this.#held.length === STAGES.length;
  }

  /** Lets the held stages go on, up to these new limits. */
  serveUpTo(limits) {
    this.#limits = limits;
    for (const release of this.#held.splice(0)) release();
  }

  async #answer(request) {
    const [, stage, pid, id] = new URL(request.url).pathname.split("/");
    if (this.#served[stage] >= this.#limits[stage]) await new Promise((release) => this.#held.push(release));
    const refused = this.isAway;
    this.calls.push({ stage, pid, id: Number(id), refused });
    if (refused) await delay(REFUSAL_MS);
    else this.#served[stage]++;
    return new Response(null, { status: refused ? 503 : 204 });
  }
}

/** A file server that can be started again at its address. It fills at four fifths of the first results. */
async function startStore(w, links) {
  // A job that runs twice uploads its result twice.
  const spare = 10 * LINKED_BYTES;
  const limit = 2 * links * LINKED_BYTES + spare;
  const port = claimPort(w);
  const start = () => w.listen(`serve --no-broker --data data --http-port ${port} --max-storage ${limit}`);
  const url = `http://127.0.0.1:${port}`;
  w.env.NATSBRIDGE_STORE = url;
  let process = await start();
  const upload = await w.run("upload - --format json", { stdin: noise(links * LINKED_BYTES / 5 + spare) });
  const [ballast] = upload.json;
  return {
    url,
    kill: () => process.kill().child.status,
    start: async () => process = await start(),
    free: () => w.run(["delete", ballast.url, `--delete-token=${ballast.delete_token}`]),
  };
}

/** Compares RESULTS with what is expected, and fails with counts and a few examples. */
async function assertResults(w, expected) {
  const stored = (await w.run("replay results --format lines")).lines;
  const distinct = new Set(stored);
  const missing = [...new Set(expected).difference(distinct)];
  assert.ok(
    missing.length === 0,
    `${missing.length} of ${expected.length} have no result: ${missing.slice(0, 3)}`,
  );
  assert.equal(stored.length - distinct.size, 0, "results were stored twice");
  assert.equal(stored.length, expected.length, "results were stored that no job should have");
}

async function failedCounts(w) {
  const durables = (await w.run("durable ls")).json;
  return Object.fromEntries(durables.map(({ name, failed }) => [name, failed]));
}

/**
 * Runs `jobs` jobs, of which the ten from `firstBad` on fail in the first stage, as `withBadJob` tells the
 * worker. `outages` has the milliseconds for which the `dependency` and the `fileServer` are away, and the
 * store is `full`. A fault of the store also lasts until the stages have said that they met it.
 */
export async function runThroughTrouble(w, { jobs, firstBad, withBadJob, outages }) {
  const ids = Array.from({ length: jobs }, (_, index) => index + 1);
  const isBad = (id) => id >= firstBad && id < firstBad + 10;
  const jobOf = (id) => `${id} ${isBad(id) ? "bad" : "good"} ${isLinked(id) ? FILLER : "small"}`;
  const resultOf = (id) => `${id} ${sha256(`${jobOf(id)} checked`)}`;

  const [brokers, store] = await Promise.all([w.cluster(), startStore(w, jobs / 10)]);
  const manager = await w.jetstream();
  await Promise.all([
    w.run("stream add JOBS jobs --replicas 3 --retention work"),
    w.run("stream add CHECKED checked --replicas 3 --retention work"),
    w.run("stream add RESULTS results --replicas 3"),
  ]);
  const pub = w.start("pub jobs --lines -J", { stdin: "open" });
  for (const id of ids) await pub.write(`${jobOf(id)}\n`);
  await pub.end();
  await pub.exits();
  assert.equal((await metrics(store.url)).uploads, jobs / 10 + 1, "a tenth of the jobs, and the ballast");

  const dependency = new Dependency(w);
  const startStage = (stage, from, to, withBadJob) => {
    const worker = `exec "${Deno.execPath()}" run -A --no-config "${WORKER}" ${stage} ${dependency.url}`;
    const flags = ["--durable", stage, "--consume", "--follow", "--to", to];
    return w.start(["replay", from, ...flags, "--worker", `${worker} ${withBadJob}`]);
  };
  dependency.serveUpTo({ first: 0.2 * jobs, second: 0.1 * jobs });
  const stages = {
    first: startStage("first", "jobs", "checked", withBadJob),
    second: startStage("second", "checked", "results", "mended"),
  };

  const isEmpty = async (stream) =>
    (await patiently(() => manager.streams.info(stream))).state.messages === 0;
  const isDrained = async () => await isEmpty("JOBS") && await isEmpty("CHECKED");
  const said = () => STAGES.map((stage) => `\n${stage} said:\n${stages[stage].stderr.slice(-1500)}`).join("");
  /** Waits for a condition, or until no job is left: the checks at the end then say what was lost. */
  const reach = (condition) =>
    w.until(
      async () => {
        await delay(100);
        assert.ok(STAGES.every((stage) => !stages[stage].status), `a stage ended.${said()}`);
        return await condition() || await isDrained();
      },
      () => `${condition}${said()}`,
      180_000,
    );

  // The dependency is away.
  await reach(() => dependency.holdsBoth);
  const victim = await leaderOf(brokers, () => manager.streams.info("CHECKED"));
  await moveLeader(manager, brokers, victim, "JOBS", "first");
  dependency.isAway = true;
  dependency.serveUpTo({ first: 0.5 * jobs, second: 0.3 * jobs });
  await delay(outages.dependency);
  dependency.isAway = false;

  // The file server dies, and so does the node that leads the first stage's durable and the stream of its results.
  await reach(() => dependency.holdsBoth);
  const saidBefore = { first: stages.first.stderr.length, second: stages.second.stderr.length };
  const missesStore = (stage) => stages[stage].stderr.includes(new URL(store.url).host, saidBefore[stage]);
  await Promise.all([victim.kill(), store.kill()]);
  dependency.serveUpTo({ first: Infinity, second: Infinity });
  await Promise.all([delay(outages.fileServer), reach(() => STAGES.every(missesStore))]);
  const missedStore = STAGES.filter(missesStore);
  await store.start();

  // The store fills, and is freed.
  const metFullStore = () => stages.first.stderr.includes("the store is full");
  await reach(metFullStore);
  await delay(outages.full);
  await store.free();

  await reach(isDrained);
  await assertResults(w, ids.filter((id) => !isBad(id)).map(resultOf));
  assert.deepEqual(await failedCounts(w), { first: 10, second: 0 });

  // Each trouble was met.
  const refusedStages = dependency.calls.filter(({ refused }) => refused).map(({ stage }) => stage);
  assert.deepEqual(new Set(refusedStages), new Set(STAGES));
  assert.deepEqual(missedStore, STAGES);
  assert.ok(metFullStore(), "the store never filled");
  const lives = new Set(dependency.calls.filter(({ stage }) => stage === "first").map(({ pid }) => pid));
  assert.ok(lives.size >= jobs / 50, `the first stage had only ${lives.size} worker processes`);

  await stages.first.kill("SIGTERM").exits([0, 8]);
  stages.first = startStage("first", "jobs", "checked", "mended");
  await w.run("redrive --stream JOBS --durable first");
  await reach(isDrained);
  await assertResults(w, ids.map(resultOf));
  assert.deepEqual(await failedCounts(w), { first: 0, second: 0 });
  for (const stage of STAGES) await stages[stage].kill("SIGTERM").exits([0, 8]);
}

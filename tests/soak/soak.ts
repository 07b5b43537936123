// `deno task soak [--cluster] [MINUTES] [SEED]`: a mixed load on loopback while brokers, the file server and the
// workers are killed at random. It fails unless every acknowledged message is accounted for.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { patiently } from "../support/brokers.ts";
import { noise } from "../support/data.ts";
import { World } from "../support/world.ts";

const clustered = Deno.args.includes("--cluster");
const [minutes = 1, seed = Date.now() % 1e6] = Deno.args.filter((arg) => arg !== "--cluster").map(Number);
const PATIENT = "--max-retries 60 --max-delay 500ms";
const ROUND = 200;

let state = seed + 1;
const random = () => (state = state * 48271 % 2147483647) / 2147483647;
const filler = noise(1_500_000).toString("base64");

/** A message's text follows from its id. Of each round, one is 2 MB and four are 40 kB, and those travel as links. */
function textOf(id) {
  const index = Number(id.split(".")[1]);
  return `${id}:${filler.slice(0, index === 100 ? 2e6 : index % 40 === 20 ? 4e4 : index)}`;
}

/** Calls `take` with the id of each whole line that a process prints, once it has checked the text. */
function readIds(process, take) {
  const decoder = new TextDecoder();
  let rest = "";
  return process.read((chunk) => {
    const lines = (rest + decoder.decode(chunk)).split("\n");
    rest = lines.pop();
    for (const line of lines) {
      const id = line.slice(0, line.indexOf(":"));
      if (line === textOf(id)) take(id);
      else damaged++;
    }
  });
}

const w = new World();
const acknowledged = [];
const followed = [];
const handled = new Map();
const kills = { broker: 0, ...!clustered && { "file server": 0 }, worker: 0 };
let damaged = 0;
let reruns = 0;
let leaders = 0;
let brokers = [];
try {
  brokers = clustered ? await w.cluster() : [await w.broker()];
  let files = clustered ? undefined : await w.serve("--no-broker");
  const manager = await w.jetstream();
  const config = { name: "S", subjects: ["s"], duplicate_window: 600e9, num_replicas: brokers.length };
  await patiently(() => manager.streams.add(config));
  const info = () => manager.streams.info("S");
  // A bucket that is made while a node is down may get one replica.
  if (clustered) await w.run("upload - --store nats-obj://b", { stdin: "first" });
  const end = Date.now() + minutes * 60_000;

  const work = (flags) => {
    const process = w.start(
      `replay s --durable d --ack-wait 2s --max-deliver 1000 --format lines --allow-link nats-obj://b ${PATIENT} ${flags}`,
      { hold: true },
    );
    readIds(process, (id) => handled.set(id, (handled.get(id) ?? 0) + 1));
    return process;
  };
  const workers = [work("--follow"), work("--follow")];
  const follower = w.start(`replay s --follow --format lines --allow-link nats-obj://b ${PATIENT}`, {
    hold: true,
  });
  readIds(follower, (id) => followed.push(id));

  const publishing = (async () => {
    for (let round = 0; Date.now() < end; round++) {
      const ids = Array.from({ length: ROUND }, (_, index) => `${round}.${index}`);
      const store = clustered || round % 2 ? " --store nats-obj://b" : "";
      const args = `pub s --lines -J --msg-id r${round} --threshold 10kB ${PATIENT}${store}`;
      // As a script would: the same ids again, until the exit code says that all is stored.
      for (
        let tries = 0;
        (await w.run(args, { stdin: ids.map(textOf).join("\n"), code: [0, 3, 4, 7] })).status.code;
        reruns++
      ) {
        assert.ok(++tries < 200, "a round never got through");
        await sleep(100);
      }
      acknowledged.push(...ids);
      await sleep(200);
    }
  })();
  // Its failure is thrown below, where the servers are still stopped afterwards.
  publishing.catch(() => {});

  const pick = (list) => list[Math.floor(list.length * random())];
  const laggard = async () => {
    const groups = [info, () => manager.streams.info("OBJ_b"), () => manager.consumers.info("S", "d")];
    let behind;
    const caughtUp = async () => {
      const states = await Promise.all(groups.map(patiently));
      if (!states.every(({ cluster }) => cluster?.replicas?.length === 2)) return false;
      behind = states.flatMap(({ cluster }) => cluster.replicas).find(({ current, offline }) =>
        !current || offline
      );
      return !behind;
    };
    await w.until(caughtUp, "every replica", 20_000).catch((error) => assert.ok(behind, error));
    return brokers.find(({ name }) => name === behind?.name);
  };
  const killAndRestart = {
    async broker() {
      // Three nodes bear the loss of one, so the last victim must have caught up. One that never does goes again.
      const behind = clustered && await laggard();
      const leads = clustered && (await patiently(info)).cluster.leader;
      const leader = brokers.find(({ name }) => name === leads);
      const broker = behind || pick([leader, pick(brokers)]) || brokers[0];
      if (broker === leader) leaders++;
      await broker.kill();
      // A node may be back before the election, or long after it.
      await sleep((clustered ? 12_000 : 1000) * random());
      await broker.start();
    },
    async "file server"() {
      await files.kill().child.status;
      await sleep(1000 * random());
      files = await w.serve("--no-broker", "--http-port", new URL(files.store).port);
    },
    async worker() {
      const index = pick([0, 1]);
      const { status, stderr } = workers[index];
      assert.ok(!clustered || !status, `a worker ended by itself: ${stderr.slice(-2000)}`);
      await workers[index].kill().child.status;
      await sleep(1000 * random());
      workers[index] = work("--follow");
    },
  };
  while (await sleep(1000 + 4000 * random(), true) && Date.now() < end) {
    const victim = pick(Object.keys(kills));
    kills[victim]++;
    await killAndRestart[victim]();
  }
  await publishing;
  await work("-q").exits();
  await follower.until(() => followed.length >= acknowledged.length);
  await follower.kill("SIGTERM").exits();
  for (const worker of workers) await worker.kill("SIGTERM").exits([0, 3]);

  const result = {
    minutes,
    seed,
    kills,
    ...clustered && { "kills of the stream's leader": leaders },
    acknowledged: acknowledged.length,
    "of them links": acknowledged.length / ROUND * 6,
    "publisher reruns": reruns,
    "in the stream": (await patiently(info)).state.messages,
    "follower: missing, doubled or out of order": acknowledged.filter((id, index) =>
      followed[index] !== id
    ).length + Math.max(0, followed.length - acknowledged.length),
    "workers: missed": acknowledged.filter((id) => !handled.has(id)).length,
    "workers: handled more than once": [...handled.values()].filter((count) => count > 1).length,
    damaged,
  };
  console.log(JSON.stringify(result, null, 2));
  assert.deepEqual([result["in the stream"], followed, result["workers: missed"], damaged], [
    acknowledged.length,
    acknowledged,
    0,
    0,
  ]);
} catch (error) {
  console.error(error);
  for (const { name, process } of brokers) {
    console.error(`${name} last said:\n${process.stderr.slice(-3000)}`);
  }
  Deno.exitCode = 1;
} finally {
  await w.close();
}
Deno.exit();

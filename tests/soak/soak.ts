// `deno task soak [MINUTES] [SEED]`: a mixed load on loopback while the broker, the file server and the workers
// are killed at random. It fails unless every acknowledged message is accounted for.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { noise } from "../support/data.ts";
import { World } from "../support/world.ts";

const minutes = Number(Deno.args[0] ?? 1);
const seed = Number(Deno.args[1] ?? Date.now() % 1e6);
const end = Date.now() + minutes * 60_000;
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
const [acknowledged, followed, handled] = [[], [], new Map()];
const kills = { broker: 0, "file server": 0, worker: 0 };
let [damaged, reruns] = [0, 0];
try {
  const broker = await w.broker();
  let files = await w.serve("--no-broker");
  const manager = await w.jetstream();
  await manager.streams.add({ name: "S", subjects: ["s"], duplicate_window: 600e9 });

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
      const store = round % 2 ? " --store nats-obj://b" : "";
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

  while (await sleep(1000 + 4000 * random(), true) && Date.now() < end) {
    const victim = Object.keys(kills)[Math.floor(3 * random())];
    const index = Math.floor(2 * random());
    kills[victim]++;
    await (victim === "broker" ? broker.process : victim === "worker" ? workers[index] : files).kill().child
      .status;
    await sleep(1000 * random());
    if (victim === "broker") await broker.start();
    else if (victim === "worker") workers[index] = work("--follow");
    else files = await w.serve("--no-broker", "--http-port", new URL(files.store).port);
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
    acknowledged: acknowledged.length,
    "of them links": acknowledged.length / ROUND * 6,
    "publisher reruns": reruns,
    "in the stream": (await manager.streams.info("S")).state.messages,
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
} finally {
  await w.close();
}
Deno.exit(0);

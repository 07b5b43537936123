import assert from "node:assert/strict";
import { leaderOf, moveLeader, patiently } from "../support/brokers.ts";
import { EXAMPLE } from "../support/cluster_page.ts";
import { noise } from "../support/data.ts";
import { e2e } from "../support/world.ts";

const IDS = Array.from({ length: 10_000 }, (_, index) => index + 1);
const FILLER = noise(900_000).toString("base64");

const isLink = (id) => id % 250 === 0;
const fateOf = (id) =>
  id % 101 === 0 || id % 1000 === 0 ? "bad" : id % 53 === 0 || id % 750 === 0 ? "once" : "good";
const jobOf = (id) => `${id} ${fateOf(id)} ${FILLER.slice(0, isLink(id) ? undefined : id % 100)}`;

/** The second half waits for the test, so that the publisher too is at work when the node dies. */
const PRODUCER = `#!/bin/sh
cat first-half
until [ -e go ]; do sleep 0.1; done
cat second-half
`;

const JOB = `#!/bin/sh
exec awk '{
  marker = "failed-" $1
  if ($2 == "bad") exit 1
  if ($2 == "once" && (getline seen < marker) < 0) { print "" > marker; exit 1 }
  print $1, length($0) >> ("done-" ENVIRON["WORKER"])
}'
`;

e2e("the manual's example takes 10,000 jobs through two workers while a node is killed", async (w) => {
  const brokers = await w.cluster();
  const manager = await w.jetstream();
  const PATH = w.pathWithCommand();
  Deno.chmodSync(w.file("bin/producer", PRODUCER), 0o755);
  Deno.chmodSync(w.file("job.sh", JOB), 0o755);
  w.file("first-half", IDS.slice(0, 5000).map((id) => `${jobOf(id)}\n`).join(""));
  w.file("second-half", IDS.slice(5000).map((id) => `${jobOf(id)}\n`).join(""));

  const [settings, ...commands] = EXAMPLE.map((line) =>
    line.replace(/nats:\/\/([abc]):4222/g, (_, host) => brokers["abc".indexOf(host)].url)
  );
  const shell = (lines, env) =>
    w.spawn("bash", ["-e", "-o", "pipefail", "-c", [settings, ...lines].join("\n")], {
      env: { PATH, NATS_URL: "nats://127.0.0.1:1", ...env },
    });
  const sender = shell(commands.slice(0, -1));
  w.defer(() => w.file("go", ""));
  const stream = () => manager.streams.info("JOBS");
  await sender.until(() => stream().then(({ state }) => state.messages === 5000, () => false));
  // By default, the five tries of a bad job take 75 seconds.
  const workers = ["a", "b"].map((WORKER) =>
    shell([`exec ${commands.at(-1)} --base-delay 100ms`], { WORKER })
  );

  const doneBy = (worker) => w.text(`done-${worker}`).split("\n").slice(0, -1);
  const consumer = () => patiently(() => manager.consumers.info("JOBS", "workers"));
  /** Waits for as long as jobs are being done. */
  async function working(condition) {
    const size = () => w.text("done-a").length + w.text("done-b").length;
    const said = () =>
      `progress. The workers said:\n${workers.map(({ stderr }) => stderr.slice(-1500)).join("\n")}`;
    while (!await condition()) {
      const before = size();
      await w.until(async () => {
        await new Promise((resolve) => setTimeout(resolve, 250));
        for (const { status, stderr } of workers) {
          assert.ok(!status, `a worker ended: ${stderr.slice(-1500)}`);
        }
        return size() > before || await condition();
      }, said);
    }
  }

  await working(() => doneBy("a").length >= 250 && doneBy("b").length >= 250);
  const victim = await leaderOf(brokers, stream);
  await moveLeader(manager, brokers, victim, "OBJ_payloads");
  await moveLeader(manager, brokers, victim, "JOBS", "workers");
  w.file("go", "");
  await sender.until(async () => (await stream()).state.messages > 5000);
  await victim.kill();
  const before = ["a", "b"].map((worker) => doneBy(worker).length);
  await sender.exits();
  await working(async () => {
    const { delivered, num_ack_pending } = await consumer();
    return delivered.stream_seq === IDS.length && num_ack_pending === 0;
  });
  for (const worker of workers) await worker.kill("SIGTERM").exits([0, 8]);

  assert.equal((await patiently(stream)).state.messages, IDS.length);
  assert.ok(
    doneBy("a").length > before[0] + 100 && doneBy("b").length > before[1] + 100,
    "a worker fell idle",
  );
  const bad = IDS.filter((id) => fateOf(id) === "bad");
  const good = IDS.filter((id) => fateOf(id) !== "bad").map((id) => `${id} ${jobOf(id).length}`);
  const done = new Set([...doneBy("a"), ...doneBy("b")]);
  assert.deepEqual(good.filter((job) => !done.has(job)), [], "jobs were lost");
  assert.equal(done.size, good.length);

  const dead = await shell(["natsbridge replay failed.jobs --format json"]).exits();
  const letters = new Map(
    dead.json.map(({ headers, payloads }) => [Number(headers["Natsbridge-Seq"]), payloads[0]]),
  );
  assert.deepEqual([...letters.keys()].sort((a, b) => a - b), bad);
  for (const [id, { data, transport }] of letters) {
    assert.ok(data === jobOf(id), `the dead letter of job ${id} differs`);
    assert.equal(transport, isLink(id) ? "link" : "direct");
  }
});

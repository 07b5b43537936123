// Three stages on three nodes, while workers, their commands and a node are killed.
import assert from "node:assert/strict";
import { leaderOf } from "../support/brokers.ts";
import { e2e } from "../support/world.ts";

const JOBS = 10_000;
const traceOf = (n) => `00-${String(n + 1).padStart(32, "0")}-b7ad6b7169203331-01`;
const isLinked = (n) => n % 500 === 7;
const isBad = (n) => n % 2500 === 1;

const WORKER = `import json, os, sys
open("worker.pid", "w").write(str(os.getpid()))
for line in sys.stdin:
    job = json.loads(line)
    payload = job["payloads"][0]
    text = open(payload["path"]).read() if "path" in payload else payload["data"]
    answer = {"error": "a bad job"} if text.startswith("bad") else {"data": text + "a"}
    print(json.dumps({"job": job["job"], **answer}), flush=True)
`;
/** It kills itself once in a thousand first deliveries. */
const COMMAND =
  `case $NATSBRIDGE_DELIVERIES.$NATSBRIDGE_SEQ in 1.*333) kill -9 $$ ;; esac; read -r text; printf %s "$text"`;

e2e("each of 10,000 jobs has exactly one result, or a dead letter", async (w) => {
  await w.serve("--no-broker");
  const brokers = await w.cluster();
  const manager = await w.jetstream();
  for (const name of ["in", "a", "b", "out", "dead"]) {
    await w.run(`stream add ${name} ${name} --replicas 3 --duplicate-window 1h`);
  }
  const textOf = (n) => isBad(n) ? `bad${n}` : `${n}:${"x".repeat(isLinked(n) ? 3000 : 0)}`;
  const { smartsend } = await import("../../src/mod.ts");
  const options = {
    nats_connection: manager.nc,
    fileserver_url: w.env.NATSBRIDGE_STORE,
    size_threshold: 2000,
  };
  for (let n = 0; n < JOBS; n++) {
    const own = { correlation_id: `c${n}`, headers: { traceparent: traceOf(n) } };
    await smartsend("in", [["job", textOf(n), "text"]], { ...options, ...own });
  }
  const count = (name) => manager.streams.info(name).then(({ state }) => state.messages, () => 0);
  await w.until(async () => await count("in") === JOBS);

  w.file("worker.py", WORKER);
  const shared =
    "--durable d --follow --ack-wait 3s --dead-letter dead --threshold 2000 --max-deliver 8 --max-delay 200ms";
  const stages = [
    ["replay", "in", "--to", "a", "--worker", "exec python3 worker.py"],
    ["replay", "a", "--to", "b", "--concurrency", "4", "--exec", `${COMMAND}b`],
    ["replay", "b", "--to", "out", "--concurrency", "4", "--exec", `${COMMAND}c`],
  ].map((args) => [...args, ...shared.split(" ")]);
  // A process that is killed outright leaves the folders of its commands.
  w.env.TMPDIR = Deno.makeTempDirSync({ dir: w.dir });
  const running = stages.map((args) => w.start(args));
  const reach = (name, least) =>
    w.until(
      async () => {
        const stopped = running.find(({ status }) => status);
        assert.equal(stopped?.stderr, undefined);
        return await count(name) >= least;
      },
      `${least} messages in ${name}`,
      300_000,
    );
  const restart = async (index) => {
    await running[index].kill().child.status;
    running[index] = w.start(stages[index]);
  };
  await reach("a", 500);
  Deno.kill(Number(w.text("worker.pid")), "SIGKILL");
  await reach("a", 1500);
  await restart(0);
  await reach("out", 2000);
  await restart(1);
  await reach("out", 3500);
  (await leaderOf(brokers, () => manager.streams.info("b"))).process.kill();
  await reach("out", 6000);
  await restart(2);
  const good = Array.from({ length: JOBS }, (_, n) => n).filter((n) => !isBad(n));
  await reach("out", good.length);
  await reach("dead", JOBS - good.length);
  for (const stage of running) await stage.kill("SIGTERM").exits([0, 8]);

  const results = (await w.run("replay out")).json
    .map(({ correlation_id, headers, payloads }) =>
      `${correlation_id} ${headers.traceparent} ${payloads[0].data}`
    );
  assert.deepEqual(results.sort(), good.map((n) => `c${n} ${traceOf(n)} ${textOf(n)}abc`).sort());
  assert.deepEqual((await w.run("replay dead --format lines")).lines.sort(), [
    "bad1",
    "bad2501",
    "bad5001",
    "bad7501",
  ]);
});

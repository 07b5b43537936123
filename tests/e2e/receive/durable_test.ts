import assert from "node:assert/strict";
import { numbers } from "../../support/data.ts";
import { e2e, exists } from "../../support/world.ts";

async function jobs(w, count) {
  await w.serve();
  await w.run("stream add JOBS jobs");
  await w.run("pub jobs --lines -J", { stdin: numbers(count) });
}

const worker = (
  exec,
  flags = "",
) => ["replay", "jobs", "--durable", "d", "--exec", exec, ...flags.split(" ").filter(Boolean)];
const done = (w) => w.text("done").split("\n").filter(Boolean).sort((a, b) => a - b).join(" ");

e2e("a durable resumes where it left off", async (w) => {
  await jobs(w, 1000);
  const next = async (flags) => (await w.run(`replay jobs --durable d --format lines ${flags}`)).stdout;
  assert.equal(await next("--from-seq 3 --count 2"), "3\n4\n");
  assert.equal(await next("--from-seq 3"), numbers(996, 5));
  assert.equal(await next("-q"), "");
  await w.run("pub jobs new -J");
  assert.equal(await next("-q"), "new\n");
  await w.run("replay other --stream JOBS --durable d", { code: 2, said: /reads jobs/ });
});

e2e("a durable says once what a pipe means for its messages, and nothing to a file", async (w) => {
  await jobs(w, 3);
  const piped = await w.shell("natsbridge replay jobs --durable a --format lines | cat");
  assert.match(piped.stderr, /^a message counts as done once it is written to the pipe.*--worker\n$/);
  assert.equal(piped.stdout, numbers(3));
  assert.equal((await w.shell("natsbridge replay jobs --durable b > saved")).stderr, "");
});

e2e("a worker killed in mid-message and restarted misses nothing", async (w) => {
  await jobs(w, 5);
  const hang = "n=$(cat); if [ $n = 3 ]; then echo $$ > stuck; exec sleep 600 2>&-; fi; echo $n >> done";
  const first = w.start(worker(hang, "--ack-wait 1s"), { env: { TMPDIR: w.dir } });
  await first.until(() => w.text("stuck"));
  await first.kill().child.status;
  Deno.kill(Number(w.text("stuck")), "SIGKILL");
  await w.run(worker("echo $(cat) >> done"));
  assert.equal(done(w), "1 2 3 4 5");
});

e2e("two workers share the work", async (w) => {
  await jobs(w, 20);
  // Neither can finish a message until the other has one too.
  const exec = (me, other) =>
    `touch ${me}; until [ -e ${other} ]; do sleep 0.01; done; echo $(cat) | tee -a done`;
  const both = await Promise.all([w.run(worker(exec("a", "b"))), w.run(worker(exec("b", "a")))]);
  assert.equal(done(w), numbers(20).trim().replaceAll("\n", " "));
  assert.ok(both.every(({ lines }) => lines.length > 0));
});

e2e("a handler slower than the ack wait is not run twice", async (w) => {
  await jobs(w, 1);
  const slow = worker("echo $(cat) >> done; sleep 3", "--ack-wait 1s");
  await Promise.all([w.run(slow), w.run(slow)]);
  assert.equal(done(w), "1");
});

e2e("a failing message is retried, then reported and published as a dead letter", async (w) => {
  await jobs(w, 3);
  await w.run("stream add DEAD dead");
  const exec = "n=$(cat); echo $n >> done; case $n in 1) [ $(grep -c 1 done) = 2 ] ;; 2) false ;; esac";
  const { stderr } = await w.run(worker(exec, "--max-deliver 3 --dead-letter dead"), { code: 8 });
  assert.equal(done(w), "1 1 2 2 2 3");
  assert.deepEqual(stderr.match(/^error.*/gm), [
    "error: message 2 on jobs: the command exited with status 1",
  ]);
  const { json } = await w.run("replay dead");
  assert.deepEqual(
    json.map((m) => [m.payloads[0].data, m.headers["Natsbridge-Seq"], m.headers["Natsbridge-Deliveries"]]),
    [["2", "2", "3"]],
  );
  await w.run(worker("false"));
  await w.run(worker("true", "--dead-letter jobs"), { code: 2, said: /its own dead letters/ });
});

e2e("what a closed stdout or a signal cut off is not acknowledged", async (w) => {
  await jobs(w, 2);
  const closed = w.start("replay jobs --durable d", { hold: true });
  await closed.closeStdout();
  await closed.exits();
  const stopped = w.start(worker("touch started; sleep 600", "--follow"));
  await stopped.until(() => exists(w.path("started")));
  await stopped.kill("SIGTERM").exits(143);
  assert.deepEqual((await w.run("replay jobs --durable d --format lines")).lines.sort(), ["1", "2"]);
});

e2e("--consume works through a work queue, several at a time", async (w) => {
  await w.serve();
  const { streams } = await w.jetstream();
  await streams.add({ name: "JOBS", subjects: ["jobs"], retention: "workqueue" });
  await w.run("pub jobs --lines -J", { stdin: numbers(12) });
  assert.equal((await w.run(worker("echo $(cat)", "--consume --concurrency 4"))).stdout, numbers(12));
  await w.until(async () => (await streams.info("JOBS")).state.messages === 0);
});

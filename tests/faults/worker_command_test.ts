// `--worker`, with workers that behave and workers that do not.
import assert from "node:assert/strict";
import { noise, numbers, sha256 } from "../support/data.ts";
import { e2e } from "../support/world.ts";

/** A worker in the shell. `body` has the job's number in `$job`, its text in `$text`, and `DONE` to answer. */
function worker(w, body) {
  w.file(
    "worker.sh",
    `echo start >> starts
    done_() { printf '{"job":%s%s}\\n' "$job" "\${1:+,$1}"; }
    while IFS= read -r line; do
      job=\${line#*:}; job=\${job%%,*}
      text=\${line##*'"data":"'}; text=\${text%%'"'*}
      ${body.replaceAll("DONE", "done_")}
    done`,
  );
  return ["--worker", "exec sh worker.sh"];
}

/** A stream of the jobs 1 to `count`. Gives what runs a durable on it, and what tells which jobs are not done. */
async function jobs(w, count) {
  await w.serve();
  await w.run("stream add S s dead");
  await w.run("pub s --lines -J", { stdin: numbers(count) });
  const durable = "replay s --durable d --max-deliver 2 --dead-letter dead --base-delay 1ms".split(" ");
  return {
    durable,
    dead: async () => (await w.run("replay dead --format lines")).lines,
    left: async () => (await w.run([...durable, "--format", "lines"])).lines.sort(),
  };
}

e2e("a worker is started once, and its results are printed and its other lines are its log", async (w) => {
  const { durable, left } = await jobs(w, 3);
  const body = `echo "stray $text"; echo '{"no":"job"}'; DONE '"data":{"n":'$text'.0}'; DONE; job=99; DONE`;
  const run = await w.run([...durable, ...worker(w, body)], {
    said: /stray 1[^]*answered job 99[^]*stray 3/,
  });
  assert.deepEqual(run.lines, ['{"n":1.0}', '{"n":2.0}', '{"n":3.0}']);
  assert.equal(w.text("starts"), "start\n");
  assert.deepEqual(await left(), []);
});

for (
  const [name, fault, said] of [
    ["crashes", "exit 3", /exited with status 3 before it answered/],
    ["reports an error", `DONE '"error":"no model"'; continue`, /reported failure: no model/],
    ["hangs", "sleep 60", /longer than --exec-timeout/],
    ["answers for another job only", "job=0; DONE; continue", /answered job 0[^]*--exec-timeout/],
    ["writes an endless line", "cat /dev/zero", /longer than the limit of 64 ?MiB/],
    ["closes its stdout", "exec sleep 60 >&-", /closed its stdout/],
    ["names files that are no list", `DONE '"files":"a"'; continue`, /not a list of paths/],
  ]
) {
  e2e(`a worker that ${name} fails only its own message`, async (w) => {
    const { durable, dead } = await jobs(w, 3);
    const flags = worker(w, `if [ $text = 2 ]; then ${fault}; fi; DONE '"data":"'$text'"'`);
    const timeout = /timeout/.test(said) ? ["--exec-timeout", "1s"] : [];
    assert.deepEqual((await w.run([...durable, ...flags, ...timeout], { code: 8, said })).lines, ["1", "3"]);
    assert.deepEqual(await dead(), ["2"]);
  });
}

e2e("a worker that cannot start uses up no message, and does not wait for one", async (w) => {
  const { durable, dead, left } = await jobs(w, 3);
  await w.run([...durable, "--worker", "./absent"], { code: 8, said: /was not found/ });
  await w.run([...durable, "--worker", "sleep 0.3; exit 1"], { code: 8, said: /cannot start/ });
  await w.run(["sub", "s", "--worker", "exit 1"], { code: 8, said: /cannot start/ });
  assert.deepEqual(await dead(), []);
  assert.deepEqual(await left(), ["1", "2", "3"]);
});

e2e("a worker that dies on every message is not started for ever", async (w) => {
  await jobs(w, 30);
  await w.run(["replay", "s", ...worker(w, "exit 1")], { code: 8, said: /10 messages in a row/ });
  assert.ok(w.text("starts").split("\n").length < 14);
});

e2e("a worker that never answers gets a notice, and its message is handed back at a signal", async (w) => {
  const { durable, left } = await jobs(w, 1);
  const run = w.start([...durable, ...worker(w, ":"), "--grace", "0"]);
  await run.until(() => /\{"job":1\}.*flush/.test(run.stderr));
  await run.kill("SIGTERM").exits(143);
  assert.deepEqual(await left(), ["1"]);
});

e2e("under reply, a worker gets a link as a file, and answers with data and files", async (w) => {
  await w.serve();
  const body = `case $line in *'"path":"'*) ;; *) DONE '"files":["absent"]'; continue ;; esac
    path=\${line##*'"path":"'}; cp "\${path%%'"'*}" copy; DONE '"data":"ok","files":["copy"]'`;
  await w.listen(["reply", "s", ...worker(w, body), "--concurrency", "2"]);
  w.file("big", noise(2e6));
  await w.run("request s small", { code: 8, said: /absent/ });
  await w.run("request s --file big --out in");
  assert.deepEqual([w.text("in/message"), sha256(w.read("in/copy"))], ["ok", sha256(w.read("big"))]);
  assert.equal(w.text("starts"), "start\nstart\n");
});

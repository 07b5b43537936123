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
    const timeout = /timeout/.test(said) ? ["--exec-timeout", "1s", "--start-timeout", "1s"] : [];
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

e2e("a line with any other key is the log, and a warning names its keys once", async (w) => {
  const { durable } = await jobs(w, 2);
  const body = `printf '%s\\n' "$line"; DONE '"level":"info"'; DONE '"data": {"a b": [1, "}, \\\\\\""]} '`;
  const run = await w.run([...durable, ...worker(w, body)], { said: /a line with .*"payloads"/ });
  assert.deepEqual(run.json, Array(2).fill({ "a b": [1, '}, \\"'] }));
  assert.equal(run.stderr.match(/a line with "level"/g).length, 1);
});

e2e("a worker that exits 0 after an answer is renewed, and no job loses a try", async (w) => {
  const { durable, dead } = await jobs(w, 5);
  // The second job of each process is read, and left unanswered.
  const flags = worker(w, `[ -n "$busy" ] && exit 0; busy=1; DONE '"data":"'$text'"'`);
  const all = ["1", "2", "3", "4", "5"];
  assert.deepEqual((await w.run([...durable, "--max-deliver", "1", ...flags])).lines, all);
  assert.deepEqual(await dead(), []);
  const sub = await w.listen(["sub", "live", "--count", "5", ...flags]);
  await w.run("pub live --lines", { stdin: numbers(5) });
  assert.deepEqual((await sub.exits()).lines, all);
  await w.listen(["reply", "ask", ...flags]);
  for (const text of ["a", "b"]) assert.equal((await w.run(`request ask ${text} --format raw`)).stdout, text);
});

e2e("a job on which every process exits 0 fails", async (w) => {
  const { durable, dead } = await jobs(w, 3);
  const flags = worker(w, "[ $text = 2 ] && exit 0; DONE");
  await w.run([...durable, ...flags], { code: 8, said: /status 0 before it answered/ });
  assert.deepEqual(await dead(), ["2"]);
});

e2e("a worker that has answered is started again, however many jobs it dies on", async (w) => {
  await jobs(w, 12);
  const flags = worker(w, `case $text in 1 | 12) DONE '"data":"'$text'"' ;; *) exit 1 ;; esac`);
  assert.deepEqual((await w.run(["replay", "s", ...flags], { code: 8 })).lines, ["1", "12"]);
});

e2e("loading does not count against --exec-timeout, so a stuck job fails alone", async (w) => {
  const { durable, dead } = await jobs(w, 3);
  worker(w, `[ $text = 2 ] && sleep 60; DONE '"data":"'$text'"'`);
  const flags = ["--worker", "sleep 1.5; exec sh worker.sh", "--exec-timeout", "1s", "--max-deliver", "1"];
  assert.deepEqual((await w.run([...durable, ...flags], { code: 8 })).lines, ["1", "3"]);
  assert.deepEqual(await dead(), ["2"]);
});

e2e("a payload has the same shape in the message, as a link, and wrapped", async (w) => {
  await w.serve();
  await w.run("stream add S s");
  w.file("t", "a".repeat(500));
  w.file("d", JSON.stringify({ a: "a".repeat(500) }));
  w.file("b", new Uint8Array(500));
  const pub = "pub s -J --file t --file d --file b --type t=text --type d=dictionary --type b=binary";
  for (const flags of ["", " --threshold 1", " --compress"]) await w.run(pub + flags);
  const flags = worker(w, `printf '%s\\n' "$line" >> lines; DONE`);
  const shapes = async (...more) => {
    w.file("lines", "");
    await w.run(["replay", "s", ...flags, ...more]);
    const lines = w.text("lines").trim().split("\n").map((line) => JSON.parse(line));
    return lines.map(({ payloads }) =>
      payloads.map((one) => ["data", "path"].filter((key) => key in one).join("+"))
    );
  };
  const direct = ["data", "data", "data+path"];
  assert.deepEqual(await shapes(), [direct, ["data+path", "data+path", "path"], direct]);
  assert.equal(JSON.parse(w.text("lines").split("\n")[1]).payloads[1].data.a, "a".repeat(500));
  assert.deepEqual((await shapes("--max-inline", "100"))[1], ["path", "path", "path"]);
});

e2e(
  "an answer's NaN and Infinity are sent as they are, and its text is still checked as --type",
  async (w) => {
    await w.serve();
    await w.listen(["reply", "s", ...worker(w, `DONE '"data": [NaN, -Infinity, 9007199254740993]'`)]);
    assert.equal((await w.run("request s a --format raw")).stdout, "[NaN,-Infinity,9007199254740993]");
    await w.listen(["reply", "t", "--type", "dictionary", ...worker(w, `DONE '"data":"words"'`)]);
    await w.run("request t a", { code: 8, said: /invalid JSON/ });
  },
);

e2e("a result's folder is sent, and what is no file or folder fails the job", async (w) => {
  await w.serve();
  const leave = "case $1 in folder) mkdir o; echo hi > o/f ;; pipe) mkfifo o ;; link) ln -s absent o ;; esac";
  w.file("leave.sh", leave);
  const exec = `cd "$NATSBRIDGE_REPLY_DIR" && sh ${w.path("leave.sh")} $(cat)`;
  await w.listen(["reply", "exec", "--exec", exec]);
  await w.listen(["reply", "worker", ...worker(w, `rm -rf o; sh leave.sh $text; DONE '"files":["o"]'`)]);
  for (const subject of ["exec", "worker"]) {
    await w.run(`request ${subject} pipe`, { code: 8, said: /no file or folder/ });
    await w.run(`request ${subject} link`, { code: 8 });
    await w.run(`request ${subject} folder --out ${subject} --unpack`);
    assert.equal(w.text(`${subject}/o/f`), "hi\n");
  }
});

e2e("status 65, retry false, and files that go nowhere each make a letter at once", async (w) => {
  const { dead } = await jobs(w, 1);
  const answers = ['"error":"bad","retry":false', '"retry":false', '"files":["worker.sh"]'];
  const durable = (name) => `replay s --durable ${name} --dead-letter dead --base-delay 1ms`.split(" ");
  await w.run([...durable("e"), "--exec", "echo >> tries; exit 65"], { code: 8 });
  for (const [index, answer] of answers.entries()) {
    await w.run([...durable(`w${index}`), ...worker(w, `echo >> tries; DONE '${answer}'`)], { code: 8 });
  }
  assert.equal(w.text("tries"), "\n".repeat(4));
  assert.deepEqual(await dead(), Array(4).fill("1"));
});

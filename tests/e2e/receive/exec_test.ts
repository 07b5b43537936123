// How commands are ended: time limits, signals, what they leave behind, and those that cannot be run.
import assert from "node:assert/strict";
import { direct, line, numbers } from "../../support/data.ts";
import { e2e, exists, isAlive, LINUX_ONLY } from "../../support/world.ts";

const messages = (...texts) => texts.map((text) => line([direct("n", text)])).join("");
const waitFor = (file) => `until [ -e ${file} ]; do sleep 0.02; done`;
const worker = (name, exec, ...flags) => ["replay", "jobs", "--durable", name, "--exec", exec, ...flags];
const left = async (w, name) => (await w.run(`replay jobs --durable ${name} --format lines`)).lines.sort();

async function jobs(w, count) {
  await w.broker();
  await w.run("stream add JOBS jobs");
  await w.run("pub jobs --lines -J", { stdin: numbers(count) });
}

/** Writes a script, and gives a command in which the shell stays above it. */
function script(w, name, body) {
  Deno.chmodSync(w.file(name, `#!/bin/sh\n${body}\n`), 0o755);
  return `./${name}; exit $?`;
}

e2e("--exec-timeout ends a command and its children, and is a failure like any other", async (w) => {
  await jobs(w, 1);
  await w.run("stream add DEAD dead");
  const said = /ran longer than --exec-timeout 1s/;
  const limit = ["--exec-timeout", "1s"];
  const stubborn = "trap '' TERM; sleep 600 & echo $! > pid; wait";
  const pleased = "trap 'exit 0' TERM; sleep 600 & wait";
  const reply = await w.listen(["reply", "s", "--exec", "sleep 600", ...limit, "--count", "2"]);
  await Promise.all([
    w.run(["decode", "--exec", stubborn, ...limit], { stdin: messages("a"), code: 8, said }),
    w.run(["decode", "--exec", "exec >&-; sleep 600", ...limit], { stdin: messages("a"), code: 8, said }),
    w.run(worker("d", pleased, ...limit, "--max-deliver", "1", "--dead-letter", "dead"), { code: 8, said }),
    w.run("request s a --timeout 60s", { code: 8, said }),
    w.run("request s b --timeout 60s", { code: 8, said }),
    w.run("decode --exec-timeout 1s", { code: 2, said: /needs --exec/ }),
  ]);
  await reply.exits(8);
  await w.until(() => !isAlive(Number(w.text("pid"))));
  assert.equal((await w.run("replay dead --format lines")).stdout, "1\n");
});

e2e("a message is done when its command exits, whatever still holds its stdout", async (w) => {
  await w.broker();
  const exec = "sleep 600 & echo $! >> pids; head -c 300000 /dev/zero; cat";
  const reply = await w.listen(["reply", "s", "--exec", exec, "--count", "2", "--grace", "0"]);
  for (const text of ["a", "b"]) {
    const { stdout } = await w.run(`request s ${text} --format raw --timeout 60s`);
    assert.ok(stdout === "\0".repeat(300_000) + text);
  }
  await reply.exits(0, /holds its stdout/);
  const decode = (exec) => w.run(["decode", "--exec", exec, "--grace", "0"], { stdin: messages("a") });
  const [quiet] = await Promise.all([
    decode(exec),
    decode("yes &"),
    decode("while echo tick; do sleep 0.01; done &"),
    decode("sleep 600 >/dev/null 2>&1 & echo $! > daemon"),
  ]);
  w.defer(() => Deno.kill(Number(w.text("daemon")), "SIGKILL"));
  assert.equal(quiet.bytes.length, 300_001);
  assert.ok(isAlive(Number(w.text("daemon"))));
  await w.until(() => !w.text("pids").trim().split("\n").some(isAlive));
});

e2e("within --grace running work finishes and is acknowledged, and no more is started", async (w) => {
  await jobs(w, 3);
  const exec = (name) => `touch ${name}; ${waitFor("go")}; sleep 2.5; cat`;
  const durable = w.start(worker("d", exec("a"), "--follow", "--grace", "10m"));
  const decode = w.start(["decode", "--exec", exec("b"), "--grace", "10m"], { stdin: messages("1", "2") });
  await w.until(() => exists(w.path("a")) && exists(w.path("b")));
  for (const process of [durable, decode]) process.kill("SIGTERM");
  w.file("go", "");
  assert.equal((await durable.exits(0)).stdout, "1");
  assert.equal((await decode.exits(143)).stdout, "1");
  assert.deepEqual(await left(w, "d"), ["2", "3"]);
});

e2e(
  "after --grace a script gets one SIGTERM and time for its trap, and its message comes again",
  async (w) => {
    await jobs(w, 3);
    const exec = script(
      w,
      "job.sh",
      `n=$(cat); if [ $n != 1 ]; then echo $n; touch done$n; exit; fi
    trap 'echo TERM >> signals' TERM; touch started
    ${waitFor("signals")}; sleep 0.5; echo cleaned`,
    );
    const process = w.start(worker("d", exec, "--follow", "--grace", "0", "--concurrency", "2"));
    // With one free place, the third job starts only once the second is over.
    await process.until(() => exists(w.path("started")) && exists(w.path("done3")));
    await process.kill("SIGTERM").exits(143);
    assert.equal(w.text("signals"), "TERM\n");
    assert.match(process.stdout, /^cleaned\n2\n/);
    assert.deepEqual((await left(w, "d")).filter((n) => n !== "3"), ["1"]);
  },
);

e2e("a second signal skips the grace, and a third the trap", async (w) => {
  const exec = script(w, "job.sh", "trap 'touch trapped' TERM; echo $$ > pid; while :; do sleep 0.05; done");
  const process = w.start(["decode", "--exec", exec, "--grace", "10m"], { stdin: messages("a") });
  await process.until(() => w.text("pid"));
  await process.kill("SIGINT").kill("SIGTERM").until(() => exists(w.path("trapped")));
  await process.kill("SIGINT").exits([130, 143]);
  await w.until(() => !isAlive(Number(w.text("pid"))));
});

e2e("a command that cannot be run stops a worker, which gives up nothing", async (w) => {
  await jobs(w, 3);
  await w.run("stream add DEAD dead");
  w.file("plain.sh", "true");
  const flags = ["--max-deliver", "1", "--dead-letter", "dead"];
  const stops = async (name, exec, said, ...more) => {
    await w.run(worker(name, exec, "--follow", ...flags, ...more), { code: 8, said });
    assert.deepEqual(await left(w, name), ["1", "2", "3"]);
  };
  await Promise.all([
    stops("a", "true; ./typo.sh", /status 127, before any job had succeeded/),
    stops("b", "true; ./plain.sh", /status 126, before/, "--concurrency", "3"),
  ]);
  assert.equal((await w.run("replay dead")).stdout, "");
  // These use up not even the one try.
  await w.run(worker("e", "./typo.sh -v", ...flags), {
    code: 8,
    said: /typo.sh" was not found \(status 127/,
  });
  await w.run(worker("e", "./plain.sh", ...flags), { code: 8, said: /not executable \(status 126/ });
  await w.run(worker("e", "no-such-program", ...flags), { code: 8, said: /was not found/ });
  assert.equal((await w.run(worker("e", "cat", ...flags))).stdout, "123");
  await w.run(worker("c", "[ $(cat) != 2 ] || exit 127", ...flags), { code: 8 });
  assert.equal((await w.run("replay dead --format lines")).stdout, "2\n");
});

e2e("a one-shot link in a stream gets a notice", async (w) => {
  await w.serve();
  await w.run("stream add JOBS jobs");
  await w.run("pub jobs a -J --one-shot", { said: /--one-shot.*spent/ });
});

e2e("a command starts and ends in the same way, whether or not its input fits a pipe", async (w) => {
  const probe = script(
    w,
    "probe",
    `[ -p /dev/stdin ] && [ -p /dev/stdout ] && kill -0 -$PPID && cmp - "$NATSBRIDGE_DIR/n" || exit 1
    env | sed 's/natsbridge-[^/]*//; /^NATSBRIDGE_.*_ID=/d' | sort
    pwd; umask; ls /dev/fd/
    { yes; echo "yes: $?" >&3; } 3>&2 | head -1`,
  );
  const outcomes = (size) =>
    Promise.all([[probe, 0], ["exit 3", 8], ["kill -USR1 $$", 8]].map(async ([command, code]) => {
      const env = { NATSBRIDGE_SUBJECT: "the parent's", OTHER: "é=\n" };
      const stdin = messages("x".repeat(size));
      const { stdout, stderr } = await w.run(["decode", "--exec", command], { stdin, code, env });
      return [stdout, stderr.replace(/.*the command/, "")];
    }));
  const [large, ...small] = await Promise.all([65_537, 65_536, 0].map(outcomes));
  assert.match(large.join(), /OTHER=é=.*yes: 141.*status 3.*SIGUSR1/s);
  for (const outcome of small) assert.deepEqual(outcome, large);
});

e2e("each command has a clean folder, whatever the command before it did to its own", async (w) => {
  w.file("mine/kept", "kept");
  w.file(
    "stay.sh",
    'touch "$1/left"; until [ -e "$1/go" ]; do sleep 0.01; done; cat n > "$1/seen"; touch late "$1/done"',
  );
  const acts = [
    "true",
    'mkdir "$D/sub"; touch "$D/sub/file" "$D/.hidden"',
    'chmod 777 "$D"',
    'rm -r "$D"; ln -s "$PWD/mine" "$D"',
    'rm -r "$D" "$NATSBRIDGE_ENVELOPE"',
    // This process leaves the command's group, stays in the folder, and uses it while the next command runs.
    `H=$PWD; cd "$D"; setsid sh "$H/stay.sh" "$H" >/dev/null 2>&1 &
    until [ -e "$H/left" ]; do sleep 0.01; done`,
    'touch go; until [ -e done ]; do sleep 0.01; done; [ ! -e "$D/late" ] && [ ! -s seen ]',
    "true",
  ];
  const command = `export D=$NATSBRIDGE_DIR
    [ ! -e "$(cat last 2>/dev/null)" ] || exit 1
    echo "$D" > last
    echo $(ls -A "$D") $(ls -ld "$D" | cut -c1-10) $(ls -l "$NATSBRIDGE_ENVELOPE" | cut -c1-10)
    sh`;
  const { lines } = await w.run(["decode", "--exec", command], { stdin: messages(...acts) });
  assert.deepEqual(lines, acts.map(() => "n drwx------ -rw-------"));
  assert.deepEqual(w.list("mine"), ["kept"]);
}, LINUX_ONLY);

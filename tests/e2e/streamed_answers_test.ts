// `request --stream`, and what a failure keeps. The slow cases are in tests/faults/streamed_answers_test.ts.
import assert from "node:assert/strict";
import { smartreply, smartrequest, smartrequest_stream } from "../../src/mod.ts";
import { logIn, user } from "../support/brokers.ts";
import { direct, envelope, noise, sha256 } from "../support/data.ts";
import {
  ENDLESS,
  followTokens,
  responder,
  streaming,
  tidy,
  TOKENS,
  watchAll,
  WORKER,
} from "../support/streamed.ts";
import { NEEDS_TERMINAL, onTerminal } from "../support/terminal.ts";
import { exists, isAlive } from "../support/world.ts";

const NEEDS_PYTHON = {
  ignore: !new Deno.Command("sh", { args: ["-c", "python3 --version"] }).outputSync().success,
};
const FAILING = 'cat log; echo 2 failed > "$NATSBRIDGE_REPLY_DIR/report.txt"; exit 3';
const text = (data) => [["t", data, "text"]];

tidy("a command's tokens come one by one, and its files at the end", async (w) => {
  await w.broker();
  await responder(w, `${TOKENS}; echo ok > "$NATSBRIDGE_REPLY_DIR/report"`);
  const request = w.start("request s go --stream --out out --exit-status --timeout 60s");
  await followTokens(w, () => request.stdout);
  await request.exits();
  assert.deepEqual([request.stdout, request.stderr, w.list("out")], ["abc", "", ["report"]]);
  const unsaved = await w.run("request s go --stream --format json", { said: /"report" is left out/ });
  assert.equal(unsaved.stdout, "abc");
  assert.match(unsaved.stderr, /--format has no effect with --stream/);
});

tidy("a worker streams, is cancelled, and serves the next job", async (w) => {
  await w.serve();
  w.file("worker.py", WORKER);
  const reply = await w.listen(["reply", "s", "--worker", "python3 worker.py"]);
  const tokens = w.start("request s tokens --stream --timeout 60s");
  await followTokens(w, () => tokens.stdout);
  assert.equal((await tokens.exits()).stdout, "abc");

  const endless = await streaming(w, "endless");
  await endless.kill("SIGINT").exits(130);
  await w.until(() => !isAlive(endless.stdout.split(" ")[0]));
  assert.equal((await w.run("request s next --stream")).stdout, "log done");
  assert.equal((await w.run("request s next --format raw")).stdout, "log done");
  assert.match(reply.stderr, /^[^\n]*was cancelled[^\n]*\n$/);

  assert.equal((await w.run("request s retire --stream", { code: 8 })).stdout, "log ");
  await w.run("request s wrong --stream --timeout 60s", { code: 8, said: /output is not a string/ });
  await w.run("request s fail --out out --exit-status --timeout 60s", { code: 8, said: /failure: no/ });
  assert.deepEqual([w.text("out/output"), w.text("out/worker.py")], ["log ", WORKER]);
  const { stdout: stdin } = await w.run("pub s next --no-publish");
  assert.equal((await w.run(["decode", "--worker", "python3 worker.py"], { stdin })).stdout, "log done\n");
}, NEEDS_PYTHON);

tidy("the library streams to the command, and from it", async (w) => {
  await w.serve();
  const options = { broker_url: w.env.NATS_URL, fileserver_url: w.env.NATSBRIDGE_STORE, timeout: 60_000 };
  let cancelled = false;
  const handler = async ({ payloads: [{ data }] }, { output, signal }) => {
    signal.addEventListener("abort", () => cancelled = true);
    for (const token of "abc") {
      await output(token);
      if (data === "tokens") await w.until(() => exists(w.path(`seen-${token}`)));
    }
    if (data === "endless") await w.until(() => signal.aborted);
    if (data === "fail") throw new Error("no");
    return data === "both" ? text("!") : [];
  };
  const service = await smartreply("s", handler, { ...options, on_error() {} });
  w.defer(() => service.close());
  const request = w.start("request s tokens --stream --timeout 60s");
  await followTokens(w, () => request.stdout);
  await request.exits();
  assert.equal((await w.run("request s both --format raw")).stdout, "abc!");
  assert.equal((await w.run("request s fail --format raw", { code: 8 })).stdout, "abc");
  assert.equal((await w.run("request s fail --stream", { code: 8 })).stdout, "abc");
  const unread = smartrequest_stream("s", text("both"), options);
  assert.equal((await unread.answer()).payloads[0].data, "!");
  await assert.rejects(Array.fromAsync(unread), /has dropped/);
  assert.equal(cancelled, false);
  const left = smartrequest_stream("s", text("endless"), options);
  for await (const _ of left) break;
  await w.until(() => cancelled);
  await assert.rejects(left.answer(), { kind: "interrupted" });
  await assert.rejects(smartrequest_stream("nobody", [], options).answer(), { kind: "no-responders" });

  w.file("log", "the log");
  await w.listen(["reply", "ci", "--exec", FAILING]);
  const failed = await smartrequest("ci", [], options).catch((error) => error);
  assert.equal(failed.answer.metadata.exit_code, 3);
  const values = await Promise.all(failed.answer.payloads.slice(1, 2).map((payload) => payload.value()));
  assert.deepEqual(values, ["the log"]);
  await assert.rejects(Array.fromAsync(smartrequest_stream("ci", [], options)), { kind: "handler" });
});

tidy("a failure keeps its output, of any size, and its exit code", async (w) => {
  await w.serve();
  await responder(w, FAILING, "--type", "dictionary");
  for (const log of [noise(10), noise(5_000_000)]) {
    w.file("log", log);
    const out = w.unique("out");
    await w.run(`request s go --out ${out} --timeout 60s`, { code: 8, said: /status 3/ });
    assert.deepEqual(w.list(out), ["message", "report.txt"]);
    assert.equal(sha256(w.read(`${out}/message`)), sha256(log));
    const streamed = await w.run(`request s go --stream --exit-status --out ${out}/s`, { code: 3 });
    assert.deepEqual([sha256(streamed.bytes), w.list(`${out}/s`)], [sha256(log), ["report.txt"]]);
  }
  const [nack] = (await w.run("request s go --no-fetch --exit-status --timeout 60s", { code: 3 })).json;
  assert.deepEqual(nack.metadata, { exit_code: 3 });
  assert.deepEqual(nack.payloads.map((p) => `${p.dataname} ${p.transport}`), [
    "error direct",
    "message link",
    "report.txt direct",
  ]);

  await w.listen(["reply", "far", "--exec", FAILING, "--store", "http://127.0.0.1:1", "--max-retries", "0"]);
  await w.run("request far go --exit-status --timeout 60s", { code: 3, said: /output could not be sent/ });
  await w.listen(["reply", "slow", "--exec", "printf half; sleep 600", "--exec-timeout", "1s"]);
  const late = await w.run("request slow go --format raw --exit-status --timeout 60s", { code: 8 });
  assert.equal(late.stdout, "half");
});

tidy("an interrupted or killed requester ends its command, and a queued one's never starts", async (w) => {
  await w.broker();
  const reply = await responder(w, `cat >> ran; ${ENDLESS}`, "--count", "4");
  for (const signal of ["SIGINT", "SIGKILL"]) {
    const running = await streaming(w, "1");
    const pids = w.text("pids").trim().split(" ");
    // The second request has been accepted, and waits, once its responder sends heartbeats for it.
    const seen = await watchAll(w);
    const queued = w.start("request s 2 --stream --timeout 60s");
    const replyOf = () => seen.find(({ subject }) => subject === "s")?.reply;
    await w.until(() => seen.some(({ subject, type }) => subject.startsWith(replyOf()) && type === 4));
    await seen.client.close();
    await queued.kill(signal).child.status;
    await running.kill(signal).child.status;
    await w.until(() => !pids.some(isAlive));
  }
  await reply.exits(0, /was cancelled/);
  assert.equal(w.text("ran"), "11");
});

tidy("a busy responder is waited for past --timeout, and a killed one is exit 4", async (w) => {
  await w.broker();
  const reply = await responder(w, "cat; until [ -e go ]; do sleep 0.05; done");
  const first = await streaming(w, "1");
  const seen = await watchAll(w);
  const second = w.start("request s 2 --stream --timeout 2s");
  const replyOf = () => seen.find(({ subject }) => subject === "s")?.reply;
  await second.until(() => seen.filter(({ subject }) => subject.startsWith(replyOf())).length > 3);
  await seen.client.close();
  w.file("go", "");
  assert.deepEqual([(await first.exits()).stdout, (await second.exits()).stdout], ["1", "2"]);
  await reply.kill("SIGTERM").exits();

  const doomed = await w.listen("reply s --exec yes", { env: { TMPDIR: w.dir } });
  const request = w.start("request s go --stream --timeout 10m", { hold: true });
  await request.read(() => doomed.kill());
  await request.exits(4, /cut short: the responder has gone/);
});

tidy("a reader that leaves cancels the work, and is not exit 0", async (w) => {
  await w.broker();
  await responder(w, "echo $$ > pid; while sleep 0.05; do echo line; done");
  await w.shell("natsbridge request s go --stream | head -n 1", { code: 1, said: /stdout was closed/ });
  await w.until(() => !isAlive(w.text("pid")));
});

tidy("a responder that cannot stream answers in one piece", async (w) => {
  const users = [
    user("all"),
    user("once", { subscribe: ["once", "_INBOX.>"], allow_responses: true }),
    user("deaf", { subscribe: ["deaf"] }),
    user("mute", { publish: ["s"] }),
  ];
  await w.broker({ authorization: { users } });
  for (const name of ["once", "deaf"]) {
    logIn(w, name);
    const reply = await w.listen(`reply ${name} --exec cat --count 2`);
    logIn(w, "all");
    for (const word of ["one", "two"]) {
      assert.equal((await w.run(`request ${name} ${word} --stream --timeout 60s`)).stdout, word);
    }
    await reply.exits(0, /answered in one piece/);
  }
  const reply = await responder(w, "touch ran");
  logIn(w, "mute");
  await w.run("request s go --stream", { code: 3, said: /may not publish to "_INBOX/ });
  logIn(w, "deaf");
  await w.run("request s go --stream", { code: 3, said: /may not subscribe to "_INBOX/ });
  reply.kill();
  assert.ok(!exists(w.path("ran")));
});

tidy("of several responders one streams, and one that --match rules out stands back", async (w) => {
  await w.broker();
  for (const name of ["a", "b"]) {
    await responder(
      w,
      `printf ${name}; printf ${name} >> ran`,
      "--queue",
      name,
      "--match",
      "msg_purpose=chat",
    );
  }
  await responder(w, "printf c", "--queue", "c", "--match", "msg_purpose=c");
  assert.equal((await w.run("request s go --stream")).stdout, w.text("ran"));
  assert.equal((await w.run("request s go --stream --purpose c")).stdout, "c");
  await w.run("request s go --stream --purpose none --timeout 200ms", { code: 4 });
  assert.equal(w.text("ran").length, 1);
});

tidy("an encrypted exchange puts no output in frames or in a NACK, and can be cancelled", async (w) => {
  await w.serve();
  const [key] = (await w.run("keygen -o key")).lines;
  const command =
    `word=$(cat); printf %s "$word"; [ $word != endless ] || { ${ENDLESS}; }; [ $word = top-secret ]`;
  await responder(w, command, "--identity", "key", "--encrypt-to", key);
  await w.listen("reply clear --exec cat --identity key --allow-cleartext");
  const seen = await watchAll(w);
  const flags = `--stream --identity key --encrypt-to ${key} --timeout 60s`;
  assert.equal((await w.run(`request s top-secret ${flags}`)).stdout, "top-secret");
  assert.equal(
    (await w.run(`request s bad-secret ${flags} --exit-status`, { code: 1 })).stdout,
    "bad-secret",
  );
  assert.equal((await w.run("request s top-secret --stream --identity key")).stdout, "top-secret");
  assert.equal((await w.run(`request clear word ${flags}`)).stdout, "word");
  await seen.client.flush();
  assert.deepEqual([1, 3].map((wanted) => seen.filter(({ type }) => type === wanted).length), [4, 0]);
  assert.ok(!seen.some(({ text }) => text.includes(btoa("bad-secret"))));
  await seen.client.close();
  const endless = w.start(`request s endless ${flags}`);
  await endless.until(() => w.text("pids").endsWith("\n"));
  await endless.kill("SIGINT").exits(130);
  await w.until(() => !w.text("pids").trim().split(" ").some(isAlive));
});

tidy(
  "frames go only below a reply subject that may be answered, and only one before an accept",
  async (w) => {
    await w.broker();
    await w.listen(["reply", "s.>", "--exec", "echo ran >> ran", "--concurrency", "4"]);
    const seen = await watchAll(w);
    for (const subject of ["$SYS.x", "s.loop", "other"]) {
      seen.client.publish("s.a", JSON.stringify(envelope([direct("a", "x")])), {
        reply: `${subject}.natsbridge-stream`,
      });
    }
    const open = await w.until(() => seen.find(({ type }) => type === 1));
    assert.match(open.subject, /^other\.natsbridge-stream\.frames\.[0-9a-f]{16}$/);
    // A frame for an unknown stream is not answered on a subject of its sender's choosing either.
    const id = "0".repeat(16);
    seen.client.publish(open.reply.slice(0, -16) + id, new Uint8Array(17).fill(4), {
      reply: `elsewhere.${id}`,
    });
    await w.until(() => w.text("ran") === "ran\nran\n");
    const last = await seen.client.request("s.a", "last", { timeout: 60_000 });
    const published = seen.filter(({ subject }) => !subject.startsWith("_INBOX.") && subject !== "s.a");
    assert.deepEqual([published.map(({ subject }) => subject), last.string()], [[open.subject], ""]);
  },
);

tidy("streamed bytes stay text on a terminal", async (w) => {
  await w.broker();
  await responder(w, "printf '\\033]0;title\\007\\303'; sleep 0.1; printf '\\251'");
  const { stdout } = await onTerminal(w, "natsbridge request s go --stream").exits();
  assert.equal(stdout, "\\u001b]0;title\\u0007é");
}, NEEDS_TERMINAL);

tidy("what cannot go with --stream or --service-version is refused", async (w) => {
  const refused = [
    "--replies 2",
    "--replies 0",
    "--count 2",
    "--reply-to r",
    "--exec cat",
    "--match subject=s",
  ];
  await Promise.all([
    ...refused.map((flags) => w.run(`request s go --stream ${flags}`, { code: 2, said: /--stream/ })),
    w.run("reply s ok --service-version 1.2.3", { code: 2, said: /needs --service/ }),
    w.run("reply s ok --service n --service-version v1", { code: 2, said: /semantic version/ }),
  ]);
  await w.broker();
  await w.listen("reply s ok --service n --service-version 1.4.0-rc.1");
  const ping = await (await w.client()).request("$SRV.PING.n", "", { timeout: 60_000 });
  assert.equal(ping.json().version, "1.4.0-rc.1");
  const plain = await w.run("request s go --stream --plain --exit-status", {
    said: /--exit-status has no effect/,
  });
  assert.equal(plain.stdout, "ok");
});

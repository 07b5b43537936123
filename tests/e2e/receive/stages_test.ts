// `--to`, and what else a chain of workers needs.
import assert from "node:assert/strict";
import { noise } from "../../support/data.ts";
import { e2e } from "../../support/world.ts";

const TRACE = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";

e2e("a result keeps the input's ids and trace, and is nothing if it is empty", async (w) => {
  await w.serve();
  await w.run("stream add S in out --duplicate-window 1h");
  assert.equal((await (await w.jetstream()).streams.info("S")).config.duplicate_window, 3600e9);
  await w.run(`pub in 1 -J --correlation-id c --msg-id m --meta site=a -H traceparent:${TRACE}`);
  await w.run("pub in skip -J");
  const command =
    `grep -q skip || echo "[\\"$NATSBRIDGE_STREAM\\", $NATSBRIDGE_SEQ, $NATSBRIDGE_DELIVERIES]"`;
  const stage = ["replay", "in", "--exec", command, "--to", "out", "--type", "dictionary"];
  assert.equal((await w.run([...stage, "--durable", "d"])).stdout, "");
  const results = (await w.run("replay out")).json;
  assert.deepEqual(
    results.map((
      m,
    ) => [m.correlation_id, m.reply_to_msg_id, m.metadata, m.headers.traceparent, m.payloads[0].data]),
    [["c", "m", { site: "a" }, TRACE, ["S", 1, 1]]],
  );
});

e2e("a stage refuses to start with no stream for its results, or if it would read them", async (w) => {
  await w.serve();
  await w.run("stream add S in.>");
  await w.run("replay in.a --durable d --to out", { code: 3, said: /no stream holds the subject "out"/ });
  assert.equal((await w.run("durable ls S")).stdout, "");
  for (const command of ["replay in.> --to in.b", "sub in.* --to in.b", "kv watch b --to $KV.b.k"]) {
    await w.run(command, { code: 2, said: /its own results/ });
  }
});

e2e("a job whose result the stream refuses is not acknowledged", async (w) => {
  await w.serve();
  await w.run("stream add IN in");
  await w.run("stream add OUT out --max-msgs 1 --discard new");
  await w.run("pub in --lines -J", { stdin: "a\nb\n" });
  await w.run("replay in --durable d --exec cat --to out", { code: 3, said: /maximum messages/ });
  assert.deepEqual((await w.run("replay in --durable d --format lines", { said: /--worker/ })).lines, ["b"]);
});

e2e("with no command the message is forwarded, and its link is not fetched", async (w) => {
  await w.serve();
  await w.run("stream add S in out some");
  w.file("big", noise(2e6));
  await w.run("pub in -J note --file big --one-shot -H X-Site:a");
  await w.run("replay in --to out");
  await w.run("replay in --to some --select message");
  const wire = async (subject) => (await w.run(`replay ${subject} --format wire`)).stdout;
  assert.equal(await wire("out"), await wire("in"));
  assert.deepEqual((await w.run("replay some")).json[0].payloads.map(({ data }) => data), ["note"]);
  assert.equal((await w.run("replay out --out in")).json[0].headers["X-Site"], "a");

  const last = await w.listen("sub last --count 2 --format lines");
  await w.listen(["sub", "live", "--exec", "tr a-z A-Z", "--to", "last"]);
  await w.run("pub live hi");
  await last.until(() => last.lines.length === 1);
  await w.run("kv put b k value");
  await w.run("kv watch b --count 1 --to last");
  assert.deepEqual((await last.exits()).lines, ["HI", "value"]);
});

e2e("a trace passes through --exec, a request that it makes, and the answer", async (w) => {
  await w.serve();
  await w.listen("reply inner ok");
  const command = `echo "$TRACEPARENT"; natsbridge request inner hi`;
  const sub = await w.listen(["sub", "s", "--count", "1", "--exec", command], {
    env: { PATH: w.pathWithCommand() },
  });
  await w.run(`pub s hi -H Traceparent:${TRACE}`);
  const [variable, answer] = (await sub.exits()).lines;
  assert.deepEqual([variable, JSON.parse(answer).headers.traceparent], [TRACE, TRACE]);
});

e2e("--match looks at headers, and into dictionaries that are direct, compressed or bare", async (w) => {
  await w.serve();
  await w.run("stream add S s");
  await w.run(`pub s -J -H X-Site:a --dict d={"n":1,"in":{"ids":[7.0],"a.b":true}}`);
  await w.run(`pub s -J --compress --dict d={"n":2,"in":{"ids":[7]},"pad":"${"x".repeat(2000)}"}`);
  await w.run(`pub s -J --plain {"n":3,"in":{"ids":[8]}}`);
  await w.run(`pub s -J {"n":3}`);
  const found = async (flags) => (await w.run(`replay s --match ${flags}`)).json.map(({ seq }) => seq);
  assert.deepEqual(await found("headers.x-site=a"), [1]);
  assert.deepEqual(await found("data.in.ids.0=7"), [1, 2]);
  assert.deepEqual(await found("data.in.a.b=true"), [1]);
  assert.deepEqual(await found("data.n=3 --count 1"), [3]);
  assert.deepEqual(await found("data.in.ids.length=1"), []);
});

e2e("a key expires, or the put is refused", async (w) => {
  await w.serve();
  await w.run("kv put b other v --expires 1h");
  await w.run("kv put b stays v");
  const watch = await w.listen("kv watch b k");
  await w.run("kv put b k v --expires 1s");
  await w.until(async () => (await w.run("kv get b k", { code: [0, 6] })).status.code === 6);
  await watch.until(() => watch.json.at(-1)?.operation === "PURGE");
  await w.run("kv get b stays");
  await w.run("kv put plain k v");
  await w.run("kv put plain k other --expires 1s", { code: 3, said: /does not let a key expire/ });
  await w.run("kv put deep k v --expires 1s --history 3", { code: 2, said: /would come back/ });
});

import assert from "node:assert/strict";
import { as, logIn, user } from "../../support/brokers.ts";
import { numbers } from "../../support/data.ts";
import { NEEDS_TERMINAL, onTerminal } from "../../support/terminal.ts";
import { e2e } from "../../support/world.ts";

const fill = (w, subject, count) => w.run(`pub ${subject} --lines -J`, { stdin: numbers(count) });
const pick = (object, ...keys) => keys.map((key) => object[key]);

e2e("stream add takes every setting, stream info shows it, and what cannot change is named", async (w) => {
  await w.broker();
  const flags = "--retention work --storage memory --discard new --max-msgs 9 --max-msgs-per-subject 5";
  await w.run(`stream add S s ${flags} --max-msg-size 2kB`);
  await w.run(`stream add S s ${flags}`, { said: /unchanged/ });
  await w.run("stream add S s --storage file --max-msgs 1", { code: 2, said: /has storage memory/ });
  await w.run("stream add S s --retention limits", { code: 2, said: /has retention workqueue/ });
  await w.run("stream add S s --max-msgs-per-subject 0");
  await fill(w, "s", 2);
  const { json: [info] } = await w.run("stream info S");
  assert.deepEqual(
    pick(
      info,
      "retention",
      "storage",
      "discard",
      "max_msgs",
      "max_msgs_per_subject",
      "max_msg_size",
      "durables",
    ),
    ["workqueue", "memory", "new", 9, null, 2000, []],
  );
  assert.ok(Date.parse(info.first_time) <= Date.parse(info.last_time));
  assert.match(
    (await w.run("stream info S --format pretty")).stdout,
    /^storage +memory$[^]*^max msg size +2.0 kB$/m,
  );
  await w.run("stream info NONE", { code: 3, said: /no such stream/ });
});

e2e("stream purge removes just what it is told to, and nothing without --force", async (w) => {
  await w.broker();
  await w.run("stream add S s.* --storage memory");
  const { streams } = await w.jetstream();
  const left = async () => (await streams.info("S", { subjects_filter: ">" })).state.subjects ?? {};
  for (const subject of ["s.a", "s.c", "s.b"]) await fill(w, subject, 3);
  await Promise.all([
    ...["stream purge S", "stream rm S", "durable rm S d", "durable reset S d"]
      .map((line) => w.run(line, { stdin: "y\n", code: 2, said: /--force/ })),
    w.run("stream purge S --force --subject=", { code: 2, said: /--subject is empty/ }),
    w.run("stream add S s.* --retention interest", { code: 2, said: /would drop/ }),
  ]);
  await w.run("stream purge S --force --subject s.a --keep 1", { said: /^2 messages removed/ });
  await w.run("stream purge S --force --subject s.b --keep 0");
  await w.run("stream purge S --force --keep 9");
  assert.deepEqual(await left(), { "s.a": 1, "s.c": 3 });
  await w.run("stream purge S --force --keep 2");
  assert.deepEqual(await left(), { "s.c": 2 });
  await w.run("stream purge S --force --keep 0");
  assert.deepEqual(await left(), {});
  await streams.update("S", { deny_purge: true });
  await w.run("stream purge S --force", { code: 3, said: /deny_purge/ });
});

e2e("on a terminal, only a yes removes a stream", async (w) => {
  await w.broker();
  await w.run("stream add S s");
  const { streams } = await w.jetstream();
  for (const [answer, code, names] of [["\n", 1, ["S"]], ["\x03", 130, ["S"]], ["y\n", 0, []]]) {
    const asking = onTerminal(w, "exec natsbridge stream rm S");
    await asking.until(() => /Remove the stream S, with 0 messages.*\[y\/N\]/.test(asking.stdout));
    await asking.write(answer);
    await asking.exits(code);
    assert.deepEqual(await streams.names().next(), names);
  }
}, NEEDS_TERMINAL);

e2e(
  "durable reset keeps an operator's settings, and a running worker goes on from the new start",
  async (w) => {
    await w.broker();
    await w.run("stream add S s");
    await fill(w, "s", 3);
    const { consumers } = await w.jetstream();
    const { config } = await consumers.add("S", {
      durable_name: "d",
      ack_policy: "explicit",
      deliver_policy: "new",
      description: "ours",
      max_deliver: 7,
      backoff: [5e9, 9e9],
      max_ack_pending: 11,
      metadata: { team: "a" },
    });
    assert.deepEqual((await w.run("durable ls")).json, [
      {
        stream: "S",
        name: "d",
        subjects: [">"],
        waiting: 0,
        in_progress: 0,
        redelivered: 0,
        failed: 0,
        last_active: null,
      },
    ]);
    const worker = await w.listen("replay s --durable d --follow --format lines");
    for (
      const [flags, seen] of [[" --from-seq 3", "3"], [" --since 1h", "3123"], [" --from-seq 2", "312323"]]
    ) {
      await w.run(`durable reset S d --force${flags}`);
      await worker.until(() => worker.lines.join("") === seen);
      await w.until(async () => (await consumers.info("S", "d")).num_ack_pending === 0);
    }
    const [now, [, ...others]] = [await consumers.info("S", "d"), await consumers.list("S").next()];
    delete now.config.metadata["natsbridge.run"];
    assert.deepEqual([{ ...now.config, deliver_policy: "new" }, others], [config, []]);
    assert.match((await w.run("durable ls S --format pretty")).lines[1], /^S +d +0 +0 +0 +0 +\S+ ago +>$/);
    await w.run("durable reset S d --force --from-seq 9", { code: 2, said: /ends at message 3/ });
    await w.run("durable reset S e --force", { code: 3, said: /no such durable/ });
    await w.run("durable rm S d --force");
    await worker.exits(3);
  },
);

e2e(
  "a durable that is made anew loses no message, and is not removed by a user who cannot make it",
  async (w) => {
    const denying = (...deny) => ({ publish: { deny: deny.map((name) => `$JS.API.CONSUMER.${name}.>`) } });
    const users = [
      user("admin"),
      user("maker", denying("RESET")),
      user("remover", denying("RESET", "CREATE", "DURABLE")),
    ];
    await w.broker({ authorization: { users } });
    logIn(w, "maker");
    const { streams, consumers } = await w.jetstream(as("admin"));
    const add = (stream, name) =>
      consumers.add(stream, { durable_name: name, ack_policy: "explicit", max_deliver: 7 });
    const state = async (stream) =>
      (await consumers.list(stream).next()).map((
        { name, num_pending, config },
      ) => [name, num_pending, config.max_deliver]);
    for (const name of ["interest", "workqueue"]) {
      await streams.add({ name, subjects: [name], retention: name });
      await add(name, "d");
      await fill(w, name, 3);
      await w.run(`durable reset ${name} d --force`);
      assert.deepEqual(await state(name), [["d", 3, 7]]);
    }
    await w.run("durable reset workqueue d --force --from-seq 2", { code: 2, said: /work queue/ });
    await w.run("durable reset workqueue d --force --user remover", { code: 3, said: /permission/ });
    assert.deepEqual(await state("workqueue"), [["d", 3, 7]]);
    // This is what a reset leaves if it is killed at the worst moment.
    await add("interest", "d-being-reset");
    await consumers.delete("interest", "d");
    await w.run("durable reset interest d --force");
    assert.deepEqual(await state("interest"), [["d", 3, 7]]);
  },
);

e2e("a job that is running during a reset is done again in its turn", async (w) => {
  await w.broker();
  await w.run("stream add S s");
  await fill(w, "s", 3);
  const exec = "read n; echo $n >> seen; [ $n != 3 ] || until [ -e go ]; do sleep 0.05; done";
  const worker = w.start(["replay", "s", "--durable", "d", "--follow", "--count", "6", "--exec", exec]);
  await worker.until(() => w.text("seen") === numbers(3));
  await w.run("durable reset S d --force");
  w.file("go", "");
  await worker.exits();
  assert.equal(w.text("seen"), numbers(3) + numbers(3));
});

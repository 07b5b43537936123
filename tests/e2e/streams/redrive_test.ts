import assert from "node:assert/strict";
import { jetstream } from "@nats-io/jetstream";
import { headers } from "@nats-io/nats-core";
import { as, logIn, user } from "../../support/brokers.ts";
import { noise, numbers } from "../../support/data.ts";
import { e2e } from "../../support/world.ts";

const FAILING = "replay jobs.> --durable w --exec false --max-deliver 1 --dead-letter dead";

/** The streams JOBS and DEAD, and an independent client's ways to them. */
async function setUp(w, settings, login) {
  const { streams, nc } = await w.jetstream(login);
  await streams.add({ name: "JOBS", subjects: ["jobs.>"], ...settings });
  await streams.add({ name: "DEAD", subjects: ["dead"] });
  const publish = (subject, data, ...pairs) => {
    const all = headers();
    for (const [name, value] of pairs) all.append(name, value);
    return jetstream(nc).publish(subject, data, { headers: all });
  };
  return {
    streams,
    nc,
    publish,
    letter: (subject, data, ...pairs) => publish("dead", data, ["Natsbridge-Subject", subject], ...pairs),
    count: async (name) => (await streams.info(name)).state.messages,
  };
}

e2e("a failed job comes back once, with its headers and bytes, and again if it fails again", async (w) => {
  await w.broker();
  const { streams, publish, count } = await setUp(w);
  const bytes = noise(300);
  await publish("jobs.a", bytes, ["Nats-Msg-Id", "first"], ["Tag", "x"], ["Tag", "y"]);
  await publish("jobs.b", "second");
  await w.run(FAILING, { code: 8 });
  // The letters must do without the messages that failed.
  await streams.purge("JOBS");
  const { json } = await w.run("redrive dead --dry-run", { said: /2 dead letters would be sent/ });
  assert.deepEqual(json.map(({ seq, subject }) => [seq, subject]), [[1, "jobs.a"], [2, "jobs.b"]]);
  assert.deepEqual([await count("JOBS"), await count("DEAD")], [0, 2]);
  await w.run("redrive dead --count 1");
  const { subject, data, header } = await streams.getMessage("JOBS", { seq: 3 });
  assert.deepEqual([subject, [...data], header.keys(), header.values("Tag")], [
    "jobs.a",
    [...bytes],
    ["Nats-Msg-Id", "Natsbridge-For", "Tag"],
    ["x", "y"],
  ]);
  await w.run(FAILING, { code: 8 });
  assert.deepEqual((await w.run("redrive dead")).json.map(({ subject }) => subject), ["jobs.b", "jobs.a"]);
  await w.run("redrive dead", { said: /^0 dead letters sent\n$/ });
  assert.deepEqual([await count("JOBS"), await count("DEAD")], [3, 0]);
});

e2e("what a large job's letter had no room for is taken from the job itself", async (w) => {
  await w.broker({ max_payload: 2000 });
  const { streams, publish } = await setUp(w);
  await publish("jobs.a", noise(1300), ["Trace", "t".repeat(600)]);
  await w.run(FAILING, { code: 8, said: /no room/ });
  await w.run("redrive dead");
  assert.equal((await streams.getMessage("JOBS", { seq: 2 })).header.get("Trace"), "t".repeat(600));
});

e2e("runs that are killed, or at once, send each letter once", async (w) => {
  await w.broker();
  const { letter, count } = await setUp(w);
  await Promise.all(Array.from({ length: 400 }, (_, index) => letter("jobs.a", `${index + 1}`)));
  const killed = w.start("redrive dead");
  await killed.until(async () => await count("JOBS") > 0);
  await killed.kill().child.status;
  await Promise.all([w.run("redrive dead"), w.run("redrive dead")]);
  assert.equal((await w.run("replay jobs.a --format lines")).stdout, numbers(400));
  assert.equal(await count("DEAD"), 0);
});

e2e("a letter that was sent and not removed goes again only if its job has been purged", async (w) => {
  const users = [user("admin"), user("keeper", { publish: { deny: ["$JS.API.STREAM.MSG.DELETE.*"] } })];
  await w.broker({ authorization: { users } });
  logIn(w, "admin");
  const { streams, letter, count } = await setUp(w, {}, as("admin"));
  const interrupted = () =>
    w.run("redrive dead --user keeper", { code: 3, said: /sent, and cannot be removed/ });
  await letter("jobs.a", "1");
  await letter("jobs.a", "2");
  await interrupted();
  await streams.purge("JOBS");
  await interrupted();
  await w.run("redrive dead", { said: /1 dead letter sent; another run had sent 1/ });
  assert.equal((await w.run("replay jobs.a --format lines")).stdout, "1\n2\n");
  assert.equal(await count("DEAD"), 0);
});

e2e("a full stream is not made to drop one job for another", async (w) => {
  await w.broker();
  const { streams, publish, letter, count } = await setUp(w, { max_msgs: 2 });
  await streams.add({ name: "QUEUE", subjects: ["queue"], retention: "workqueue", max_msgs: 1 });
  for (const subject of ["queue", "jobs.a", "jobs.a"]) await publish(subject, "old");
  for (const job of "123") await letter("jobs.a", job);
  await letter("queue", "4");
  await w.run("redrive dead", { code: 3, said: /JOBS is full[^]*QUEUE is full[^]*2 dead letters sent/ });
  assert.equal((await w.run("replay jobs.a --format lines")).stdout, "1\n2\n");
  assert.equal(await count("DEAD"), 2);
});

e2e("a letter that cannot be trusted or stored is reported and stays, and the rest still go", async (w) => {
  await w.broker();
  const { streams, nc, publish, letter, count } = await setUp(w, {
    allow_rollup_hdrs: true,
    max_msg_size: 500,
  });
  await streams.add({ name: "FULL", subjects: ["full"], max_msgs: 1, discard: "new" });
  await streams.add({ name: "IDLE", subjects: ["idle"], retention: "interest" });
  await streams.add({ name: "ODD", subjects: ["$odd.>", "_INBOX.odd"] });
  await publish("full", "first");
  await publish("jobs.a", "first");
  const listener = nc.subscribe("nowhere");
  const bad = [
    "$JS.API.STREAM.PURGE.JOBS",
    "$odd.a",
    "_INBOX.odd",
    "jobs.*",
    "jobs.a b",
    "dead",
    "nowhere",
    "full",
    "idle",
  ];
  for (const subject of bad) await letter(subject, "");
  await publish("dead", "no subject");
  await letter("jobs.a", noise(600));
  await letter("jobs.a", "good", ["nats-rollup", "all"], ["nats-expected-stream", "X"], [
    "Nats-Trace-Only",
    "no",
  ]);
  const { stderr, json } = await w.run("redrive dead", { code: 6, said: /1 dead letter sent; 11 cannot be/ });
  assert.deepEqual([stderr.match(/^error: dead letter \d+ stays/gm).length, json.length], [11, 1]);
  assert.deepEqual(await Promise.all(["JOBS", "DEAD", "ODD"].map(count)), [2, 11, 0]);
  assert.deepEqual((await streams.getMessage("JOBS", { seq: 2 })).header.keys(), ["Nats-Msg-Id"]);
  assert.equal(listener.getReceived(), 0);

  await streams.purge("DEAD");
  await letter("nowhere", "");
  await w.run("redrive dead", { code: 3, said: /no stream holds the subject "nowhere"/ });
  await streams.update("DEAD", { deny_delete: true });
  await w.run("redrive dead", { code: 3, said: /deny_delete/ });
});

e2e("pub --envelopes points to redrive and stream export, where those are what was meant", async (w) => {
  await w.broker();
  const { count } = await setUp(w);
  await w.run("pub jobs.a abcd -J");
  await w.run(FAILING, { code: 8 });
  const piped = (flags) => `natsbridge replay dead ${flags} | natsbridge pub jobs.a --envelopes -J`;
  const said = /json output, not --format wire\n.*stream export/;
  await Promise.all([
    w.shell(piped("--format wire"), { said: /already had 1 message[^]*natsbridge redrive/ }),
    w.shell(piped(""), { code: 6, said: /json output, not --format wire\n.*natsbridge redrive/ }),
    w.shell("natsbridge replay jobs.a | natsbridge decode", { code: 6, said }),
    w.shell('echo "[$(natsbridge replay jobs.a)]" | natsbridge pub jobs.a --envelopes', { code: 6, said }),
  ]);
  assert.equal(await count("JOBS"), 1);
});

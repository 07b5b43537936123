// The default place of dead letters, as `redrive` and the listings see it. An independent client writes the letters.
import assert from "node:assert/strict";
import { jetstream } from "@nats-io/jetstream";
import { headers } from "@nats-io/nats-core";
import { as, logIn, user } from "../../support/brokers.ts";
import { noise } from "../../support/data.ts";
import { e2e } from "../../support/world.ts";

const REDRIVE = "redrive --stream JOBS --durable";

/** The stream JOBS with the durables `billing` and `mail`, and a stream for their letters. */
async function setUp(w, { holder = "JOBS_FAILED", login = undefined } = {}) {
  const { streams, consumers, nc } = await w.jetstream(login);
  const durable = (name, settings = {}, stream = "JOBS") =>
    consumers.add(stream, { durable_name: name, ack_policy: "explicit", ...settings });
  await streams.add({ name: "JOBS", subjects: ["jobs.>"] });
  await streams.add({ name: holder, subjects: ["natsbridge.failed.JOBS.*"] });
  await durable("billing");
  await durable("mail");
  const publish = (subject, data, fields = {}) => {
    const all = headers();
    for (const [name, value] of Object.entries(fields)) all.append(`Natsbridge-${name}`, `${value}`);
    return jetstream(nc).publish(subject, data, all.keys().length > 0 ? { headers: all } : {});
  };
  const letter = (name, data, fields = { Subject: "jobs.a" }) =>
    publish(`natsbridge.failed.JOBS.${name}`, data, fields);
  /** Each message's subject, and the durable that it is for. */
  const stored = async (stream = "JOBS") =>
    (await w.run(`replay > --stream ${stream} --no-fetch`)).json
      .map(({ subject, headers }) => [subject, headers?.["Natsbridge-For"]]);
  return { streams, consumers, nc, durable, publish, letter, stored };
}

e2e("a durable's letters are counted, go back to it alone, and outlast their stream", async (w) => {
  await w.broker();
  const { letter, stored } = await setUp(w);
  const failed = async () => (await w.run("durable ls")).json.map(({ failed }) => failed);
  for (const name of ["mail", "billing", "mail"]) await letter(name, "job");
  assert.deepEqual(await failed(), [1, 2]);
  assert.deepEqual((await w.run("stream info JOBS")).json[0].durables.map(({ failed }) => failed), [1, 2]);
  assert.match((await w.run("durable ls JOBS --format pretty")).stdout, /FAILED[^]*mail +0 +0 +0 +2 /);
  await w.run(`${REDRIVE} mail`, { said: /^2 dead letters sent/ });
  assert.deepEqual(await stored(), Array(2).fill(["jobs.a", "JOBS mail"]));
  assert.deepEqual(await failed(), [1, 0]);
  await Promise.all([
    w.run(`${REDRIVE} mail`, { said: /there are none/ }),
    w.run("redrive --stream TYPO --durable mail", { code: 3, said: /no such stream/ }),
    w.run(`${REDRIVE} typo`, { code: 3, said: /no such durable/ }),
    w.run("redrive --stream JOBS", { code: 2, said: /--durable/ }),
    w.run("redrive natsbridge.failed.JOBS.* --durable=", { code: 2, said: /is empty/ }),
    w.run(`${REDRIVE} *`, { code: 2, said: /invalid durable name/ }),
  ]);
  await w.run("stream rm JOBS --force", { said: /JOBS_FAILED stays, with 1 dead letter of JOBS/ });
  await w.run(`${REDRIVE} billing`, { code: 3, said: /stays: no stream holds/ });
});

e2e("a job goes to all unless its letter names a durable that is sure to get it", async (w) => {
  await w.broker();
  const { streams, durable, publish, stored } = await setUp(w);
  await streams.add({ name: "DEAD", subjects: ["dead"] });
  await streams.add({ name: "QUEUE", subjects: ["queue"], retention: "workqueue" });
  await streams.add({ name: "COPY", mirror: { name: "JOBS" } });
  await streams.add({ name: "MOVED", subjects: ["moved"] });
  await durable("narrow", { filter_subject: "jobs.other" });
  for (const stream of ["QUEUE", "COPY", "MOVED"]) await durable("w", {}, stream);
  const letters = [
    { Subject: "jobs.old", Stream: "JOBS" },
    { Subject: "jobs.gone", Stream: "JOBS", Durable: "gone" },
    { Subject: "jobs.narrow", Stream: "JOBS", Durable: "narrow" },
    { Subject: "jobs.odd", Stream: "JOBS", Durable: "mail.>" },
    { Subject: "jobs.moved", Stream: "MOVED", Durable: "w" },
    { Subject: "jobs.copy", Stream: "COPY", Durable: "w" },
    { Subject: "jobs.mail", Stream: "JOBS", Durable: "mail", For: "JOBS billing" },
    { Subject: "queue", Stream: "QUEUE", Durable: "w" },
  ];
  for (const fields of letters) await publish("dead", "job", fields);
  await w.run("redrive dead --durable mail", { said: /^1 dead letter sent/ });
  await w.run("redrive dead --stream DEAD", { said: /^7 dead letters sent/ });
  assert.deepEqual(await stored(), [
    ["jobs.mail", "JOBS mail"],
    ...["old", "gone", "narrow", "odd", "moved"].map((name) => [`jobs.${name}`, undefined]),
    ["jobs.copy", "COPY w"],
  ]);
  assert.deepEqual(await stored("QUEUE"), [["queue", undefined]]);
});

e2e("a job near max_payload goes back, and never to a durable that has done it", async (w) => {
  await w.broker({ max_payload: 2000 });
  const { streams, consumers, durable, publish, letter } = await setUp(w, { holder: "OURS" });
  const last = async () => {
    const { subject, data, header } = await streams.getMessage("JOBS", { last_by_subj: "jobs.>" });
    return [subject, data.length, header?.keys() ?? []];
  };
  const bytes = noise(1950);
  await publish("jobs.big", bytes);
  await letter("mail", bytes, { Seq: 1 });
  await w.run(`${REDRIVE} mail`, { said: /^1 dead letter sent/ });
  assert.deepEqual(await last(), ["jobs.big", 1950, ["Natsbridge-For"]]);

  await durable("one", { filter_subject: "jobs.one" });
  for (const name of ["one", "mail"]) await letter(name, noise(2000), {});
  await w.run(`${REDRIVE} mail`, { code: 6, said: /no Natsbridge-Subject/ });
  await w.run(`${REDRIVE} one`, { code: 6, said: /no room.*billing would run it too/ });
  for (const name of ["billing", "mail"]) await consumers.delete("JOBS", name);
  await w.run(`${REDRIVE} one`, { said: /^1 dead letter sent/ });
  assert.deepEqual(await last(), ["jobs.one", 2000, []]);
});

e2e("durable info shows the settings, the oldest unfinished job and the last ten errors", async (w) => {
  await w.broker();
  const { nc, durable, publish, letter } = await setUp(w, { holder: "OURS" });
  const metadata = { "natsbridge.match": '["metadata.site=a"]' };
  await durable("w", { filter_subject: "jobs.a", ack_wait: 60e9, metadata });
  const info = async (name = "w") => (await w.run(`durable info JOBS ${name}`)).json[0];
  const idle = await info();
  assert.deepEqual(
    [idle.subjects, idle.match, idle.ack_wait, idle.failed, idle.oldest_seq, idle.oldest_age, idle.errors],
    [["jobs.a"], ["metadata.site=a"], 60, 0, null, null, []],
  );
  for (const name of "baabaa") await publish(`jobs.${name}`, "job");
  await durable("late", { deliver_policy: "by_start_sequence", opt_start_seq: 4 });
  assert.deepEqual([(await info()).oldest_seq, (await info("late")).oldest_seq], [2, 4]);
  const consumer = await jetstream(nc).consumers.get("JOBS", "w");
  const [first, _unfinished, third] = await Array.fromAsync(await consumer.fetch({ max_messages: 3 }));
  await third.ackAck();
  await first.ackAck();
  for (let seq = 1; seq <= 12; seq++) {
    await letter("w", "job", { Subject: "jobs.a", Seq: seq, Error: `\x1b[2Jerror ${seq}` });
    await letter("mail", "job");
  }
  const { failed, oldest_seq, oldest_age, errors } = await info();
  assert.deepEqual([failed, oldest_seq, oldest_age > 0], [12, 3, true]);
  assert.deepEqual(errors.map(({ job_seq }) => job_seq), [3, 4, 5, 6, 7, 8, 9, 10, 11, 12]);
  assert.equal(errors[9].error, "\x1b[2Jerror 12");
  const { stdout } = await w.run("durable info JOBS w --format pretty");
  assert.match(stdout, /^ack wait +1m$[^]*^oldest seq +3$[^]*error 12$/m);
  assert.ok(!stdout.includes("\x1b"));
  await w.run("durable info JOBS none", { code: 3, said: /no such durable/ });
});

e2e("what a user may not ask is null, and no job goes back on a guess", async (w) => {
  const denying = (...deny) => ({ publish: { deny: deny.map((name) => `$JS.API.${name}`) } });
  const users = [
    user("admin"),
    user("blind", denying("STREAM.INFO.JOBS_FAILED", "STREAM.MSG.GET.*")),
    user("reader", denying("STREAM.NAMES", "CONSUMER.CREATE.>")),
    user("sender", denying("CONSUMER.>")),
  ];
  await w.broker({ authorization: { users } });
  logIn(w, "admin");
  const { consumers, letter } = await setUp(w, { login: as("admin") });
  await letter("mail", "job", { Subject: "jobs.a", Error: "why" });
  const { json: [blind] } = await w.run("durable info JOBS mail --user blind");
  const { json: [reader] } = await w.run("durable info JOBS mail --user reader");
  assert.deepEqual([blind.failed, blind.errors, reader.failed, reader.errors[0].error], [
    null,
    null,
    1,
    "why",
  ]);
  assert.deepEqual((await w.run("durable ls JOBS --user blind")).json.map(({ failed }) => failed), [
    null,
    null,
  ]);
  await w.run(`${REDRIVE} mail --user sender`, { code: 3, said: /stays: permission.*CONSUMER.INFO/ });
  await consumers.delete("JOBS", "billing");
  await w.run(`${REDRIVE} mail --user sender`, { said: /^1 dead letter sent/ });
});

e2e("a job that one durable failed is run again by that durable only, as often as it fails", async (w) => {
  await w.broker();
  await w.run("stream add JOBS jobs.>");
  await w.run("pub jobs.a order -J");
  const work = (name, exec, code = 0) =>
    w.run(["replay", "jobs.>", "--durable", name, "--max-deliver", "1", "--exec", exec], { code });
  await work("billing", "echo ran >> billing");
  for (const _ of "12") {
    await work("mail", "exit 9", 8);
    const { json: [{ failed, errors }] } = await w.run("durable info JOBS mail");
    assert.deepEqual([failed, errors[0].subject], [1, "jobs.a"]);
    await w.run(`${REDRIVE} mail`, { said: /^1 dead letter sent/ });
  }
  for (const name of ["billing", "mail"]) await work(name, `echo ran >> ${name}`);
  assert.deepEqual([w.text("billing"), w.text("mail")], ["ran\n", "ran\n"]);
  const { json } = await w.run("durable ls JOBS");
  assert.deepEqual(json.map(({ waiting, failed }) => waiting + failed), [0, 0]);
});

// A job leaves a durable only when it is done, or when a stream has confirmed its dead letter.
import assert from "node:assert/strict";
import { smartwork } from "../../../src/mod.ts";
import { account, claimPort, logIn, user } from "../../support/brokers.ts";
import { noise, numbers } from "../../support/data.ts";
import { e2e } from "../../support/world.ts";

const WORKER = "replay jobs --durable w --consume";
const worker = (exec, flags = "") => [...`${WORKER} ${flags}`.trim().split(" "), "--exec", exec];
const stored = async (w, stream) => (await w.run(`stream info ${stream}`)).json[0].messages;
const letters = async (w) => (await w.run("replay natsbridge.failed.JOBS.w")).json;

async function queue(w, count, flags = "") {
  await w.run(`stream add JOBS jobs --retention work ${flags}`.trim());
  if (count) await w.run("pub jobs --lines -J", { stdin: numbers(count) });
}

/** A broker, and a file server that can be killed and started by itself. */
async function separateStore(w, ...flags) {
  await w.broker();
  const args = ["--no-broker", "--http-port", String(claimPort(w)), ...flags];
  let store = await w.serve(...args);
  return { kill: () => store.kill().child.status, start: async () => store = await w.serve(...args) };
}

e2e("a failed job's letter goes to a stream that is made for it, like its source", async (w) => {
  await w.broker();
  await queue(w, 2, "--storage memory --max-age 1h");
  await w.run(worker("grep -q 2", "--max-deliver 2"), { code: 8, said: /kept in the stream JOBS_FAILED/ });
  const [{ payloads, headers }, ...others] = await letters(w);
  assert.deepEqual([payloads[0].data, headers["Natsbridge-Durable"], others], ["1", "w", []]);
  const [{ storage, max_age, subjects }] = (await w.run("stream info JOBS_FAILED")).json;
  assert.deepEqual([storage, max_age, subjects], ["memory", null, ["natsbridge.failed.JOBS.*"]]);
  assert.equal(await stored(w, "JOBS"), 0);
});

e2e("a --dead-letter that no stream would keep is refused before a job is taken", async (w) => {
  await w.broker();
  await queue(w, 1);
  await w.run("stream add UNWANTED unwanted --retention interest");
  await w.run(worker("false", "--dead-letter failed.typo"), { code: 3, said: /no stream holds/ });
  await w.run(worker("false", "--dead-letter unwanted"), { code: 6, said: /interest retention/ });
  assert.equal((await w.run("durable ls JOBS")).stdout, "");
});

e2e("a job whose letter cannot be stored stays in its durable", async (w) => {
  const narrow = user("narrow", { publish: { deny: ["$JS.API.STREAM.CREATE.>"] } });
  await w.broker({ accounts: { A: account([user("admin"), narrow]) } });
  logIn(w, "admin");
  await queue(w, 1);
  await w.run("stream add FULL full --max-msgs 1 --discard new");
  await w.run("pub full x -J");
  await w.run("stream add TINY tiny --max-bytes 200");
  logIn(w, "narrow");
  await w.run(worker("false", "--max-deliver 1"), { code: 3, said: /STREAM\.CREATE\.JOBS_FAILED/ });
  await w.run(worker("false", "--max-deliver 1 --dead-letter full"), { code: 3, said: /maximum messages/ });
  await w.run(worker("false", "--max-deliver 1 --dead-letter tiny"), { code: 3, said: /more than the/ });
  assert.equal((await w.run(worker("cat", "--max-deliver 1"))).stdout, "1");
});

e2e("a follower's first retry comes after 5 s", async (w) => {
  await w.broker();
  await queue(w, 1);
  const naks = [];
  const watcher = await w.client();
  watcher.subscribe("$JS.ACK.>", {
    callback: (_, ack) => ack.string().startsWith("-") && naks.push(ack.string()),
  });
  await watcher.flush();
  w.start(worker("false", "--follow"));
  await w.until(() => naks.length > 0);
  assert.equal(naks[0], `-NAK {"delay":5000000000}`);
});

e2e("a follower's job waits for a store that is away, and uses no try", async (w) => {
  const store = await separateStore(w);
  await queue(w, 0);
  await w.run(["pub", "jobs", "-J", "--file", w.file("big", noise(2e6))]);
  await store.kill();
  const flags = "--follow --count 1 --max-deliver 1 --max-retries 0";
  const stopped = w.start(worker("false", flags));
  await stopped.until(() => /stays reserved/.test(stopped.stderr));
  await stopped.kill("SIGTERM").exits(143);
  const waiting = w.start(worker("wc -c", flags));
  await waiting.until(() => /stays reserved/.test(waiting.stderr));
  await store.start();
  assert.equal((await waiting.exits(0, /the store is back/)).stdout.trim(), "2000000");
});

e2e("a result waits for room in the store, and its job is not run again", async (w) => {
  await separateStore(w, "--max-storage", "3MB");
  await queue(w, 1);
  await w.run("stream add OUT out");
  const [url] = (await w.run(["upload", w.file("big", noise(2e6)), "--format", "json"])).json.map((one) =>
    one.url
  );
  const stage = w.start(worker("echo ran >> runs; cat big", "--follow --count 1 --to out --max-retries 0"));
  await stage.until(() => /full.*stays reserved/.test(stage.stderr));
  await w.run(["delete", url]);
  await stage.exits();
  assert.deepEqual([w.text("runs"), await stored(w, "OUT")], ["ran\n", 1]);
});

e2e(
  "without --follow a store's outage is exit 7, however often, and the jobs keep their tries",
  async (w) => {
    const store = await separateStore(w);
    await queue(w, 0);
    await w.run(["pub", "jobs", "-J", "--file", w.file("big", noise(2e6))]);
    await store.kill();
    const flags = "--max-deliver 2 --max-retries 0";
    for (let run = 0; run < 3; run++) await w.run(worker("true", flags), { code: 7 });
    await store.start();
    await w.run(worker("echo try >> tries; false", flags), { code: 8 });
    assert.equal(w.text("tries"), "try\ntry\n");
  },
);

e2e("a link that is gone makes a letter at once", async (w) => {
  await w.serve();
  await queue(w, 0);
  await w.run(["pub", "jobs", "-J", "--file", w.file("big", noise(2e6))]);
  await w.run(["delete", (await w.run("replay jobs --no-fetch")).json[0].payloads[0].url]);
  await w.run(worker("true", "--follow --count 1"), { code: 7 });
  const [letter] = (await w.run("replay natsbridge.failed.JOBS.w --no-fetch")).json;
  assert.equal(letter.headers["Natsbridge-Deliveries"], "1");
});

e2e("a result is a repeat only within one run of one durable", async (w) => {
  await w.broker();
  await w.run("stream add IN in");
  await w.run("stream add OUT out");
  await w.run("pub in --lines -J", { stdin: numbers(3) });
  const stage = (flags) => w.run(`replay in --to out ${flags}`);
  for (
    const flags of ["--durable a --exec cat", "--durable b --exec cat", "--durable c", "--exec cat", "-q"]
  ) {
    await stage(flags);
  }
  assert.equal(await stored(w, "OUT"), 15);
  await w.run("durable rm IN b --force");
  await stage("--durable b --exec cat");
  assert.equal(await stored(w, "OUT"), 18);

  await w.listen("replay in --to out --durable a --exec cat --follow");
  await w.run("durable reset IN a --force");
  await w.until(async () => await stored(w, "OUT") === 21);
  await w.run("replay in --to out -H Nats-Msg-Id:one", { code: 2, said: /repeats/ });
});

e2e("a durable's workers have one --match, until it is reset", async (w) => {
  await w.broker();
  await w.run("stream add S jobs");
  for (const site of "ab") await w.run(`pub jobs ${site} -J --meta site=${site}`);
  const take = (flags, options) => w.run(`replay jobs --durable w --format lines ${flags}`, options);
  assert.equal((await take("--match metadata.site=a")).stdout, "a\n");
  await take("--match metadata.site=b", { code: 2, said: /metadata\.site=a/ });
  await take("-q", { code: 2, said: /metadata\.site=a/ });
  await w.run("durable reset S w --force");
  assert.equal((await take("--match metadata.site=b")).stdout, "b\n");
  await take("--match metadata.site=a", { code: 2 });
});

e2e("--match looks into a dictionary that travelled as a link", async (w) => {
  await w.serve();
  await queue(w, 0);
  for (const site of "ab") await w.run(`pub jobs -J --dict d={"site":"${site}"} --threshold 1 --one-shot`);
  assert.equal((await w.run(worker("cat", "--match data.site=b"))).stdout, `{"site":"b"}`);
});

e2e("smartwork keeps letters by default, and waits for its store", async (w) => {
  const store = await separateStore(w);
  await queue(w, 1);
  await w.run(["pub", "jobs", "-J", "--file", w.file("big", noise(2e6))]);
  await store.kill();
  const errors = [];
  const done = [];
  const handler = ({ payloads: [{ data }], deliveries }) => {
    if (data === "1") throw Object.assign(new Error("no such model"), { retry: false });
    done.push([data.length, deliveries]);
  };
  const service = await smartwork("jobs", handler, {
    broker_url: w.env.NATS_URL,
    fileserver_url: w.env.NATSBRIDGE_STORE,
    durable: "w",
    consume: true,
    max_retries: 0,
    on_error: ({ message }) => errors.push(message),
  });
  w.defer(() => service.close());
  await w.until(() => errors.some((text) => /stays reserved/.test(text)));
  await store.start();
  await w.until(() => done.length > 0);
  assert.deepEqual(done, [[2e6, 1]]);
  assert.deepEqual((await letters(w)).map(({ headers }) => headers["Natsbridge-Error"]), ["no such model"]);
});

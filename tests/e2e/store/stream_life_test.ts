// A link lives as long as the stream that keeps its message.
import assert from "node:assert/strict";
import { smartsend } from "../../../src/mod.ts";
import { markOf } from "../../../src/store/store.ts";
import { as, logIn, startLeaf, user } from "../../support/brokers.ts";
import { e2e } from "../../support/world.ts";

const DAY = 86_400_000;
const LINK = "--threshold 1";

/** Checks for how many days, from now, an envelope's first link says that it lasts. */
function assertLasts(envelope, days) {
  const { expires } = envelope.payloads[0].metadata;
  const left = expires ? (Date.parse(expires) - Date.now()) / DAY : Infinity;
  assert.ok(left === days || Math.abs(left - days) < 0.01, `${left} days, and not ${days}`);
}

async function last(jsm, stream) {
  const { state } = await jsm.streams.info(stream);
  return (await jsm.streams.getMessage(stream, { seq: state.last_seq })).json();
}

const idOf = async (jsm, stream) => (await jsm.streams.info(stream)).config.metadata["natsbridge.id"];
const urlOf = (envelope) => envelope.payloads[0].data;

e2e("each stream gets an id of its own, which never changes and is in no archive", async (w) => {
  await w.serve();
  const jsm = await w.jetstream();
  await Promise.all([w.run("stream add A a"), w.run("stream add A a"), w.run("kv put b k v")]);
  const first = await idOf(jsm, "A");
  await w.run("stream add A a2 --max-age 1d");
  assert.equal(await idOf(jsm, "A"), first);
  await jsm.streams.add({ name: "B", subjects: ["b"], metadata: { team: "lab" } });
  await w.run("stream add B b");
  assert.equal((await jsm.streams.info("B")).config.metadata.team, "lab");
  await w.run("pub a job -J");
  await w.run(["replay", "a", "--durable", "d", "--exec", "exit 65"], { code: 8 });
  await w.run("stream export A a.tar");
  assert.ok(!w.text("a.tar").includes(first));
  await w.run("stream rm A --force");
  await w.run("stream import a.tar");
  const ids = [first, ...await Promise.all(["A", "B", "KV_b", "A_FAILED"].map((name) => idOf(jsm, name)))];
  assert.equal(new Set(ids.filter(Boolean)).size, 5);
});

e2e("every sender's links last for the stream's max_age and a day, and are marked for it", async (w) => {
  await w.serve();
  const jsm = await w.jetstream();
  await w.run("stream add EVER ever");
  await w.run("stream add WEEK week.> --max-age 7d");
  for (const flags of ["", " -J", " -J --store nats-obj://b"]) {
    await w.run(`pub ever text ${LINK}${flags}`);
    assertLasts(await last(jsm, "EVER"), Infinity);
    await w.run(`pub week.a text ${LINK}${flags}`);
    assertLasts(await last(jsm, "WEEK"), 8);
  }
  const mark = markOf(await idOf(jsm, "WEEK"));
  const marked = w.list("data/files").filter((upload) =>
    w.text(`data/files/${upload}/upload.json`).includes(mark)
  );
  assert.equal(marked.length, 2);
  await w.run(`pub ever text ${LINK} --ttl 2d`);
  assertLasts(await last(jsm, "EVER"), 2);

  const options = { broker_url: w.env.NATS_URL, fileserver_url: w.env.NATSBRIDGE_STORE, size_threshold: 1 };
  for (const jetstream of [false, true]) {
    assertLasts((await smartsend("week.a", [["note", "text", "text"]], { ...options, jetstream })).env, 8);
  }

  await w.listen(`reply week.ask answer ${LINK}`);
  await w.run(`request week.ask question ${LINK} --reply-to ever`);
  assertLasts(await last(jsm, "WEEK"), 8);
  assertLasts(await last(jsm, "EVER"), Infinity);

  const sub = await w.listen("sub loose --count 1 --format wire");
  assert.equal((await w.run(`pub loose text ${LINK}`)).stderr, "");
  assertLasts((await sub.exits(0)).json[0], 30);
});

e2e("a message with no link asks nothing, and a user who may not ask gets 30 days in silence", async (w) => {
  await w.serve("--no-broker");
  const restricted = user("app", { publish: ["s"], subscribe: { deny: [">"] } });
  await w.broker({ authorization: { users: [user("admin"), restricted] } });
  logIn(w, "admin");
  await w.run("stream add S s");
  const admin = await w.client(as("admin"));
  const asked = admin.subscribe("$JS.API.>");
  await admin.flush();
  await w.run("pub s text");
  await admin.flush();
  assert.equal(asked.getReceived(), 0);
  logIn(w, "app");
  assert.equal((await w.run(`pub s text ${LINK} --timeout 10m`)).stderr, "");
  assertLasts(await last(await w.jetstream(as("admin")), "S"), 30);
});

e2e("a store that cannot keep a link: pub -J refuses, pub warns, and a letter is still made", async (w) => {
  await w.serve("--max-ttl", "3d");
  const jsm = await w.jetstream();
  await w.run("stream add S s");
  await w.run(`pub s text -J ${LINK}`, { code: 7, said: /--max-age and a day.*--ttl to 3d/ });
  assert.deepEqual(w.stored(), []);
  await w.run(`pub s text ${LINK}`, { said: /3d/ });
  assertLasts(await last(jsm, "S"), 3);
  await w.run(["replay", "s", "--durable", "d", "--exec", "exit 65"], { code: 8 });
  assertLasts(await last(jsm, "S_FAILED"), 3);
});

e2e("the upload of a message that is dropped as a repeat is deleted", async (w) => {
  await w.serve();
  await w.run("stream add S s");
  for (let run = 0; run < 3; run++) await w.run(`pub s text -J --msg-id same ${LINK}`);
  assert.equal(w.stored().length, 1);
  assert.equal((await w.run("replay s --format raw")).stdout, "text");
});

e2e("--to, pub --envelopes -J and an import upload anew what would expire too soon", async (w) => {
  await w.serve();
  const jsm = await w.jetstream();
  await w.run("stream add IN in --max-age 1d");
  await w.run("stream add SAME same --max-age 1d");
  await w.run("stream add EVER ever");
  const text = "again and again ".repeat(1000);
  await w.run(`pub in -J --compress ${LINK}`, { stdin: text });
  const first = await last(jsm, "IN");

  await w.run("replay in --to same");
  assert.equal(urlOf(await last(jsm, "SAME")), urlOf(first));
  await w.run("replay in --to ever");
  const copy = await last(jsm, "EVER");
  assertLasts(copy, Infinity);
  assert.equal(copy.payloads[0].metadata.checksum, first.payloads[0].metadata.checksum);

  for (let run = 0; run < 2; run++) await w.run("pub ever --envelopes -J", { stdin: JSON.stringify(first) });
  assertLasts(await last(jsm, "EVER"), Infinity);
  assert.equal(w.stored().length, 3);

  const stage = await w.listen("sub live --to ever --count 1");
  await w.publish("live", first);
  await stage.exits(0);
  assertLasts(await last(jsm, "EVER"), Infinity);

  await w.run("stream export IN in.tar");
  await w.run(`delete ${urlOf(first)}`);
  assert.equal((await w.run("replay ever --format raw")).stdout, text.repeat(3));
  await w.run("stream rm IN --force");
  await w.run("stream add IN in");
  await w.run("stream import in.tar");
  assertLasts(await last(jsm, "IN"), Infinity);

  await w.run(`pub same text -J --ttl never ${LINK}`);
  await w.run("stream export SAME same.tar --last 1");
  await w.run("stream rm SAME --force");
  await w.run("stream import same.tar");
  assertLasts(await last(jsm, "SAME"), Infinity);
});

e2e("a dead letter and a redrive renew a link, but not one that is gone or one-shot", async (w) => {
  await w.serve();
  const jsm = await w.jetstream();
  await w.run("stream add JOBS jobs --max-age 9d");
  const fail = (...flags) =>
    w.run(["replay", "jobs", "--durable", "d", ...flags, "--exec", "exit 65"], { code: 8 });
  await w.run(`pub jobs text -J --ttl 1h ${LINK}`);
  assert.doesNotMatch((await fail("--ttl", "2d")).stderr, /no effect/);
  assertLasts(await last(jsm, "JOBS_FAILED"), 2);
  await w.run("redrive --stream JOBS --durable d");
  assertLasts(await last(jsm, "JOBS"), 10);
  await fail();
  assertLasts(await last(jsm, "JOBS_FAILED"), Infinity);
  assert.equal((await w.run("replay natsbridge.failed.JOBS.d --format raw")).stdout, "text");

  await w.run(`pub jobs text -J ${LINK}`);
  const gone = await last(jsm, "JOBS");
  await w.run(`delete ${urlOf(gone)}`);
  await w.run("replay jobs --durable d --exec cat", { code: 7 });
  assert.deepEqual(await last(jsm, "JOBS_FAILED"), gone);

  await w.run("stream add EVER ever");
  await w.run(`pub jobs once -J --one-shot ${LINK}`);
  await w.run("replay jobs --last 1 --to ever", { said: /not renewed/ });
  assert.deepEqual(await last(jsm, "EVER"), await last(jsm, "JOBS"));
  assert.equal((await w.run("replay ever --format raw")).stdout, "once");
});

e2e("a dead letter waits for a store that is away, and its job is not run again", async (w) => {
  const { store } = await w.serve();
  const jsm = await w.jetstream();
  let isAway = true;
  const proxy = w.http(async (request) => {
    if (isAway && request.method === "POST") return new Response("away", { status: 503 });
    const { method, headers } = request;
    const body = method === "POST" ? await request.bytes() : undefined;
    return await fetch(store + new URL(request.url).pathname, { method, headers, body });
  });
  await w.run("stream add JOBS jobs --max-age 1d");
  await w.run(`pub jobs text -J ${LINK}`);
  const flags = `--durable d --follow --max-retries 0 --store ${proxy.url} --allow-link ${store}`.split(" ");
  const worker = await w.listen(["replay", "jobs", ...flags, "--exec", "echo run >> runs; exit 65"]);
  await worker.until(() => /stays reserved/.test(worker.stderr));
  isAway = false;
  await w.until(async () => (await jsm.streams.info("JOBS_FAILED")).state.messages === 1);
  assertLasts(await last(jsm, "JOBS_FAILED"), Infinity);
  assert.equal(w.text("runs"), "run\n");
});

e2e("pretty shows a link whose time has passed as expired", async (w) => {
  await w.serve("--no-broker");
  const [envelope] = (await w.run(`pub s text --no-publish ${LINK}`)).json;
  const show = async () =>
    (await w.run("decode --format pretty", { stdin: JSON.stringify(envelope) })).stdout;
  assert.doesNotMatch(await show(), /expired/);
  envelope.payloads[0].metadata.expires = "2020-01-01T00:00:00Z";
  assert.match(await show(), /expired link http/);
});

e2e("a repeat that is the sender's own second try keeps its upload", async (w) => {
  await w.serve("--no-broker");
  await w.broker({ jetstream: "disabled" });
  // This stands in for a stream whose first acknowledgement is lost.
  const stream = await w.client();
  stream.subscribe("$JS.API.STREAM.NAMES", { callback: (_, msg) => msg.respond('{"streams":["S"]}') });
  const sends = stream.subscribe("s", {
    callback: (_, msg) => sends.getReceived() > 1 && msg.respond('{"stream":"S","seq":1,"duplicate":true}'),
  });
  await stream.flush();
  await w.run(`pub s text -J --timeout 1s ${LINK}`);
  assert.equal(sends.getReceived(), 2);
  assert.equal(w.stored().length, 1);
});

e2e("a lone broker with no JetStream is not asked, so a subscriber of > holds up no link", async (w) => {
  await w.serve("--no-broker");
  await w.broker({ jetstream: "disabled" });
  const sub = await w.listen("sub > --count 1 --format wire");
  assert.equal((await w.run(`pub s text --timeout 10m ${LINK}`)).stderr, "");
  assertLasts((await sub.exits(0)).json[0], 30);
});

e2e("through a leaf with no JetStream, links follow the hub's stream if it can be asked", async (w) => {
  await w.serve("--no-broker");
  const passesApi = { default_js_domain: { $G: "" } };
  const hub = { jetstream: { domain: undefined }, ...passesApi };
  await startLeaf(w, { hub, leaf: { jetstream: false, ...passesApi } });
  await w.run("stream add S s --max-age 90d");
  const sub = await w.listen("sub s --count 2 --format wire");
  await w.run(`pub s text -J ${LINK}`);
  await w.run(`pub s text ${LINK}`);
  for (const envelope of (await sub.exits(0)).json) assertLasts(envelope, 91);
});

e2e("pub -J gives a link no end if its stream is behind a leaf link or a mapping", async (w) => {
  await w.serve("--no-broker");
  const { hub, leaf } = await startLeaf(w, {
    hub: { mappings: { alias: "s" } },
    leaf: { jetstream: false, server_name: undefined },
  });
  const jsm = await w.jetstream({ servers: hub.url });
  await jsm.streams.add({ name: "S", subjects: ["s"] });
  await w.until(async () => (await leaf.ask("leafz?subs=1")).leafs[0].subscriptions_list.includes("s"));
  for (const target of [`s -s ${leaf.url}`, `alias -s ${hub.url}`]) {
    await w.run(`pub ${target} text -J ${LINK}`);
    assertLasts(await last(jsm, "S"), Infinity);
  }
});

e2e("the output of --no-publish gets a link that lasts as the stream does", async (w) => {
  await w.serve();
  const jsm = await w.jetstream();
  await w.run("stream add S s");
  for (const flags of [LINK, `${LINK} --store nats-obj://b`]) {
    await w.shell(`natsbridge pub s text --no-publish ${flags} | natsbridge pub s --envelopes -J ${flags}`);
    assertLasts(await last(jsm, "S"), Infinity);
  }
});

e2e("a live link that cannot be renewed is not stored in a stream that would outlast it", async (w) => {
  await w.serve();
  const jsm = await w.jetstream();
  await w.run("stream add IN in --max-age 1d");
  await w.run("stream add EVER ever");
  await w.run(`pub in text -J ${LINK}`);
  const stdin = JSON.stringify(await last(jsm, "IN"));
  const elsewhere = "--store nats-obj://other";
  await w.run(`pub ever --envelopes -J ${elsewhere}`, {
    stdin,
    code: 7,
    said: /cannot renew[^]*--allow-link/,
  });
  await w.run(`replay in --to ever ${elsewhere}`, { code: 7, said: /cannot renew/ });
  await w.run("replay in --to ever --max-size 1", { code: 7, said: /cannot renew[^]*--max-size/ });
  assert.equal((await jsm.streams.info("EVER")).state.messages, 0);
  await w.run(`pub ever --envelopes -J ${elsewhere} --ttl 1d`, { stdin });
  assertLasts(await last(jsm, "EVER"), 2);

  // The flags that a renewal goes by are not said to have no effect.
  const flags = `${elsewhere} --allow-link ${w.env.NATSBRIDGE_STORE} --max-size 1MB --ttl 5d`;
  await w.run("stream add NEXT next.*");
  for (const line of ["pub next.a --envelopes -J", "replay in --to next.b"]) {
    assert.doesNotMatch((await w.run(`${line} ${flags}`, { stdin })).stderr, /no effect/);
    assertLasts(await last(jsm, "NEXT"), 5);
  }
  await w.run("pub loose --envelopes --ttl 5d", { stdin, said: /--ttl has no effect/ });
});

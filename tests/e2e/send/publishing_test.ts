// `pub`, `pub -J` and `stream add` under the settings that change what a broker does with a message.
import assert from "node:assert/strict";
import { account, as, logIn, startBroker, startLeaf, user } from "../../support/brokers.ts";
import { noise, numbers, sha256 } from "../../support/data.ts";
import { e2e } from "../../support/world.ts";

const count = async ({ streams }, name) => (await streams.info(name)).state.messages;

e2e("pub -J reaches a stream through a mapping or an import, and fails where there is none", async (w) => {
  await startBroker(w, {
    accounts: {
      A: account([user("a")], "enabled", {
        mappings: { old: "s", shadowed: "s" },
        exports: [{ service: "s" }],
      }),
      B: { users: [user("b")], imports: [{ service: { account: "A", subject: "s" } }] },
    },
  });
  logIn(w, "a");
  await w.run("stream add S s");
  await w.run("stream add T shadowed");
  for (const args of ["old", "shadowed", "s --user b"]) {
    await w.run(`pub ${args} --lines -J`, { stdin: numbers(50) });
  }
  assert.equal(await count(await w.jetstream(as("a")), "S"), 150);
  await w.run("pub none hi -J", { code: 3, said: /no stream holds the subject "none"[^]*stream add/ });
  await w.run("pub none hi -J --user b", { code: 3, said: /JetStream/ });
  const sub = await w.listen("sub none --format lines");
  await w.run("pub none hi -J --timeout 1s", { code: 3, said: /no stream holds the subject "none"/ });
  assert.deepEqual((await sub.kill("SIGTERM").exits()).lines, ["hi"]);
});

e2e("across a leaf link, only the wanted domain's answers count", async (w) => {
  await startLeaf(w);
  const leaf = await w.jetstream();
  const client = await w.client();
  const api = async (domain, call, body) =>
    (await client.request(`$JS.${domain}.API.${call}`, JSON.stringify(body ?? {}), { timeout: 10_000 }))
      .json();
  const add = (domain, name, config) => api(domain, `STREAM.CREATE.${name}`, { name, ...config });
  const heard = (subject) =>
    w.until(() => client.request(subject, "x", { timeout: 10_000 }).catch(() => false));
  await add("hub", "S", { subjects: ["s"] });
  await add("hub", "FULL", { subjects: ["full"], max_msgs: 1, discard: "new" });
  await add("hub", "OBJ_b", { subjects: ["$O.b.C.>", "$O.b.M.>"], allow_rollup_hdrs: true });
  await Promise.all(["s", "full", "$O.b.C.x"].map(heard));
  await w.run("pub s --lines -J", { stdin: numbers(99) });
  assert.equal((await api("hub", "STREAM.INFO.S")).state.messages, 100);

  await add("leaf", "S", { subjects: ["s"] });
  await add("leaf", "FULL", { subjects: ["full"] });
  await add("leaf", "OBJ_b", { subjects: ["$O.b.C.>", "$O.b.M.>"], allow_rollup_hdrs: true });
  await w.run("pub full --lines -J", { stdin: numbers(500) });
  assert.equal(await count(leaf, "FULL"), 500);
  await w.run("pub full hi -J --js-domain hub", { code: 3, said: /maximum messages/ });
  for (const domain of ["hub", "leaf"]) {
    await w.run(`pub s --lines -J --js-domain ${domain}`, { stdin: numbers(500) });
    const stdin = noise(2_000_000);
    const { lines } = await w.run(`upload - --store nats-obj://b --js-domain ${domain}`, { stdin });
    assert.equal(sha256((await w.run(["download", lines[0], "--js-domain", domain])).bytes), sha256(stdin));
  }
});

e2e("pub -J works, or names the stream's setting that is in the way", async (w) => {
  await w.serve();
  const manager = await w.jetstream();
  const add = (name, config) => manager.streams.add({ name, subjects: [name], ...config });

  await add("tight", { max_bytes: 2000, discard: "new" });
  const { stderr } = await w.run("pub tight --lines --plain -J", {
    stdin: `1\n2\n${"x".repeat(1900)}\n4\n5\n`,
    code: 3,
    said: /max_bytes/,
  });
  assert.match(
    stderr,
    /4 messages had been acknowledged: the first 2, and 2 after the one that failed \(4-5\)/,
  );
  assert.equal(await count(manager, "tight"), 4);

  await add("ids");
  for (const name of ["nats-msg-id", "NATS-MSG-ID"]) await w.run(`pub ids hi -J -H ${name}:x`);
  assert.equal(await count(manager, "ids"), 1);
  await w.run("pub ids hi -J -H nats-expected-last-sequence:7", { code: 3, said: /wrong last sequence/ });
  await w.run("pub ids hi -J -H nats-ttl:5s", { code: 3, said: /allow_msg_ttl/ });
  await w.run("pub ids hi -J -H nats-rollup:sub", { code: 3, said: /allow_rollup_hdrs/ });

  await add("small", { max_bytes: 3000 });
  await w.run("pub small -J", { stdin: noise(5000) });
  assert.equal(await count(manager, "small"), 1);

  await add("sealed");
  await manager.streams.update("sealed", { sealed: true });
  await w.run("pub sealed hi -J", { code: 3, said: /sealed stream/ });
  for (
    const [name, config, code, said] of [
      ["mute", { no_ack: true }, 3, /no_ack/],
      ["counter", { allow_msg_counter: true }, 3, /allow_msg_counter/],
      [
        "one",
        { max_msgs_per_subject: 1, discard: "new", discard_new_per_subject: true },
        3,
        /discard_new_per_subject/,
      ],
      ["last", { max_msgs: 1 }, 0, /only the last 1 message \(max_msgs\)/],
      ["lazy", { persist_mode: "async" }, 0, /persist_mode/],
      ["interest", { retention: "interest" }, 6, /interest retention/],
      ["sourced", { sources: [{ name: "ids" }] }, 0, /duplicate_window/],
    ]
  ) {
    await add(name, config);
    await w.run(`pub ${name} --lines -J`, { stdin: "1\n2\n", code, said });
  }
});

e2e("pub -J says that it waits, and does not send again what could then be stored twice", async (w) => {
  const broker = await startBroker(w);
  const manager = await w.jetstream();
  await manager.streams.add({ name: "S", subjects: ["s"], duplicate_window: 1e8 });
  const pub = w.start("pub s --lines -J --timeout 4s", { stdin: "open" });
  await pub.write("1\n");
  await w.until(async () => await count(manager, "S") === 1);
  await broker.freeze();
  await pub.write("2\n");
  await pub.end();
  await pub.exits(3, /still waiting for a stream[^]*duplicate_window[^]*may be stored/);
});

e2e("an account's and a server's limits are kept to, or named", async (w) => {
  await startBroker(w, {
    max_control_line: 512,
    accounts: {
      SMALL: account([user("small")], "enabled", { limits: { max_payload: 2000 } }),
      DISK: account([user("disk")], { max_file: 1000 }),
      SIZED: account([user("sized")], { max_bytes_required: true, max_streams: 1 }),
      SUBS: account([user("subs")], "enabled", { limits: { max_subscriptions: 1 } }),
      ONE: account([user("one")], "enabled", { limits: { max_connections: 1 } }),
    },
  });
  await w.serve("--no-broker");
  logIn(w, "small");
  await w.run("pub s -v", { stdin: noise(5000), said: /max_payload 2000[^]*uploaded/ });
  await w.run(`pub ${"s".repeat(600)} hi`, { code: 3, said: /max_control_line/ });
  logIn(w, "disk");
  await w.run("stream add S s");
  await w.run("pub s --lines -J", { stdin: numbers(9), code: 3, said: /max_file/ });
  logIn(w, "sized");
  await w.run("stream add S s", { code: 3, said: /set --max-bytes/ });
  await w.run("stream add S s --max-bytes 1MB");
  await w.run("stream add T t --max-bytes 1MB", { code: 3, said: /max_streams/ });
  logIn(w, "subs");
  await w.run("stream add S s");
  await w.run("pub s hi -J", { code: 3, said: /max_subscriptions/ });
  logIn(w, "one");
  await w.client(as("one"));
  await w.run("pub s hi", { code: 3, said: /max_connections/ });
});

e2e("stream add lets the duplicate window grow with the age, and keeps what it does not set", async (w) => {
  await startBroker(w);
  const client = await w.client();
  const call = async (call, body) =>
    (await client.request(`$JS.API.STREAM.${call}`, body, { timeout: 10_000 })).string();
  for (const [age, seconds] of [["1s", 1], ["1m", 60], ["1h", 120], ["5s", 5], ["0", 120]]) {
    await w.run(`stream add S s --max-age ${age}`);
    assert.equal(JSON.parse(await call("INFO.S")).config.duplicate_window, seconds * 1e9);
  }
  await call(
    "CREATE.BIG",
    `{"name":"BIG","subjects":["a"],"max_msgs":9223372036854775807,"max_age":9007199254740993,
      "duplicate_window":1000000000,"compression":"s2","allow_msg_ttl":true,"metadata":{"owner":"x"}}`,
  );
  const config = async () => /"config":.*?"created"/.exec(await call("INFO.BIG"))[0];
  const before = await config();
  await w.run("stream add BIG b", { said: /updated/ });
  const withoutId = (await config()).replace(/"natsbridge\.id":"[^"]+",/, "");
  assert.equal(withoutId, before.replace('["a"]', '["a","b"]'));
});

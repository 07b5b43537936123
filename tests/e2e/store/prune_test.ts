import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { Objm } from "npm:@nats-io/obj@3.4.0";
import { account, as, logIn, user } from "../../support/brokers.ts";
import { direct, envelope, link } from "../../support/data.ts";
import { e2e } from "../../support/world.ts";

const PRUNE = "store prune --older-than 0s --force";
const names = async (w) => (await w.run("store ls")).json.map(({ name }) => name).sort();

/** Stores a message with one link for each name, and gives the envelope. */
async function send(w, subject, files, options) {
  const flags = files.flatMap((name) => ["--file", w.file(name, name)]);
  await w.run(["pub", subject, "-J", "--threshold", "1", ...flags], options);
  return (await w.run(`replay ${subject} --format wire`, options)).json.at(-1);
}

async function objectStore(w, config) {
  const broker = await w.broker(config);
  w.env.NATSBRIDGE_STORE = "nats-obj://files";
  return broker;
}

/** A way to the broker on which `before` sees what a command sends, and may act before the broker gets it. */
async function intercepting(w, before) {
  const port = Number(new URL(w.env.NATS_URL).port);
  const relay = net.createServer(async (client) => {
    const server = net.connect(port, "127.0.0.1");
    server.on("error", () => client.destroy()).pipe(client);
    try {
      for await (const data of client) {
        await before(String(data), client);
        server.write(data);
      }
    } catch {
      // The command has gone, or `before` has cut it off.
    }
    server.destroy();
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  w.defer(() => void relay.close());
  return { env: { NATS_URL: `nats://127.0.0.1:${relay.address().port}` } };
}

for (const [kind, start] of [["serve", (w) => w.serve()], ["the Object Store", objectStore]]) {
  e2e(`prune on ${kind} frees what a stream's limits dropped, and nothing young or loose`, async (w) => {
    await start(w);
    await Promise.all([w.run("stream add S s --max-msgs 1"), w.run("stream add T t --max-msgs 1")]);
    for (const [subject, name] of [["s", "s1"], ["s", "s2"], ["t", "t1"], ["t", "t2"]]) {
      await send(w, subject, [name]);
    }
    await w.run("upload - --name loose", { stdin: "x" });
    await w.run("store prune --force", { said: /^0 uploads/ });
    await w.run("store prune", { code: 2, said: /--force/ });
    await w.run(`${PRUNE} NONE`, { code: 3, said: /no such stream/ });
    const dry = await w.run("store prune --older-than 0s --dry-run", { said: /^2 uploads \(4 B\) would/ });
    assert.deepEqual(dry.json.map(({ size }) => size), [2, 2]);
    await w.run(`${PRUNE} S`, { said: /^1 upload \(2 B\) will be deleted\n1 upload deleted/ });
    assert.deepEqual(await names(w), ["loose", "s2", "t1", "t2"]);
    await w.run(PRUNE);
    assert.deepEqual(await names(w), ["loose", "s2", "t2"]);
  });

  e2e(`prune on ${kind} keeps a link however it is spelled, in any kind of stream`, async (w) => {
    await start(w);
    const { streams, consumers, nc } = await w.jetstream();
    await w.run("stream add S s");
    await streams.add({ name: "QUEUE", subjects: ["queue"], retention: "workqueue" });
    await streams.add({ name: "INTEREST", subjects: ["interest"], retention: "interest" });
    await consumers.add("QUEUE", { durable_name: "d", ack_policy: "explicit" });
    await consumers.add("INTEREST", { durable_name: "d", ack_policy: "explicit" });
    await streams.add({ name: "OBJ_lookalike", subjects: ["other"] });
    const wire = (url) => JSON.stringify(envelope([link("f", url, "x")]));
    const escaped = (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
    const spellings = {
      host: (url) => wire(url.replace(/^http:\/\/[^/]+/, "https://files.example/below")),
      flat: (url) => JSON.stringify({ correlation_id: "c", type: "binary", transport: "link", url }),
      escapes: (url) => `{"see":"${url.replace(/./g, escaped)}"}`,
      broken: (url) => wire(url).slice(0, -30),
      text: (url) => `It is at <${url}>.`,
      query: (url) => `https://proxy.example/?to=${encodeURIComponent(url)}`,
      base64: (url) => JSON.stringify(envelope([direct("note", `see ${url}`)])),
      nested: (url) =>
        JSON.stringify(envelope([direct("all", JSON.stringify(envelope([direct("n", url)])))])),
    };
    const kept = Object.keys(spellings);
    const { payloads } = await send(w, "s", [...kept, "header", "unnamed"]);
    for (const [index, name] of kept.entries()) {
      await nc.request(["queue", "interest", "other"][index % 3], spellings[name](payloads[index].data));
    }
    await w.run(["pub", "queue", "x", "-J", "--header", `Link: ${payloads[kept.length].data}`]);
    await streams.purge("S");
    await w.run(PRUNE);
    assert.deepEqual(await names(w), [...kept, "header"].sort());
    assert.equal((await streams.info("QUEUE")).state.messages, 4);
  });
}

e2e("an object that another object links to is kept", async (w) => {
  await objectStore(w);
  await w.run("stream add S s");
  const { payloads } = await send(w, "s", ["linked", "unnamed"]);
  await w.run("stream purge S --force");
  const buckets = new Objm(await w.client());
  const object = await (await buckets.open("files")).info(payloads[0].data.replace("nats-obj://files/", ""));
  await (await buckets.create("shelf")).link("latest", object);
  await w.run(PRUNE);
  assert.deepEqual(await names(w), ["linked"]);
});

e2e("a message that leaves each stream just before it is read keeps its upload", async (w) => {
  await objectStore(w);
  await w.run("stream add A a");
  const message = await send(w, "a", ["moving"]);
  await send(w, "a", ["unnamed"]);
  const { streams, nc } = await w.jetstream();
  await streams.purge("A");
  await nc.request("a", JSON.stringify(message));
  let holder = "A";
  let moves = 0;
  const relay = await intercepting(w, async (sent) => {
    if (!sent.includes(`STREAM.INFO.${holder} `)) return;
    // The other stream is made only now, as one for dead letters is.
    if (moves++ === 0) await streams.add({ name: "B", subjects: ["b"] });
    const next = holder === "A" ? "B" : "A";
    await nc.request(next.toLowerCase(), JSON.stringify(message));
    await streams.purge(holder);
    holder = next;
  });
  await w.run(PRUNE, relay);
  assert.ok(moves > 3, `it moved ${moves} times`);
  assert.deepEqual(await names(w), ["moving"]);
});

e2e("nothing is deleted after a lost connection, or by a user who cannot see every message", async (w) => {
  const limits = {
    unread: { publish: { deny: ["$JS.API.STREAM.MSG.GET.T"] } },
    unlisted: { publish: { deny: ["$JS.API.STREAM.LIST"] } },
    unheard: { subscribe: { deny: ["t"] } },
  };
  const users = [user("all"), ...Object.entries(limits).map(([name, limit]) => user(name, limit))];
  await objectStore(w, { authorization: { users } });
  logIn(w, "all");
  await Promise.all([w.run("stream add S s --max-msgs 1"), w.run("stream add T t")]);
  for (const name of ["one", "two"]) await send(w, "s", [name]);
  await Promise.all(
    Object.keys(limits).flatMap((name) => {
      const refused = { env: { NATS_USER: name }, code: 3, said: /permission|not allowed|may not/i };
      return [w.run(`${PRUNE} S`, refused), w.run("stream purge S --delete-uploads --force", refused)];
    }),
  );
  let isCut = false;
  const relay = await intercepting(w, (sent, client) => {
    if (isCut || !sent.includes("MSG.GET.T")) return;
    isCut = true;
    client.destroy();
  });
  await w.run(`${PRUNE} --timeout 2s`, {
    ...relay,
    code: 3,
    said: /nothing was deleted.*lost the connection/,
  });
  assert.deepEqual(await names(w), ["one", "two"]);
});

e2e("a store that cannot list prunes nothing, and says so", async (w) => {
  await w.broker();
  await w.run("stream add S s");
  const plik = w.http(() => Response.json({ maxFileSize: 1 }));
  await w.run(`${PRUNE} --store ${plik.url}`, { code: 7, said: /does not list/ });
  assert.ok(plik.requests.every(({ method }) => method === "GET"));
});

/** `mine` and `theirs` are the options of two owners of a stream S, who share a store. */
async function staysApart(w, mine, theirs) {
  for (const owner of [mine, theirs]) await w.run("stream add S s --max-msgs 1", owner);
  await send(w, "s", ["their-old"], theirs);
  const message = await send(w, "s", ["their-new"], theirs);
  await w.run("pub s -J --envelopes", { ...mine, stdin: JSON.stringify(message) });
  for (const name of ["my-old", "my-new"]) await send(w, "s", [name], mine);
  assert.equal((await w.run("store prune --older-than 0s --dry-run", mine)).json.length, 1);
  await w.run(PRUNE, { ...mine, said: /\n1 upload deleted/ });
  await w.run("stream rm S --delete-uploads --force", { ...mine, said: /\n1 upload deleted/ });
  assert.equal(w.stored().length, 2);
  await w.run(PRUNE, { ...theirs, said: /\n1 upload deleted/ });
  assert.equal((await w.run("replay s --format raw", theirs)).stdout, "their-new");
}

e2e("two brokers with streams of one name share a store, and each frees only its own", async (w) => {
  await w.serve("--no-broker");
  const [mine, theirs] = [await w.broker(), await w.broker()].map(({ url }) => ({ env: { NATS_URL: url } }));
  await staysApart(w, mine, theirs);
});

e2e("so do two accounts of one serve", async (w) => {
  w.file("c", JSON.stringify({ accounts: { LAB: account([user("lab")]), SALES: account([user("sales")]) } }));
  await w.serve("--broker-config", "c", "--token", "shared");
  Object.assign(w.env, { NATSBRIDGE_STORE_TOKEN: "shared", XDG_DATA_HOME: w.path("elsewhere") });
  const [mine, theirs] = ["sales", "lab"].map((name) => ({
    env: { NATS_USER: name, NATS_PASSWORD: as(name).pass },
  }));
  await staysApart(w, mine, theirs);
  await w.run("store ls", { ...mine, code: 7 });

  // A run that was cut short leaves messages whose uploads have gone.
  const [{ payloads }] = (await w.run("replay s --format wire", theirs)).json;
  await w.run(`delete ${payloads[0].data} --store-token ${JSON.parse(w.text("data/operator.json")).token}`);
  await w.run("stream rm S --delete-uploads --force", { ...theirs, said: /1 had gone already/ });
});

e2e("--delete-uploads keeps the payloads of a dead letter and of a copy", async (w) => {
  await w.serve();
  await Promise.all([w.run("stream add S s"), w.run("stream add COPY copy")]);
  await send(w, "s", ["failed"]);
  await w.run(["replay", "s", "--durable", "w", "--exec", "exit 65"], { code: [0, 8] });
  const copied = await send(w, "s", ["copied"]);
  await w.run("pub copy -J --envelopes", { stdin: JSON.stringify(copied) });
  await send(w, "s", ["alone"]);
  await w.run("stream purge S --delete-uploads --force", { said: /2 uploads will stay/ });
  assert.deepEqual(await names(w), ["copied", "failed"]);
  await w.run("stream rm S_FAILED --delete-uploads --force");
  assert.deepEqual(await names(w), ["copied"]);
});

e2e("--delete-uploads knows another program's object by its name", async (w) => {
  await objectStore(w);
  await Promise.all([w.run("stream add S s"), w.run("stream add T t")]);
  const bucket = await new Objm(await w.client()).create("files");
  for (const name of ["kept é.csv", "gone.csv"]) await bucket.putBlob({ name }, new Uint8Array(1));
  const naming = (...keys) => envelope(keys.map((key) => link("f", `nats-obj://files/${key}`, "x")));
  await w.publish("s", naming("kept é.csv", "gone.csv"));
  await w.publish("t", naming(encodeURIComponent("kept é.csv")));
  await w.run("stream rm S --delete-uploads --force");
  assert.deepEqual(await names(w), ["kept é.csv"]);
});

e2e("stream check reads a work queue that has a durable, and takes no job", async (w) => {
  await w.broker();
  await w.run("stream add Q q --retention work");
  await w.run("replay q --durable d --consume");
  w.env.NATSBRIDGE_STORE = "nats-obj://files";
  await w.run("pub q text -J --threshold 0");
  const [{ links, dead }] = (await w.run("stream check Q")).json;
  assert.deepEqual([links, dead], [1, 0]);
  assert.equal((await w.run("replay q --durable d --consume --format lines")).stdout, "text\n");
});

e2e("stream check finds dead links, and spends none", async (w) => {
  await w.serve();
  await w.run("stream add S s");
  await w.run("pub s once -J --threshold 1 --one-shot --ttl 1h");
  const { payloads: [, lost] } = await send(w, "s", ["here", "lost"]);
  await w.run("pub s object -J --threshold 1 --store nats-obj://natsbridge");
  await w.run("pub s direct -J");
  const [{ first_expiry, ...totals }] = (await w.run("stream check S")).json;
  assert.deepEqual(totals, { stream: "S", links: 4, linked_bytes: 18, dead: 0, unchecked: 0 });
  assert.ok(Math.abs(Date.parse(first_expiry) - Date.now() - 3_600_000) < 120_000);
  assert.equal((await w.run("replay s --count 1 --format raw")).stdout, "once");

  await w.run(["delete", lost.data]);
  const other = w.http(() => new Response("x"));
  await w.publish("s", envelope([link("f", `${other.url}/f`, "x")]));
  const { json } = await w.run("stream check S", { code: 7, said: /--allow-link[^]*2 dead links/ });
  const { dead, unchecked } = json.pop();
  assert.deepEqual([dead, unchecked, other.requests], [2, 1, []]);
  assert.deepEqual(json.find(({ seq }) => seq === 2), {
    seq: 2,
    subject: "s",
    dataname: "lost",
    url: lost.data,
  });
  const { stdout } = await w.run(`stream check S --format pretty --allow-link ${other.url}`, { code: 7 });
  assert.match(stdout, /dead: lost in message 2[^]*unchecked +0/);
});

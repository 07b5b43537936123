// Buckets across a leaf link, their copies, and lost answers: what depends on the server's own behaviour.
import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { Kvm } from "@nats-io/kv";
import { Objm } from "npm:@nats-io/obj@3.4.0";
import { startLeaf } from "../support/brokers.ts";
import { sha256 } from "../support/data.ts";
import { objectsIn } from "../support/kv.ts";
import { e2e } from "../support/world.ts";

const RECORDS = "OBJ_natsbridge-kv-cfg";
const PRUNE = "store prune --older-than 0s --force";
const on = ({ url }, more) => ({ env: { NATS_URL: url }, ...more });
const value = async (w, broker, words) => (await w.run(`kv get ${words} --format raw`, on(broker))).stdout;

/** Starts a file server, and gives the flags that make a short value a link to it. */
async function sharedStore(w) {
  const { store } = await w.serve("--no-broker", "--max-ttl", "0");
  return `--threshold 1 --store ${store}`;
}

/** Waits until each end of the link has a stream that takes the subject, and has told the other. */
function crossing(w, brokers, subject) {
  return Promise.all(
    brokers.map((broker) =>
      w.until(async () => (await broker.ask("leafz?subs=1")).leafs[0].subscriptions_list?.includes(subject))
    ),
  );
}

/** A way to the broker that loses the first acknowledgement of a publish. */
async function losingAnAck(w, broker) {
  let lost = false;
  const relay = net.createServer((client) => {
    const server = net.connect(broker.port, "127.0.0.1");
    client.on("error", () => server.destroy()).pipe(server);
    server.on("error", () => client.destroy()).on("end", () => client.end()).on("data", (data) => {
      if (!lost && /\{"stream":"KV_\w+", ?"seq"/.test(data)) lost = true;
      else client.write(data);
    });
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  w.defer(() => void relay.close());
  return { url: `nats://127.0.0.1:${relay.address().port}`, hasLost: () => lost };
}

/** Defines the cases. `options` are those of `w.broker`. */
export function bucketCases(kind, options) {
  e2e(
    `${kind}: a hub and an edge with one bucket name and one store delete only their own values`,
    async (w) => {
      const linked = await sharedStore(w);
      const { hub, leaf } = await startLeaf(w, {}, options);
      for (const broker of [hub, leaf]) {
        await new Objm(await w.client({ servers: broker.url })).create("natsbridge-kv-cfg");
      }
      await w.run(`kv put cfg k hub1 ${linked}`, on(hub));
      await w.run(`kv put cfg other edge0 ${linked}`, on(leaf));
      await crossing(w, [hub, leaf], "$O.natsbridge-kv-cfg.C.>");
      await w.run(`kv put cfg k edge1 ${linked}`, on(leaf));
      // Earlier releases kept records, which cross the link. These are the edge's, as each release wrote them.
      const manager = await w.jetstream();
      const { created } = await manager.streams.info(RECORDS);
      const [{ data: url }] = (await w.run("kv get cfg k --format wire", on(leaf))).json[0].payloads;
      const records = [{ links: [{ url }] }, { uploads: [{ url }], home: { created, domain: "leaf" } }];
      for (const [index, record] of records.entries()) {
        const body = JSON.stringify({ key: "k", revision: 2, ...record });
        await manager.nc.request(`$O.natsbridge-kv-cfg.C.claim.${sha256("k")}.${index}`, body);
      }

      for (const text of ["hub2", "hub3"]) await w.run(`kv put cfg k ${text} ${linked}`, on(hub));
      await w.run(PRUNE, on(hub, { said: /2 uploads deleted/ }));
      assert.equal(await value(w, leaf, "cfg k"), "edge1");
      await w.run("kv rm cfg k", on(leaf));
      await w.run(PRUNE, on(leaf));
      assert.deepEqual([await value(w, hub, "cfg k"), await value(w, leaf, "cfg other")], ["hub3", "edge0"]);
      assert.equal(w.stored().length, 2);
    },
  );

  e2e(
    `${kind}: deleting an object that a leaf link has copied leaves its original`,
    async (w) => {
      const { hub, leaf } = await startLeaf(w, {}, options);
      const upload = "upload - --store nats-obj://files";
      assert.equal((await w.run(upload, on(hub, { stdin: "x" }))).stderr, "");
      await new Objm(await w.client()).create("files");
      await crossing(w, [hub, leaf], "$O.files.M.>");
      const [url] = (await w.run(upload, on(leaf, { stdin: "edge" }))).lines;
      await w.run(["delete", url], on(hub, { said: /a copy from another broker/ }));
      await w.run(["download", url], on(hub, { code: 7 }));
      assert.equal((await w.run(["download", url], on(leaf))).stdout, "edge");
    },
  );

  e2e(`${kind}: a large value is read from a mirror, in its origin's domain or another`, async (w) => {
    const { hub, leaf } = await startLeaf(w, {}, options);
    await w.run("kv put cfg k large --threshold 1", on(hub));
    const mirror = async (broker, name, origin) => {
      const client = await w.client({ servers: broker.url });
      const bucket = await new Kvm(client).create(name, { mirror: origin });
      await w.until(async () => (await bucket.status()).values === 1);
      assert.equal(await value(w, broker, `${name} k`), "large");
    };
    await mirror(hub, "near", { name: "cfg" });
    await mirror(leaf, "far", { name: "cfg", external: { api: "$JS.hub.API" } });
    await mirror(leaf, "cfg", { name: "cfg", external: { api: "$JS.hub.API" } });
    assert.equal((await w.run("kv watch far --count 1 --format raw")).stdout, "large");
    await w.run("stream export KV_far far.tar", { said: /1 message and 1 linked payload/ });
    await hub.kill();
    await w.run("kv get far k --timeout 500ms", {
      code: 7,
      said: /origin, and \$JS.hub.API does not answer/,
    });
    await w.broker({}, options);
    await w.run("stream import far.tar --stream KV_cfg");
    assert.equal((await w.run("kv get cfg k --format raw")).stdout, "large");
  });

  e2e(`${kind}: a watcher of the Object Store sees a deletion, and a full bucket allows one`, async (w) => {
    await w.broker({}, options);
    const manager = await w.jetstream();
    const bucket = await new Objm(manager.nc).create("files");
    const upload = async () => (await w.run("upload - --store nats-obj://files", { stdin: "x" })).lines[0];
    const urls = [await upload(), await upload()];
    const seen = [];
    const changes = await bucket.watch();
    (async () => {
      for await (const change of changes) seen.push(change);
    })();
    assert.equal((await w.run(["delete", urls[0]])).stderr, "");
    const { name, size, chunks } = await w.until(
      () => seen.find((change) => change?.deleted),
      "a deletion",
      5000,
    );
    assert.deepEqual([`nats-obj://files/${name}`, size, chunks], [urls[0], 0, 0]);
    assert.equal((await bucket.list()).length, 1);
    await w.run(["download", urls[0]], { code: 7, said: /expired or deleted/ });

    await manager.streams.update("OBJ_files", { max_msg_size: 10 });
    await w.run(["delete", urls[1]], { said: /watchers are not told/ });
    assert.equal((await manager.streams.info("OBJ_files")).state.messages, 1);
  });

  e2e(`${kind}: a put over a revision whose answer is lost knows that it has won`, async (w) => {
    const broker = await w.broker({}, options);
    const relay = await losingAnAck(w, broker);
    const { json } = await w.run("kv put locks k mine --revision 0 --threshold 1 --timeout 1s", on(relay));
    assert.deepEqual([json, relay.hasLost()], [[{ key: "k", revision: 1 }], true]);
    assert.equal(await value(w, broker, "locks k"), "mine");
    assert.equal(await objectsIn(await w.jetstream(), "natsbridge-kv-locks"), 1);
  });

  e2e(`${kind}: any key that kv ls shows can be read and removed`, async (w) => {
    await w.broker({}, options);
    const client = await w.client();
    await new Kvm(client).create("b");
    const keys = ["a*b.$x:y", "node~7", "Zoë\u00a0B"];
    for (const key of keys) await client.request(`$KV.b.${key}`, key);
    assert.deepEqual((await w.run("kv ls b")).json.map(({ key }) => key), keys.toSorted());
    await Promise.all(keys.map(async (key) => {
      assert.equal((await w.run(["kv", "get", "b", key, "--format", "raw"])).stdout, key);
      await w.run(["kv", "rm", "b", key]);
    }));
    assert.deepEqual((await w.run("kv ls b")).json, []);
    await w.run("kv put b node~7 v", { code: 2, said: /only ASCII/ });
  });
}

import assert from "node:assert/strict";
import { Kvm } from "@nats-io/kv";
import { direct, envelope, link, noise, sha256 } from "../support/data.ts";
import { objectsIn } from "../support/kv.ts";
import { e2e } from "../support/world.ts";

/** Makes a short value a link. */
const LINKED = "--threshold 1";
const PRUNE = "store prune --older-than 0s --force --store nats-obj://natsbridge";
const raw = async (w, words) => (await w.run(`kv get ${words} --format raw`)).stdout;

async function start(w) {
  await w.broker();
  const manager = await w.jetstream();
  return { manager, buckets: new Kvm(manager.nc), objects: () => objectsIn(manager, "natsbridge-kv-b") };
}

e2e("a lone text is stored as it is, and comes back as text even if it looks like an envelope", async (w) => {
  const { buckets } = await start(w);
  const whole = JSON.stringify(envelope([direct("inner", "not this")]));
  await Promise.all(["héllo\n", "", whole, whole.slice(0, -9)].map(async (text, key) => {
    // An empty stdin is refused, so the empty text is an argument.
    await w.run(["kv", "put", "b", `${key}`, ...text ? [] : [""]], { stdin: text });
    assert.equal((await (await buckets.open("b")).get(`${key}`)).string(), text);
    assert.equal(await raw(w, `b ${key}`), text);
  }));
  assert.deepEqual((await w.run("kv put b k hi --dict n=[1]")).json, [{ key: "k", revision: 5 }]);
  const [{ key, revision, operation, payloads }] = (await w.run("kv get b k")).json;
  assert.deepEqual([key, revision, operation, payloads.map(({ data }) => data)], ["k", 5, "PUT", ["hi", [
    1,
  ]]]);
  assert.deepEqual((await w.run("kv ls")).json.map(({ name, history }) => [name, history]), [["b", 1]]);
});

e2e("what is missing is exit 6, and a bad name is exit 2", async (w) => {
  const { buckets } = await start(w);
  await (await buckets.create("b")).delete("gone");
  await Promise.all([
    ["kv get b none", 6, /no such key/],
    ["kv get b gone", 6, /no such key/],
    ["kv rm b gone", 6, /no such key/],
    ["kv get none k", 6, /no such bucket/],
    ["kv put a.b k v", 2, /invalid bucket name/],
    ["kv put b a..b v", 2, /invalid key/],
    ["kv rm b >", 2, /invalid key/],
    ["kv put b k v --revision=", 2, /--revision/],
    ["kv put b k v --ttl 1h", 2, /--ttl needs --store/],
  ].map(([line, code, said]) => w.run(line, { code, said })));
});

e2e("one of several puts over a revision wins, and the others leave nothing", async (w) => {
  const { objects } = await start(w);
  for (const over of [0, 1]) {
    const puts = await Promise.all(
      ["x", "y", "z"].map((text) =>
        w.run(`kv put b k ${text} ${LINKED} --revision ${over}`, { code: [0, 6] })
      ),
    );
    const codes = puts.map(({ status }) => status.code);
    assert.deepEqual(codes.toSorted(), [0, 6, 6]);
    assert.equal(await raw(w, "b k"), "xyz"[codes.indexOf(0)]);
    assert.equal(await objects(), 1);
  }
  await w.run(`kv put b k v ${LINKED} --revision 9`, { code: 6, said: /not at the revision/ });
  await w.run("kv rm b k");
  assert.equal(await objects(), 0);
  await w.run("kv put b k again --revision 0");
});

e2e("a link lives as long as a revision names it, whoever writes", async (w) => {
  const { manager, buckets, objects } = await start(w);
  for (const n of [1, 2, 3, 4]) await w.run(`kv put b k v${n} ${LINKED} --history 2`);
  assert.equal(await objects(), 2);
  assert.equal((await manager.streams.info("OBJ_natsbridge-kv-b")).config.max_age, 0);

  const other = await buckets.open("b");
  await other.put("k", (await other.get("k", { revision: 3 })).value);
  await w.run(PRUNE);
  assert.equal(await objects(), 2, "a reverted value lost its link");
  assert.match(await raw(w, "b k"), /^v\d$/);
  await other.purge("k");
  await w.run(PRUNE);
  assert.equal(await objects(), 0);
});

e2e("a value that names another's object cannot have it deleted", async (w) => {
  const { buckets } = await start(w);
  const [url] =
    (await w.run("upload - --store nats-obj://natsbridge-kv-b --ttl never", { stdin: "theirs" })).lines;
  await w.run(`kv put b mine kept ${LINKED}`);
  const other = await buckets.open("b");
  await other.put("x", JSON.stringify(envelope([link("f", url, "theirs")])));
  await other.put("y", (await other.get("mine")).value);
  await Promise.all([w.run("kv put b x new"), w.run("kv rm b y")]);
  assert.equal((await w.run(["download", url])).stdout, "theirs");
  assert.equal(await raw(w, "b mine"), "kept");

  await other.put("z", (await other.get("mine")).value);
  await w.run("kv rm b mine");
  assert.equal(await raw(w, "b z"), "kept");
});

e2e("a named store is left to a prune, and one that would expire the link says so", async (w) => {
  const { store } = await w.serve("--max-ttl", "30d");
  await w.run(`kv put b k one ${LINKED} --store ${store}`, { code: 7, said: /30d at most/ });
  await w.run(`kv put b k one ${LINKED} --store ${store} --ttl 30d`);
  await w.run(`kv put b k two ${LINKED} --store ${store} --ttl 1h`, { said: /link will expire/ });
  await w.run("kv rm b k");
  assert.equal(w.stored().length, 2);
  await w.run("store prune KV_b --older-than 0s --force");
  assert.deepEqual(w.stored(), []);
});

e2e("in another client's bucket, a link lasts as long as a value, and can be pruned", async (w) => {
  const { store } = await w.serve("--max-ttl", "30d");
  const bucket = await new Kvm(await w.client()).create("b", { ttl: 3_600_000 });
  await w.run(`kv put b k v ${LINKED} --store ${store}`);
  const { expires } = (await bucket.get("k")).json().payloads[0].metadata;
  assert.ok(Math.abs(Date.parse(expires) - Date.now() - 25 * 3_600_000) < 120_000, expires);
  await bucket.delete("k");
  await w.run("store prune --older-than 0s --force");
  assert.deepEqual(w.stored(), []);
});

e2e("a get whose value is replaced in mid-download gives the new one, whole", async (w) => {
  const { buckets } = await start(w);
  const [bucket, old] = [await buckets.create("b"), noise(200_000)];
  const { url } = w.http((_, count) => {
    if (count > 1) return new Response(null, { status: 404 });
    return new Response(ReadableStream.from(async function* () {
      yield old.subarray(0, 100_000);
      await bucket.put("k", "new");
    }()));
  });
  await bucket.put("k", JSON.stringify(envelope([link("f", `${url}/f`, old)])));
  assert.equal(await raw(w, `b k --allow-link ${url}`), "new");
});

e2e("an operator's limits on a bucket are heeded, or named", async (w) => {
  const { buckets, objects } = await start(w);
  await buckets.create("b", { maxValueSize: 2000, max_bytes: 2500, ttl: 3_600_000, allow_direct: false });
  await w.run("kv put b k --history 5", { stdin: noise(5000), said: /whatever --history says/ });
  assert.equal(sha256((await w.run("kv get b k --format raw")).bytes), sha256(noise(5000)));
  await (await buckets.open("b")).put("filler", "x".repeat(1000));
  await w.run("kv put b other", { stdin: noise(5000), code: 3, said: /max_bytes/ });
  assert.equal(await objects(), 1);

  await buckets.create("tiny", { maxValueSize: 5 });
  await w.run("kv put tiny k 12345");
  await w.run("kv put tiny k 123456", { code: 6, said: /max value size is 5 bytes/ });
  await buckets.create("copy", { mirror: { name: "tiny" } });
  await w.until(async () => (await w.run("kv get copy k --raw", { code: [0, 6] })).stdout === "12345\n");
  await w.run("kv put copy k v", { code: 2, said: /mirror/ });
});

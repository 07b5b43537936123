// A store flag that is ignored or changed, and a store that is the wrong one.
import assert from "node:assert/strict";
import { line, link } from "../../support/data.ts";
import { e2e } from "../../support/world.ts";

e2e("a flag that has no effect, and a changed name or value, are each said once", async (w) => {
  const { store } = await w.serve();
  const files = `${w.file("a", "a")} ${w.file("b", "b")}`;
  const plain = await w.run(`upload ${files}`);
  const object = await w.run("upload a --store nats-obj://b", { env: { NATSBRIDGE_STORE_TOKEN: "t" } });
  assert.deepEqual([plain.stderr, object.stderr, (await w.run("kv put b k v")).stderr], ["", "", ""]);
  await Promise.all([
    [`kv put b lease mine --ttl 2s --store ${store}`, /--ttl is how long a link lives.*until it is removed/],
    ["kv get b k --wait 1s", /--wait has no effect/],
    [`upload ${files} --name c`, /--name has no effect/],
    ['upload a --name x"y', /is stored as "x_y"/],
    ["upload a --store nats-obj://b --store-token t", /--store-token has no effect/],
    ["upload a --store nats-obj://b --max-retries 9", /--max-retries has no effect/],
    [`download ${plain.lines[0]} --one-shot`, /--one-shot has no effect/],
    [`delete ${object.lines[0]} --delete-token t`, /--delete-token has no effect/],
    [`kv get b k --allow-link ${store}/only/this`, /takes no path/],
  ].map(async ([command, said]) => {
    const { stderr } = await w.run(command, { said });
    assert.equal(stderr.trim().split("\n").length, 1, stderr);
  }));
});

e2e("a refused link shows the configured store, without its login", async (w) => {
  const { url } = w.http(() => new Response("{}"));
  const stdin = line([link("a", "nats-obj://other/key", "x")]);
  const said = new RegExp(`not allowed: the configured store is ${url}\n`);
  await w.run(`decode --store ${url.replace("//", "//me:secret@")}`, { stdin, code: 7, said });
});

e2e("https:// to a plain store is not tried again, and the error says what to try", async (w) => {
  const { store } = await w.serve("--no-broker");
  const secure = store.replace("http:", "https:");
  const refused = { stdin: "x", code: 7, said: new RegExp(`does not speak TLS\n.*try ${store}`) };
  await w.run(`upload - --store ${secure}`, refused);
  await w.run(`download ${secure}/file/a/b/c`, refused);
});

import assert from "node:assert/strict";
import { contents, imported, put } from "../../support/archives.ts";
import { noise, numbers, sha256 } from "../../support/data.ts";
import { e2e, FIXTURES } from "../../support/world.ts";

/** As a peer might write it: spaces, a huge integer, NaN, unknown fields, and its link as mere text too. */
const peerEnvelope = (url, size, location = "") =>
  `{ "msgId":"m", "correlationId":"c", "big": 123456789012345678901234567890, "f":1.10, "n":NaN, "note":"kept",
  "payloads":[{"dataname":"d","type":"text","transport":"direct","data":"aGk="},
   {"dataname":"x","type":"binary", "transport":"link","data" : "${url}","size":${size},"metadata":{${location}"data":"\\u00e9"}}]}`;

e2e("an archive outlives its broker and its stores, and only the links change", async (w) => {
  const serve = await w.serve();
  const old = await w.jetstream();
  const bytes = noise(1_500_000);
  w.file("big", bytes);
  await old.streams.add({ name: "A", subjects: ["a.>"], max_age: 86_400e9, description: "mine" });
  await put(old, "a.empty", "");
  await put(old, "a.bytes", noise(300), "X: 1", "Y:  two ", "X: 1", "nats-msg-id: lower", "Z: \xff");
  await w.run("pub a.camel hello -J --dialect camel --file big");
  await w.run("pub a.object -J --file big --store nats-obj://natsbridge");
  const [url] = (await w.run("upload big --one-shot")).lines;
  await put(old, "a.peer", peerEnvelope(url, bytes.length, `"location":"s3://old/key", `));
  await put(old, "a.peer", peerEnvelope(url, bytes.length));
  const before = await contents(old, "A");
  await w.run("stream export A a.tar", { said: /exported 6 messages and 3 linked payloads/ });
  await serve.kill("SIGTERM").exits();
  Deno.removeSync(w.path("data"), { recursive: true });

  await w.broker();
  w.env.NATSBRIDGE_STORE = "nats-obj://new";
  await w.run("stream import a.tar", { said: /imported 6 messages and 3 linked payloads into A/ });
  const manager = await w.jetstream();
  const after = await imported(manager, "A");
  const unlinked = ({ data, ...rest }) => ({
    ...rest,
    data: data.replace(/(?<="data" ?: ?")(?:http|nats-obj):[^"]+/, "").replace(
      `"location":"s3://old/key", `,
      "",
    ).replace(/"expires":"[^"]+"/, ""),
  });
  const expiry = (messages) => messages.flatMap(({ data }) => /"expires":"([^"]+)"/.exec(data)?.[1] ?? [])[0];
  assert.ok(expiry(after) > expiry(before));
  assert.deepEqual(after.map(unlinked), before.map(unlinked));
  assert.equal(after[4].data, after[5].data);
  await w.run("replay a.> --from-seq 3 --out in");
  const saved = w.list("in").filter((name) => /^[bx]/.test(name));
  assert.deepEqual(saved.map((name) => sha256(w.read(`in/${name}`))), Array(4).fill(sha256(bytes)));
  const { config } = await manager.streams.info("A");
  assert.deepEqual([config.max_age, config.description, config.duplicate_window], [86_400e9, "mine", 120e9]);

  await w.run("stream import -", {
    stdin: w.read("a.tar"),
    said: /imported 0 messages and 0 .* already had 6/,
  });
  assert.deepEqual(await imported(manager, "A"), after);
});

e2e("a dead or refused link is exit 7, and the rest is archived; a range narrows it", async (w) => {
  await w.serve();
  const old = await w.jetstream();
  await old.streams.add({ name: "A", subjects: ["a.>"] });
  const elsewhere = w.http(() => new Response("abc"));
  await put(old, "a.x", "out of range");
  await put(old, "a.x", peerEnvelope(`${w.env.NATSBRIDGE_STORE}/file/gone/gone/x`, 3));
  await put(old, "a.y", "another subject");
  await put(old, "a.x", peerEnvelope(`${elsewhere.url}/x`, 3));
  const said = /message 2: .*expired[^]*message 4: .*not allowed[^]*2 links could not/;
  const { bytes } = await w.run("stream export A - --from-seq 2 --subject a.x", { code: 7, said });
  assert.equal(elsewhere.requests.length, 0);
  await w.broker();
  await w.run("stream import - --stream B", { stdin: bytes, said: /could not fetch 2 links/ });
  const [, dead, , refused] = await contents(old, "A");
  assert.deepEqual(await imported(await w.jetstream(), "B"), [dead, refused]);
});

e2e(
  "an import that is killed goes on where it stopped, though a message that it had stored is gone",
  async (w) => {
    await w.serve();
    const old = await w.jetstream();
    await old.streams.add({ name: "A", subjects: ["a"] });
    const [url] = (await w.run("upload -", { stdin: "abc" })).lines;
    await put(old, "a", peerEnvelope(url, 3));
    await w.run("pub a --lines --plain -J", { stdin: numbers(12_000) });
    await put(old, "a", peerEnvelope(url, 3));
    const { bytes } = await w.run("stream export A -");

    await w.broker();
    const { streams } = await w.jetstream();
    const killed = w.start("stream import -", { stdin: "open" });
    await killed.write(bytes.subarray(0, bytes.length >> 1));
    await killed.until(() => streams.info("A").then(({ state }) => state.messages > 100, () => false));
    await killed.kill().child.status;
    assert.equal((await streams.info("A")).config.duplicate_window, 120e9);
    await streams.purge("A", { seq: 2 });
    await w.run("stream import -", {
      stdin: bytes,
      said: /only 12001 of[^]*1 linked payload into A, which already/,
    });
    const { stdout } = await w.run("replay a --format lines --select message --select x");
    assert.ok(stdout === `${numbers(12_000)}abc\n`);
  },
);

e2e("an archive of format 1 opens", async (w) => {
  await w.serve();
  await w.run(["stream", "import", `${FIXTURES}/stream-format-1.tar`]);
  const { json } = await w.run("replay old.>");
  assert.deepEqual(json.map(({ subject, payloads: [{ data, transport }] }) => [subject, data, transport]), [
    ["old.plain", "plain", "direct"],
    ["old.direct", "inside", "direct"],
    ["old.link", "behind a link", "link"],
  ]);
});

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { contents, handMade, imported, put } from "../../support/archives.ts";
import { e2e, FIXTURES } from "../../support/world.ts";

const names = ({ streams }) => streams.names().next();

e2e("a cut, damaged, newer or overreaching archive is refused before a stream is made", async (w) => {
  await w.broker();
  const manager = await w.jetstream();
  const whole = Buffer.from(w.read(`${FIXTURES}/stream-format-1.tar`));
  const changed = (from, to) => Buffer.from(whole.toString("latin1").replace(from, to), "latin1");
  const stream = { name: "A", subjects: ["a"] };
  await Promise.all([
    [whole.subarray(0, whole.indexOf("end.json")), /cut short or damaged/],
    [changed("behind a link", "behind a lynx"), /damaged: "payloads.*checksum mismatch/],
    [changed('"old.>"', '"odd.>"'), /damaged: manifest.json/],
    [changed('"format": 1', '"format": 2'), /format 2, newer/],
    ["some text", /not an archive of a stream/],
    [handMade(stream, [["a", "1"], ["$JS.API.STREAM.CREATE.X", "{}"]]), /message 2: .* reserved/],
    [handMade({ ...stream, subjects: ["$KV.other.>"] }, [["a", "1"]]), /reserved/],
  ].map(([bytes, said], index) =>
    w.run(["stream", "import", w.file(`${index}.tar`, bytes)], { code: 6, said })
  ));
  assert.deepEqual(await names(manager), []);
});

e2e(
  "settings and headers that reach beyond the stream are left out by name, and ids may repeat",
  async (w) => {
    await w.broker();
    const manager = await w.jetstream();
    const stream = {
      name: "A",
      subjects: ["in.*"],
      subject_transform: { src: "in.*", dest: "kept.$1" },
      republish: { src: ">", dest: "out.>" },
      sources: [{ name: "SECRET" }],
      sealed: true,
      retention: "interest",
      num_replicas: 3,
      duplicate_window: 60e9,
    };
    w.file(
      "a.tar",
      handMade(stream, [
        ["kept.a", "1", "Nats-Msg-Id: same"],
        ["kept.a", "2", "Nats-Expected-Last-Sequence: 1", "Nats-Expected-Stream: OLD"],
        ["sourced.b", "3", "Nats-Trace-Dest: out", "Nats-Rollup: all", "Nats-TTL: 1s"],
        ["in.c", "4", "Nats-Msg-Id: same"],
      ]),
    );
    const { stderr } = await w.run("stream import a.tar");
    for (const word of ["republish", "sources", "sealed", "interest", "1 replica", "Nats-Rollup"]) {
      assert.ok(stderr.includes(word), word);
    }
    const summary = async () =>
      (await contents(manager, "A")).map(({ subject, data, header }) =>
        [subject, data, ...header.match(/^.+(?=:)/gm)].join()
      );
    const expected = [
      "kept.a,1,Nats-Expected-Last-Sequence,Natsbridge-Was-Msg-Id",
      "kept.a,2,Nats-Expected-Last-Sequence,Natsbridge-Was-Expected-Last-Sequence,Natsbridge-Was-Expected-Stream",
      "sourced.b,3,Nats-Expected-Last-Sequence,Natsbridge-Was-Trace-Dest,Natsbridge-Was-Rollup,Natsbridge-Was-TTL",
      "in.c,4,Nats-Expected-Last-Sequence,Natsbridge-Was-Msg-Id",
    ];
    assert.deepEqual(await summary(), expected);
    const { config } = await manager.streams.info("A");
    assert.deepEqual(
      [config.subjects, config.subject_transform, config.duplicate_window, config.republish, config.sources],
      [stream.subjects, stream.subject_transform, 60e9, undefined, undefined],
    );
  },
);

e2e("a stream that is in the way is named, and a purged one is filled again", async (w) => {
  await w.broker();
  const manager = await w.jetstream();
  await manager.streams.add({ name: "A", subjects: ["a"], max_age: 86_400e9 });
  await manager.streams.add({ name: "B", subjects: ["b"] });
  for (const id of [1, 2]) await put(manager, "a", `${id}`, `Nats-Msg-Id: ${id}`);
  const before = await contents(manager, "A");
  await w.run("stream export A a.tar");
  await Promise.all([
    w.run("stream import a.tar", { code: 3, said: /A already holds 2 messages/ }),
    w.run("stream import a.tar --stream B", { code: 3, said: /B does not take the subject "a"/ }),
    w.run("stream import a.tar --stream C", { code: 3, said: /overlap those of the stream A/ }),
  ]);
  // The second time, the stream has had this very archive before.
  for (const _ of "12") {
    await manager.streams.purge("A");
    await w.run("stream import a.tar");
    assert.deepEqual(await imported(manager, "A"), before);
  }
  await manager.streams.purge("A");
  await manager.streams.update("A", { max_msgs: 1 });
  await w.run("stream import a.tar", { code: 6, said: /holds only 1 of the archive's 2/ });
});

e2e("a message with no room for another header is imported as it is", async (w) => {
  await w.broker();
  const full = "x".repeat(200 - "NATS/1.0\r\nNats-Msg-Id: 2\r\n\r\n".length);
  const messages = [["a", "1"], ["a", full, "Nats-Msg-Id: 2"], ["a", "y".repeat(200)], ["a", "4"]];
  const stdin = handMade({ name: "A", subjects: ["a"], max_msg_size: 200 }, messages);
  await w.run("stream import -", { stdin });
  const stored = await contents(await w.jetstream(), "A");
  assert.deepEqual(stored.map(({ data }) => data), messages.map(([, data]) => data));
});

e2e("another's message during an import is exit 6", async (w) => {
  await w.broker();
  const manager = await w.jetstream();
  const whole = Buffer.from(handMade({ name: "A", subjects: ["a"] }, [["a", "1"], ["a", "2"]]));
  const cut = whole.indexOf("messages/");
  const importing = w.start("stream import -", { stdin: "open" });
  await importing.write(whole.subarray(0, cut));
  await importing.until(async () => (await names(manager)).length > 0);
  await put(manager, "a", "other");
  await importing.write(whole.subarray(cut));
  await importing.end();
  await importing.exits(6, /got another in its place/);
});

e2e("an import that an earlier release left unfinished gets its duplicate_window back", async (w) => {
  await w.broker();
  const manager = await w.jetstream();
  const stream = { name: "A", subjects: ["a"] };
  const note = JSON.stringify({ id: "byhand", base: 0, made: true, window: 60e9 });
  await manager.streams.add({ ...stream, duplicate_window: 1e8, metadata: { "natsbridge.import": note } });
  await put(manager, "a", "1");
  await w.run("stream import -", {
    stdin: handMade(stream, [["a", "1"], ["a", "2"]]),
    said: /already had 1/,
  });
  assert.equal((await manager.streams.info("A")).config.duplicate_window, 60e9);
});

e2e("the archive of a stream that stood at its max_bytes comes back whole", async (w) => {
  await w.broker();
  const old = await w.jetstream();
  for (const [name, discard] of [["A", "old"], ["B", "new"]]) {
    await old.streams.add({ name, subjects: [name], max_bytes: 2000 });
    for (let n = 0; n < 100; n++) await put(old, name, `message ${n}`);
    await old.streams.update(name, { discard });
    await w.run(`stream export ${name} ${name}.tar`);
  }
  await w.broker();
  const manager = await w.jetstream();
  for (const name of ["A", "B"]) {
    await w.run(`stream import ${name}.tar`, { said: /max_bytes/ });
    assert.deepEqual(await imported(manager, name), await contents(old, name));
  }
});

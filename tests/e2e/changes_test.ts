// `pub --changes`: what is sent, and what is left out. Kills and faults are in tests/faults/changes_test.ts.
import assert from "node:assert/strict";
import { SEND, told, withStream } from "../support/changes.ts";
import { noise } from "../support/data.ts";
import { NEEDS_TERMINAL, onTerminal } from "../support/terminal.ts";
import { e2e, LINUX_ONLY } from "../support/world.ts";

e2e(
  "each file goes once, under its own name, and again only if its bytes or permissions change",
  async (w) => {
    const news = await withStream(w);
    const names = [" a b ", "-x", ".hidden", "line\nbreak", "t.csv", "ไทย/深/é.json"];
    for (const name of names) w.file(`in/${name}`, name);
    w.file("in/0 empty", "");
    Deno.chmodSync(w.path("in/t.csv"), 0o640);
    Deno.utimeSync(w.path("in/t.csv"), 1000, new Date("2020-01-02T03:04:05.678Z"));
    await w.run(`${SEND} --meta site=a --msg-id run`, { said: /no state .* every file is sent/ });
    const first = await news();
    assert.deepEqual(
      first.map(told),
      [...names, "0 empty"].sort().map((n) => `${n}=${n === "0 empty" ? "" : n}`),
    );
    const { metadata, msg_id, payloads: [csv] } = first[5];
    assert.deepEqual([metadata, csv.dataname, csv.payload_type], [{ site: "a" }, "t.csv", "binary"]);
    assert.deepEqual([csv.metadata.mode, csv.metadata.mtime], [0o640, "2020-01-02T03:04:05.678Z"]);
    assert.match(msg_id, /^run-./);
    assert.equal(first[6].payloads[0].dataname, "é.json");

    Deno.utimeSync(w.path("in/-x"), 5, 5);
    w.file("in/.hidden", ".hidden");
    assert.equal((await w.run(SEND)).stderr, "");
    assert.deepEqual(await news(), []);

    Deno.chmodSync(w.path("in/.hidden"), 0o700);
    for (const content of ["B!", "-x"]) {
      // The size and the time stay, and the first version comes back within the duplicate window.
      w.file("in/-x", content);
      Deno.utimeSync(w.path("in/-x"), 5, 5);
      await w.run(`${SEND} --msg-id run`);
    }
    assert.deepEqual((await news()).map(told), ["-x=B!", ".hidden=.hidden", "-x=-x"]);
  },
);

e2e("removals go first, only with --delete, and never for what is excluded or an empty folder", async (w) => {
  const news = await withStream(w);
  for (const name of ["a", "b/c", "logs/x", "y.tmp"]) w.file(`in/${name}`, "1");
  await w.run(SEND);
  await news();
  await w.shell("rm -r in/a in/b in/y.tmp");
  await w.run(SEND);
  assert.deepEqual(await news(), []);

  for (const name of ["a/d", "b", "z.tmp"]) w.file(`in/${name}`, "2");
  const deleting = `${SEND} --delete --exclude *.tmp --exclude logs/`;
  assert.deepEqual((await w.run(`${deleting} --dry-run`)).json, [
    { action: "remove", path: "a", size: null },
    { action: "remove", path: "b/c", size: null },
    { action: "send", path: "a/d", size: 1 },
    { action: "send", path: "b", size: 1 },
  ]);
  assert.deepEqual(await news(), []);
  await w.run(deleting);
  assert.deepEqual((await news()).map(told), ["a removed", "b/c removed", "a/d=2", "b=2"]);

  await w.shell("mv in away");
  await w.run(deleting, { code: 2, said: /no such file: in/ });
  await w.shell("mkdir -p in/mount");
  await w.run(deleting, { code: 2, said: /has become empty/ });
  await w.shell("rm -r in; mv away in");
  await w.run(deleting);
  assert.deepEqual(await news(), []);
});

e2e("what cannot be read is exit 2, and is not taken for removed", async (w) => {
  const news = await withStream(w);
  for (const name of ["file", "closed/a", "listed/b", "z"]) w.file(`in/${name}`, "1");
  await w.run(SEND);
  await news();
  w.file("in/file", "2");
  w.file("in/z", "2");
  await w.shell(
    "chmod 0 in/file in/closed; chmod 400 in/listed; ln -s z in/link; mkfifo in/pipe; touch in/$'\\xff'",
  );
  w.defer(() => w.shell("chmod -R u+rwX in; rm -r in"));
  // Without its capabilities, root is bound by permissions too.
  const unprivileged = Deno.uid() === 0 ? "setpriv --bounding-set -dac_override,-dac_read_search" : "";
  const { stderr } = await w.shell(`${unprivileged} natsbridge ${SEND} --delete`, { code: 2 });
  for (const name of ["file", "closed", "listed/b"]) {
    assert.match(stderr, RegExp(`cannot read .*/${name}: Perm`));
  }
  assert.match(stderr, /link is left out: it is a link[^]*pipe is left out: it is a FIFO[^]*not UTF-8/);
  assert.deepEqual((await news()).map(told), ["z=2"]);

  await w.shell("chmod -R u+rwX in; rm in/$'\\xff'");
  await w.run(`${SEND} --delete`);
  assert.deepEqual((await news()).map(told), ["file=2"]);
}, LINUX_ONLY);

e2e("a state that is missing or damaged, or a stream made anew, gets everything again", async (w) => {
  const news = await withStream(w);
  w.file("in/a", "1");
  const send = `${SEND} --state in/state`;
  await w.run(send);
  await news();
  const damages = [
    () => "",
    () => "somebody's notes\n",
    (text) => text.slice(0, text.length / 2),
    (text) => text.replace('"a"', '"b"'),
    (text) => text.replace(/\n.*/, ""),
  ];
  for (const damage of damages) {
    const damaged = damage(w.text("in/state"));
    w.file("in/state", damaged);
    await w.run(`${send} --delete`, { said: /is damaged, so every file is sent again/ });
    assert.deepEqual((await news()).map(told), ["a=1"]);
    assert.equal(w.text("in/state.damaged"), damaged);
  }
  Deno.removeSync(w.path("in/state"));
  await w.run(send, { said: /there is no state/ });
  assert.deepEqual((await news()).map(told), ["a=1"]);
  await w.run("pub t --changes in --state in/state", { code: 2, said: /is that of .* on the subject "s"/ });

  for (const [command, said] of [[send, /made anew/], [`${SEND} --exclude state*`, /there is no state/]]) {
    await w.run(command);
    const { streams } = await w.jetstream();
    await streams.delete("S");
    await w.run("stream add S s t");
    // The new stream is already longer than the old one was.
    await w.shell("seq 20 | natsbridge pub t --lines -J");
    await w.run(command, { said });
    assert.equal((await streams.info("S")).state.last_seq, 21);
  }
});

e2e("a file that is still being written waits, and is exit 6 if it goes on changing", async (w) => {
  const news = await withStream(w);
  w.file("in/whole", "1");
  const writer = setInterval(() => Deno.writeTextFileSync(w.path("in/growing"), "x", { append: true }), 10);
  w.defer(() => clearInterval(writer));
  w.file("in/growing", "x");
  await w.run("pub s --changes in --settle 1s", { code: 6, said: /growing keeps changing/ });
  assert.deepEqual((await news()).map(told), ["whole=1"]);

  const follower = w.start("pub s --changes in --settle 1s --follow --delete");
  const seen = [];
  const sees = (line) =>
    follower.until(async () => seen.push(...(await news()).map(told)) && seen.includes(line));
  w.file("in/later", "2");
  await sees("later=2");
  await w.run(SEND, { code: 2, said: /another sender is running/ });
  clearInterval(writer);
  Deno.removeSync(w.path("in/whole"));
  const grown = `growing=${w.text("in/growing")}`;
  await sees(grown);
  await follower.kill("SIGTERM").exits();
  assert.deepEqual(seen, ["later=2", "whole removed", grown]);
});

e2e("files can be compressed and encrypted, which leaves their paths in the clear", async (w) => {
  const news = await withStream(w);
  await w.shell("natsbridge keygen > key");
  const [recipient] = /age1\w+/.exec(w.text("key"));
  w.file("in/d/log", "secret ".repeat(1000));
  w.file("in/large", noise(1_500_000));
  const send = `${SEND} --compress --encrypt-to ${recipient}`;
  await w.run(send);
  await w.shell("touch in/d/log in/large");
  await w.run(send);
  const described = (await news()).map((
    { payloads: [{ transport, metadata: { wrapped } }] },
  ) => [transport, wrapped.by, wrapped.metadata.path, wrapped.metadata.checksum]);
  assert.deepEqual(described, [["direct", ["zstd", "age"], "d/log", undefined], [
    "link",
    ["age"],
    "large",
    undefined,
  ]]);
  await w.shell("natsbridge replay s --identity key --format raw | cmp - <(cat in/d/log in/large)");
});

e2e("a terminal shows files and bytes", async (w) => {
  await withStream(w);
  w.file("in/a", "1");
  w.file("in/b", noise(1_500_000));
  const { stdout } = await onTerminal(w, `natsbridge ${SEND} --limit-rate 1MB`).exits();
  assert.match(stdout, /↑ 1\/2 files .*% .*B\/s[^]*2 messages stored in the stream S/);
}, NEEDS_TERMINAL);

e2e("flags that do not go with --changes are refused", async (w) => {
  w.file("in/a", "1");
  const refusals = {
    "pub s hi --delete": /--delete needs --changes/,
    "pub s hi --changes in": /takes no TEXT/,
    "pub s --changes in/a": /takes a folder/,
    "pub s --changes in --plain": /cannot be used together/,
    "pub s --changes in --purpose removed": /only for removals/,
    "pub s --changes in -H Nats-Msg-Id:1": /only the first file/,
  };
  await Promise.all(Object.entries(refusals).map(([line, said]) => w.run(line, { code: 2, said })));
});

// `--compress`, and payloads that are wrapped.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { zstdCompressSync, zstdDecompressSync } from "node:zlib";
import { direct, line, noise, numbers, sha256 } from "../../support/data.ts";
import { e2e } from "../../support/world.ts";

/** A text in Zstandard, as a peer might send it. */
function wrapped(text, changes = {}, travelling = zstdCompressSync(text)) {
  const payload = direct("a.txt.zst", travelling, "binary");
  const inner = { dataname: "a.txt", payload_type: "text", size: text.length, metadata: {} };
  payload.metadata.wrapped = { by: ["zstd"], ...inner, ...changes };
  return line([payload]);
}

e2e("a payload travels as an ordinary .zst, and every output gives what is inside", async (w) => {
  await w.serve();
  const log = numbers(2_000_000);
  w.file("app.log", log);
  w.file("t.csv", `n\n${numbers(5000)}`);
  w.file("dir/inner", numbers(5000));
  w.file("random", noise(5000));
  const flags = "--file app.log --type app.log=text --table t.csv --file dir --file random --text short=hi";
  const sent = await w.run(`pub s --no-publish --compress --threshold 100kB ${flags}`);
  const { payloads } = sent.json[0];
  assert.deepEqual(payloads.map(({ dataname, type, transport }) => `${dataname} ${type} ${transport}`), [
    "app.log.zst binary link",
    "t.zst binary direct",
    "dir.tar.zst binary direct",
    "random binary direct",
    "short text direct",
  ]);
  const { by, size, payload_type, metadata } = payloads[0].metadata.wrapped;
  assert.deepEqual([by, size, payload_type, metadata.checksum], [["zstd"], log.length, "text", sha256(log)]);
  assert.equal(zstdDecompressSync((await w.run(`download ${payloads[0].data}`)).bytes).toString(), log);

  const stdin = sent.stdout;
  await w.run("decode --out out --unpack --table-format csv", { stdin });
  assert.deepEqual(["app.log", "t", "dir/inner"].map((name) => w.text(`out/${name}`)), [
    log,
    w.text("t.csv"),
    numbers(5000),
  ]);
  assert.equal((await w.run("decode", { stdin })).json[0].payloads[0].data, log);
  assert.equal((await w.run("decode --select app.log --exec cat", { stdin })).stdout, log);
  assert.match((await w.run("decode --format pretty", { stdin })).stdout, /t {2}table.*5,?000 rows/);
  assert.equal(
    (await w.run("decode --no-fetch --select t", { stdin })).json[0].payloads[0].data.length,
    5000,
  );
  assert.equal((await w.run("decode --format wire", { stdin })).stdout, stdin);
});

e2e("requests, answers and values are compressed too, but not what has no envelope", async (w) => {
  await w.serve();
  const text = numbers(50_000);
  await w.listen("reply s --echo --compress");
  assert.equal((await w.run("request s --compress --format raw", { stdin: text })).stdout, text);
  await w.run("kv put b k --compress", { stdin: text });
  assert.equal((await w.run("kv get b k --format raw")).stdout, text);
  assert.match((await w.run("kv get b k --format wire")).stdout, /message\.zst/);
  await w.run("pub s --compress --plain", { code: 2, said: /--compress.*--plain/ });
  await w.run("pub s --compress --type dictionary", {
    stdin: `[${"1,".repeat(5000)}`,
    code: 6,
    said: /JSON/,
  });
});

e2e("a wrapped payload that lies, or is damaged, is refused and not saved", async (w) => {
  const text = numbers(5000);
  const packed = zstdCompressSync(text);
  for (
    const [stdin, said] of [
      [wrapped(text, { size: 10 }), /size mismatch: expected 10 bytes/],
      [wrapped(text, { size: 1e6 }), /size mismatch/],
      [wrapped(text, { size: 1e9 }), /--max-size/],
      [wrapped(text, { size: "many" }), /broken envelope/],
      [wrapped(text, { metadata: { checksum: sha256("") } }), /checksum mismatch/],
      [wrapped(text, {}, packed.subarray(0, -5)), /cut short/],
      [wrapped(text, {}, Buffer.concat([packed, Buffer.from("junk")])), /other data/],
    ]
  ) {
    const out = w.unique("out");
    await w.run(`decode --max-size 100MB --out ${out}`, { stdin, code: 6, said });
    assert.deepEqual(w.list(out), []);
  }
  const frames = wrapped(text + text, {}, Buffer.concat([packed, packed]));
  assert.equal((await w.run("decode --format raw", { stdin: frames })).stdout, text + text);
});

e2e("an unknown step, or too much for a line, leaves the payload as it travelled, with a word", async (w) => {
  const text = numbers(5000);
  const unknown = await w.run("decode", { stdin: wrapped(text, { by: ["zstd", "rot13"] }), said: /rot13/ });
  const large = await w.run("decode --max-inline 1kB", { stdin: wrapped(text), said: /--max-inline/ });
  for (const { json: [{ payloads: [payload] }] } of [unknown, large]) {
    assert.equal(payload.dataname, "a.txt.zst");
    assert.equal(zstdDecompressSync(Buffer.from(payload.data, "base64")).toString(), text);
  }
});

e2e("--exclude follows the rules of .gitignore", async (w) => {
  const names = [
    "a.log",
    "keep.log",
    "A.LOG",
    "top",
    "sub/top",
    "sub/b.log",
    "build/x",
    "sub/build",
    "x/y/z.tmp",
  ];
  for (const name of names) w.file(`dir/${name}`, name);
  await w.shell("mkfifo dir/pipe");
  const flags = ["*.log", "!keep.log", "/top", "build/", "x/**/*.tmp", "pipe"].flatMap((
    glob,
  ) => ["--exclude", glob]);
  const { stdout: stdin } = await w.run(["pub", "s", "--no-publish", "--file", "dir", ...flags]);
  await w.run("decode --out out --unpack", { stdin });
  const { lines } = await w.shell("cd out/dir && find . -type f | LC_ALL=C sort");
  assert.deepEqual(lines, ["./A.LOG", "./keep.log", "./sub/build", "./sub/top"]);
  await w.run("pub s hi --no-publish --exclude x", { said: /--exclude has no effect/ });
});

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { zstdCompressSync } from "node:zlib";
import * as arrow from "apache-arrow";
import { direct, line, link, noise } from "../support/data.ts";
import { e2e } from "../support/world.ts";

const MiB = 1024 * 1024;
const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);

e2e("line length and envelope size", async (w) => {
  const long = Buffer.alloc(64 * MiB + 1, "x");
  await w.run("pub s --lines --no-publish", {
    stdin: long,
    code: 6,
    said: /line 1 is longer than the limit of 64MiB/,
  });
  await w.run("pub s --type table --no-publish", {
    stdin: Buffer.concat([Buffer.from('a\n"'), long]),
    code: 6,
    said: /line 2: the row is longer than the limit of 64MiB/,
  });
  await w.run("decode", {
    stdin: `{\n${` "${"x".repeat(MiB)}",\n`.repeat(65)}`,
    code: 6,
    said: /envelope is larger than the limit of 64MiB/,
  });
});

e2e("payloads in a message", async (w) => {
  const message = (count) => line(Array(count).fill(direct("a", "x")));
  assert.equal((await w.run("decode --format raw", { stdin: message(10_000) })).stdout.length, 10_000);
  await w.run("decode", { stdin: message(10_001), code: 6, said: /over the limit of 10000/ });
  await w.run(["pub", "s", "--no-publish", ...Array(4000).fill("--text=a=b")], {
    code: 6,
    said: /cannot fit/,
  });
});

e2e("JSON depth", async (w) => {
  const { stdout } = await w.run("pub s --no-publish --type dictionary", { stdin: nested(512) });
  for (const format of ["json", "pretty"]) await w.run(`decode --format ${format}`, { stdin: stdout });
  const said = /deeper than the limit of 512/;
  await w.run("pub s --no-publish --type dictionary", { stdin: nested(513), code: 6, said });
  await w.run("pub s --no-publish --type table", { stdin: `{"a":${nested(100_000)}}`, code: 6, said });
  await w.run("decode", { stdin: line([direct("a", nested(300_000), "dictionary")]), code: 6, said });
  for (const depth of [600, 300_000]) {
    await w.run("decode", {
      stdin: line([], { metadata: { a: 0 } }).replace('"a":0', `"a":${nested(depth)}`),
      code: 6,
      said,
    });
  }
});

e2e("columns", async (w) => {
  await w.serve("--no-broker");
  const names = (count) => Array.from({ length: count }, (_, index) => `c${index}`);
  const csv = (count) => `${names(count)}\n${Array(count).fill(1)}\n`;
  const { stdout } = await w.run("pub s --no-publish --type table", { stdin: csv(16_384) });
  assert.ok(
    (await w.run("decode --format raw --table-format csv", { stdin: stdout })).stdout === csv(16_384),
  );
  const json = JSON.stringify(Object.fromEntries(names(16_385).map((name) => [name, 1])));
  for (const stdin of [csv(16_385), json]) {
    await w.run("pub s --no-publish --type table", { stdin, code: 6, said: /limit of 16384 columns/ });
  }
});

e2e("decompressed Arrow and Parquet, and rows that a few bytes stand for", async (w) => {
  const convert = (bytes, said) =>
    w.run("decode --format raw --table-format csv", {
      stdin: line([direct("t", bytes, "table")]),
      code: 6,
      said,
    });
  const zeros = arrow.tableFromArrays({ n: new Float64Array(1000) });
  arrow.compressionRegistry.set(arrow.CompressionType.ZSTD, { encode: (bytes) => zstdCompressSync(bytes) });
  const compressed = Buffer.from(arrow.tableToIPC(zeros, "stream", arrow.CompressionType.ZSTD));
  const prefix = compressed.indexOf(Buffer.from("28b52ffd", "hex")) - 8;
  compressed.writeBigInt64LE(2n ** 40n, prefix);
  await convert(compressed, /over the limit of 1GiB decompressed/);
  compressed.writeBigInt64LE(16n, prefix);
  await convert(compressed, /damaged/);

  const nulls = (length) => arrow.makeData({ type: new arrow.Null(), length });
  const tableOf = (data) => arrow.tableToIPC(new arrow.Table({ a: arrow.makeVector(data) }), "stream");
  await convert(tableOf(nulls(2 ** 30)), /over the limit/);
  const list = new arrow.List(new arrow.Field("item", new arrow.Null(), true));
  await convert(
    tableOf(arrow.makeData({ type: list, length: 1, valueOffsets: [0, 5e7], child: nulls(5e7) })),
    /row is larger than the limit/,
  );

  // The footer's row count, 3, becomes 2^28.
  const stdin = (await w.run("pub s --no-publish --type table", { stdin: "a\nx\ny\nz\n" })).stdout;
  const { bytes } = await w.run("decode --format raw --table-format parquet", { stdin });
  const at = bytes.lastIndexOf(Buffer.from([0x16, 0x06]));
  const forged = Buffer.concat([
    bytes.subarray(0, at + 1),
    Buffer.from([0x80, 0x80, 0x80, 0x80, 0x02]),
    bytes.subarray(at + 2),
  ]);
  forged.writeUInt32LE(forged.readUInt32LE(forged.length - 8) + 4, forged.length - 8);
  await w.run("pub s --no-publish --type table", { stdin: forged, code: 6, said: /over the limit/ });
});

e2e("download size", async (w) => {
  const store = w.http(() =>
    new Response(new ReadableStream({ pull: (body) => body.enqueue(noise(100_000)) }))
  );
  w.env.NATSBRIDGE_STORE = store.url;
  const refused = { code: 6, said: /larger than --max-size 1MiB/ };
  await w.run("decode --max-size 1MiB", { stdin: line([link("f", store.url, noise(MiB + 1))]), ...refused });
  assert.equal(store.requests.length, 0);
  await w.run("decode --max-size 1MiB --out out", {
    stdin: line([{ ...link("f", store.url, ""), size: undefined }]),
    ...refused,
  });
  await w.run(`download ${store.url} --max-size 1MiB -o out/f`, refused);
  assert.deepEqual(w.list("out"), []);
});

e2e("uploads at once: the next is turned away, and gets in later", async (w) => {
  await w.serve("--no-broker", "--max-uploads", "1");
  const first = w.start("upload -", { stdin: "open" });
  await first.write(noise(1_000_000));
  await w.until(() => w.list("data/incoming").length === 1);
  await w.run("upload - --max-retries 0", { stdin: "x", code: 7, said: /429.*limit of 1 uploads/ });
  const second = w.start("upload - -v --max-retries 30", { stdin: "x" });
  await second.until(() => /trying again/.test(second.stderr));
  await first.end();
  await Promise.all([first.exits(), second.exits()]);
});

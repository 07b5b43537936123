// What every store must do, through the real command line.
import assert from "node:assert/strict";
import { direct, line, link, noise, sha256 } from "../support/data.ts";
import { until } from "../support/process.ts";
import { e2e } from "../support/world.ts";

const KiB = 1024;

/**
 * `start(world)` sets a store up as NATSBRIDGE_STORE, with a broker. It gives `count()`, the number of things that
 * the store holds, fragments included, and `missing(url)`, a link like that one to nothing.
 */
export function storeSuite(kind, edges, start) {
  e2e(`${kind}: empty, chunk-edge and large payloads, of known and unknown length`, async (w) => {
    await start(w);
    const sizes = [0, 1, ...edges.flatMap((edge) => [edge - 1, edge, edge + 1]), 30_000_000];
    const { json } = await w.run([
      "upload",
      "--format",
      "json",
      ...sizes.map((size) => w.file(`f${size}`, noise(size))),
    ]);
    for (const [index, size] of sizes.entries()) {
      const checksum = sha256(noise(size));
      assert.deepEqual([json[index].size, json[index].checksum], [size, checksum]);
      assert.equal(sha256((await w.run(["download", json[index].url])).bytes), checksum, `size ${size}`);
    }
    for (const size of [0, 64 * KiB, edges.at(-1), 30_000_000]) {
      const sub = await w.listen("sub s --count 1 --format raw");
      await w.run("pub s --threshold 0", { stdin: noise(size) });
      assert.equal(sha256((await sub.exits()).bytes), sha256(noise(size)));
    }
  });

  e2e(`${kind}: awkward names`, async (w) => {
    await start(w);
    const names = [
      "",
      ".",
      "..",
      "a b+c&d#e?f%20.txt",
      "../up/x",
      "q\"'\\;*(!)",
      "มานี 👋",
      "line\r\nbreak",
      "x".repeat(3000),
      "same",
      "same",
    ];
    const { stdout } = await w.run([
      "pub",
      "s",
      "--no-publish",
      "--threshold",
      "0",
      ...names.flatMap((name, index) => ["--text", `${name}=${index}`]),
    ]);
    const [{ payloads }] = (await w.run("decode", { stdin: stdout })).json;
    assert.deepEqual(
      payloads.map((p) => [p.transport, p.dataname, p.data]),
      names.map((name, index) => ["link", name, String(index)]),
    );
  });

  e2e(`${kind}: a missing object is exit 7, and leaves no file`, async (w) => {
    const { missing } = await start(w);
    const url = await missing((await w.run("upload -", { stdin: "x" })).lines[0]);
    await w.run(["download", url, "-o", w.file("out/kept", "old")], { code: 7, said: /expired.*deleted/ });
    await w.run("decode --out out", {
      stdin: line([link("a", url, "x")]) + line([direct("b", "y")]),
      code: 7,
    });
    assert.deepEqual([w.list("out"), w.text("out/kept")], [["b", "kept"], "old"]);
  });

  e2e(`${kind}: nothing is kept after bad input, no responders or a signal`, async (w) => {
    const { count } = await start(w);
    const empty = () => until(async () => await count() === 0);
    await w.run("pub s --type dictionary", { stdin: `[${"1,".repeat(10_000_000)}]`, code: 6 });
    await empty();
    await w.run("request nobody", { stdin: noise(10_000_000), code: 5 });
    await empty();
    const pub = w.start("pub s", { stdin: "open" });
    await pub.write(noise(20_000_000));
    await until(async () => await count() > 0);
    await pub.kill("SIGTERM").exits(143);
    await empty();
  });
}

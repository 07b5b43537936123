import assert from "node:assert/strict";
import { Objm } from "npm:@nats-io/obj@3.4.0";
import { line, link, noise, sha256 } from "../support/data.ts";
import { storeSuite } from "./store_suite.ts";
import { e2e } from "../support/world.ts";

const MiB = 1024 * 1024;

storeSuite("Object Store", [MiB / 2, 2 * MiB, 4 * MiB, 8 * MiB], async (w) => {
  await w.broker();
  w.env.NATSBRIDGE_STORE = "nats-obj://files";
  const { streams } = await w.jetstream();
  return {
    count: () => streams.info("OBJ_files").then(({ state }) => state.messages, () => 0),
    missing: (url) => `${url}x`,
  };
});

e2e("the official client reads our objects, and we read its", async (w) => {
  await w.broker({ max_payload: 64 * 1024 });
  const bytes = noise(700_000);
  const [url] =
    (await w.run(["upload", w.file("a b.bin", bytes), "--store", "nats-obj://files", "--ttl", "1h"])).lines;
  const bucket = await new Objm(await w.client()).open("files");
  assert.equal(
    sha256(await bucket.getBlob(decodeURIComponent(url.slice("nats-obj://files/".length)))),
    sha256(bytes),
  );
  assert.equal((await bucket.status()).ttl, 0);
  await bucket.putBlob({ name: "theirs?>", options: { max_chunk_size: 10_000 } }, bytes);
  assert.equal(sha256((await w.run("download nats-obj://files/theirs%3F%3E")).bytes), sha256(bytes));
  await bucket.delete("theirs?>");
  await w.run("download nats-obj://files/theirs%3F%3E", { code: 7 });
  await w.run("upload - --store nats-obj://files --one-shot", { stdin: "x", code: 2 });
});

e2e("a message may name only the configured bucket or the default one", async (w) => {
  await w.broker();
  const message = async (bucket) =>
    line([link("a", (await w.run(`upload - --store nats-obj://${bucket}`, { stdin: "x" })).lines[0], "x")]);
  const stdin = await message("private");
  await w.run("decode", { stdin, code: 7, said: /add --allow-link nats-obj:\/\/private/ });
  await w.run("decode --allow-link nats-obj://private", { stdin });
  await w.run("decode --store nats-obj://private", { stdin });
  await w.run("decode", { stdin: await message("natsbridge") });
});

e2e("a broker without JetStream is no store", async (w) => {
  await w.broker({ jetstream: false });
  await w.run("upload - --store nats-obj://files", { stdin: "x", code: 7, said: /JetStream/ });
  await w.run("pub s hi -J", { code: 3, said: /JetStream/ });
});

import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { noise, sha256 } from "../../support/data.ts";
import { cachedBroker } from "../../../.scripts/broker.ts";
import { until } from "../../support/process.ts";
import { BIN, e2e, exists, isAlive } from "../../support/world.ts";

const create = (store, body = {}, headers) =>
  fetch(`${store}/upload`, { method: "POST", body: JSON.stringify(body), headers });

function add(store, { id, uploadToken }, name, content, path = id) {
  const body = new FormData();
  body.append("other", "field");
  body.append("file", new Blob([content]), name);
  return fetch(`${store}/file/${path}`, { method: "POST", body, headers: { "X-UploadToken": uploadToken } });
}

async function put(store, terms, name, content) {
  const upload = await (await create(store, terms)).json();
  const file = await (await add(store, upload, name, content)).json();
  return { upload, file, url: `${store}/file/${upload.id}/${file.id}/${encodeURIComponent(file.fileName)}` };
}

const statusOf = async (url, init) => (await fetch(url, init)).status;

e2e("the original libraries' three calls work, and a one-shot is spent only by a GET", async (w) => {
  const { store } = await w.serve("--no-broker");
  const { upload, file, url } = await put(store, { OneShot: true }, "d/ก b#?%.txt", "hello");
  assert.match(`${upload.id} ${upload.uploadToken} ${file.id}`, /^\w{16} \w{32} \w{16}$/);
  assert.deepEqual([upload.oneShot, upload.ttl, upload.files], [true, 2592000, null]);
  assert.deepEqual([file.fileName, file.status, file.fileSize, file.fileMd5], [
    "ก b#?%.txt",
    "uploaded",
    5,
    hash("md5", "hello"),
  ]);
  const head = await fetch(url, { method: "HEAD" });
  assert.deepEqual([head.status, head.headers.get("content-length")], [200, "5"]);
  assert.equal(await statusOf(`${url}x`), 400);
  assert.equal(await (await fetch(url)).text(), "hello");
  assert.equal(await statusOf(url, { redirect: "manual" }), 404);
  assert.deepEqual(w.stored(), []);
});

e2e("ranges, metadata, deletion and information routes", async (w) => {
  const { store } = await w.serve("--no-broker");
  const { upload, url } = await put(store, { ttl: 600 }, "f", "0123456789");
  for (const [range, text] of [["2-4", "234"], ["7-", "789"], ["-2", "89"], ["8-99", "89"]]) {
    const response = await fetch(url, { headers: { range: `bytes=${range}` } });
    assert.deepEqual([response.status, await response.text()], [206, text]);
  }
  assert.equal(await statusOf(url, { headers: { range: "bytes=10-" } }), 416);
  const shown = await (await fetch(`${store}/upload/${upload.id}`)).json();
  assert.deepEqual([shown.ttl, shown.files.length, shown.uploadToken], [600, 1, undefined]);
  const owner = { method: "DELETE", headers: { "X-UploadToken": upload.uploadToken } };
  assert.deepEqual([
    await statusOf(url, { method: "DELETE" }),
    await statusOf(url, owner),
    await statusOf(url),
  ], [403, 200, 404]);
  assert.deepEqual([
    await statusOf(`${store}/upload/${upload.id}`, owner),
    await statusOf(`${store}/upload/${upload.id}`, owner),
  ], [200, 404]);
  assert.equal((await (await fetch(`${store}/config`)).json()).defaultTTL, 2592000);
  assert.match((await (await fetch(`${store}/version`)).json()).version, /^\d+\.\d+\.\d+/);
  assert.equal((await (await fetch(`${store}/health`)).text()).trim(), "ok");
});

e2e("reserved files and the one-call upload", async (w) => {
  const { store } = await w.serve("--no-broker");
  const upload = await (await create(store, { files: [{ fileName: "a", fileSize: 1 }] })).json();
  const path = `${upload.id}/${upload.files[0].id}/a`;
  assert.deepEqual([
    (await add(store, upload, "a", "xy", path)).status,
    (await add(store, upload, "a", "z", path)).status,
  ], [200, 400]);
  assert.equal(await (await fetch(`${store}/file/${path}`)).text(), "xy");
  const body = new FormData();
  body.append("file", new Blob([]), "empty");
  const url = (await (await fetch(store, { method: "POST", body })).text()).trim();
  assert.equal((await w.run(["download", url])).stdout, "");
});

e2e("bad requests are refused, and store nothing", async (w) => {
  const { store } = await w.serve("--no-broker", "--max-file-size", "1MB", "--max-ttl", "30d");
  for (const terms of [{ ttl: 2592001 }, { ttl: -1 }, { ttl: "60" }, { ttl: 1.5 }, { password: "x" }, [1]]) {
    assert.equal((await create(store, terms)).status, 400);
  }
  const upload = await (await create(store)).json();
  assert.equal((await add(store, { ...upload, uploadToken: "no" }, "f", "x")).status, 403);
  assert.equal((await add(store, upload, "x".repeat(1025), "x")).status, 400);
  const post = (type, body) =>
    statusOf(`${store}/file/${upload.id}`, {
      method: "POST",
      body,
      headers: { "X-UploadToken": upload.uploadToken, "content-type": type },
    });
  assert.equal(await post("text/plain", "raw"), 400);
  assert.equal(
    await post(
      "multipart/form-data; boundary=b",
      '--b\r\nContent-Disposition: form-data; name="file"; filename="f"\r\n\r\nno end',
    ),
    400,
  );
  for (const size of [1_000_001, 40_000_000]) {
    await w.run(["upload", w.file("big", noise(size))], { code: 7, said: /file too big/ });
  }
  await until(() => w.stored().length === 0);
  await w.run(["upload", w.file("fits", noise(1_000_000))]);
});

e2e("uploads survive a restart, and expired ones leave the disk", async (w) => {
  const first = await w.serve();
  const bytes = noise(3_000_000);
  const [kept] = (await w.run("upload - --name data.bin --format json", { stdin: bytes })).json;
  assert.deepEqual([kept.size, kept.checksum], [bytes.length, sha256(bytes)]);
  assert.ok(Date.parse(kept.expiry) > Date.now() + 29 * 864e5);
  const [brief] = (await w.run("upload - --ttl 2s", { stdin: "x" })).lines;
  await w.run("serve --data data --port 0 --http-port 0", { code: 1, said: /another `natsbridge serve`/ });
  await until(async () => await statusOf(brief, { method: "HEAD" }) === 404);
  await first.kill("SIGTERM").exits();
  await w.serve("--http-port", new URL(first.store).port);
  await w.run(["download", kept.url, "-o", "copy"]);
  await w.run(["download", kept.url, "-o", "."]);
  assert.ok(bytes.equals(w.read("copy")) && bytes.equals(w.read("data.bin")));
  await until(() => w.stored().length === 1);
});

e2e("the data folder carries a format version, and a later one is left alone", async (w) => {
  await (await w.serve("--no-broker")).kill("SIGINT").exits();
  assert.deepEqual(JSON.parse(w.text("data/format.json")), { format: 1 });
  w.file("data/format.json", '{"format":2}');
  await w.run("serve --data data --no-broker --http-port 0", { code: 1, said: /format version 2/ });
  w.file("mine/incoming/letter", "keep");
  await w.run("serve --data mine --no-broker --http-port 0", { code: 1, said: /no format.json/ });
  assert.equal(w.text("mine/incoming/letter"), "keep");
});

e2e("--token guards the broker and uploads, and downloads need none", async (w) => {
  await w.serve("--token", "$s3cret");
  await w.run("pub s hi", { code: 3 });
  await w.run("pub s hi --token $s3cret --threshold 0", { code: 7, said: /401[^]*--store-token/ });
  await w.run("upload - --store-token wrong", { stdin: "x", code: 7, said: /403/ });
  const [url] = (await w.run("upload - --store-token $s3cret", { stdin: "x" })).lines;
  assert.equal((await w.run(["download", url])).stdout, "x");
});

e2e("upload --to publishes one envelope with the links, under --public-url", async (w) => {
  const { store } = await w.serve();
  const sub = await w.listen("sub s --count 1");
  const { lines } = await w.run(["upload", w.file("a", "1"), w.file("b", ""), "--to", "s"]);
  assert.deepEqual((await sub.exits()).json[0].payloads.map((p) => [p.dataname, p.url, p.data]), [[
    "a",
    lines[0],
    "MQ==",
  ], ["b", lines[1], ""]]);
  const port = new URL(store).port;
  await w.run(`serve --data other --port 0 --http-port ${port}`, { code: 1, said: /cannot listen/ });
  await w.run(`serve --data other --http-port 0 --port ${port}`, { code: 3, said: /already in use/ });
  const named = await w.run([
    "serve",
    "--no-broker",
    "--public-url",
    "https://files.invalid/x/",
    "--",
    "printenv",
    "NATSBRIDGE_STORE",
  ]);
  assert.equal(named.stdout, "https://files.invalid/x\n");
});

e2e("serve -- COMMAND sets the environment, takes the exit code, and leaves no process", async (w) => {
  const script =
    `"$0" pub s hi --threshold 0 || exit 1; echo "$NATS_URL"; "$0" sub s > /dev/null 2>&1 & echo $!; exit 42`;
  const { lines: [url, pid] } = await w.run(["serve", "--", "sh", "-c", script, BIN], { code: 42 });
  assert.ok(!isAlive(pid));
  await w.run(["pub", "s", "hi", "-s", url], { code: 3 });
  await w.run("serve -- no-such-command", { code: 2, said: /no such command/ });
  const serve = w.start(["serve", "--", "sh", "-c", "touch started; sleep 600"]);
  await serve.until(() => exists(w.path("started")));
  await serve.kill("SIGTERM").exits(143);
});

e2e("the broker goes when serve is killed", async (w) => {
  (await w.serve()).kill();
  await until(async () => (await w.run("pub s hi", { code: [0, 3, 6] })).status.code === 3);
});

e2e("NATSBRIDGE_NATS_SERVER names the broker, and an old one on PATH is passed over", async (w) => {
  await w.run("serve -- true", {
    env: { NATSBRIDGE_NATS_SERVER: "/nowhere/nats" },
    code: 1,
    said: /cannot run the broker/,
  });
  Deno.chmodSync(w.file("bin/nats-server", "#!/bin/sh\necho nats-server: v2.9.10\n"), 0o755);
  await w.run("serve -- true", {
    env: { PATH: `${w.path("bin")}:${w.env.PATH}`, NATSBRIDGE_NATS_SERVER: "" },
  });
}, { ignore: !cachedBroker(Deno.build.target) });

e2e("every upload has its MD5, and a record that was stored without one is given it", async (w) => {
  const { store } = await w.serve("--no-broker");
  // The first goes as a form, and the second as parts.
  for (const content of [noise(3000), noise(5_000_000)]) {
    const { lines } = await w.run(["upload", w.file("f", content)]);
    const id = lines[0].split("/").at(-3);
    const path = `data/files/${id}/upload.json`;
    const md5 = hash("md5", content);
    assert.equal(JSON.parse(w.text(path)).files[0].fileMd5, md5);

    w.file(path, w.text(path).replace(md5, ""));
    const shown = await (await fetch(`${store}/upload/${id}`)).json();
    assert.equal(shown.files[0].fileMd5, md5);
  }
});

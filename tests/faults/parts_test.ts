// Uploads to `serve` as parts.
import assert from "node:assert/strict";
import { noise, sha256 } from "../support/data.ts";
import { assertPipeArrives, seededCuts } from "./parallel_cases.ts";
import { startRelay } from "../support/relay.ts";
import { BIN, e2e, exists, freePort } from "../support/world.ts";

/** Makes an upload by hand. Its functions give the answer's status and text. */
async function byHand(store, terms = {}) {
  const upload = await (await fetch(`${store}/upload`, { method: "POST", body: JSON.stringify(terms) }))
    .json();
  const post = async (path, body, token = upload.uploadToken) => {
    const headers = { "x-uploadtoken": token };
    const response = await fetch(`${store}/parts/${upload.id}${path}`, { method: "POST", headers, body });
    return { status: response.status, text: await response.text() };
  };
  const part = async (offset, body, { length = body.length, token } = {}) =>
    (await post(`/${offset}/${length}`, body, token)).status;
  const join = (whole) =>
    post("", JSON.stringify({ fileName: "f", fileSize: whole.length, fileSha256: sha256(whole) }));
  return { ...upload, part, join };
}

e2e(
  "parts may come twice and out of order, but not too large, overlapping or with another's token",
  async (w) => {
    const { store } = await w.serve("--no-broker", "--max-file-size", "100");
    assert.equal((await (await fetch(`${store}/config`)).json()).partsRoute, "/parts");
    const upload = await byHand(store);
    const other = await byHand(store);
    assert.equal(await upload.part(6, "ghi"), 200);
    assert.equal(await upload.part(6, "XYZ"), 200);
    assert.equal(await upload.part(0, "abc"), 200);
    assert.equal((await upload.join("abcdefghi")).status, 409);
    assert.equal(await upload.part(3, "XYZ", { token: other.uploadToken }), 403);
    assert.equal(await upload.part(2, "XYZ"), 409);
    assert.equal(await upload.part(3, "defX", { length: 3 }), 400);
    assert.equal(await upload.part(3, "de", { length: 3 }), 400);
    assert.equal(await upload.part(9, "jk", { length: 3 }), 400);
    assert.equal(await upload.part(99, "XY"), 400);
    assert.equal(await upload.part("-1", "X"), 400);
    assert.equal(await upload.part(3, "def"), 200);
    const file = JSON.parse((await upload.join("abcdefghi")).text);
    assert.equal(file.fileMd5, "8aa99b1f439ff71293e95357bac6fd94");
    assert.equal(JSON.parse((await upload.join("abcdefghi")).text).id, file.id);
    assert.equal(await (await fetch(`${store}/file/${upload.id}/${file.id}/f`)).text(), "abcdefghi");

    await other.part(0, "abc");
    assert.match((await other.join("abd")).text, /do not have that fileSha256/);
    assert.deepEqual(w.stored(), [file.id]);
  },
);

e2e("parts count as an upload, and go when theirs is deleted or expires", async (w) => {
  const { store } = await w.serve("--no-broker", "--max-uploads", "1");
  const first = await byHand(store);
  const second = await byHand(store, { ttl: 3 });
  assert.equal(await first.part(0, "a"), 200);
  assert.equal(await second.part(0, "a"), 429);
  const headers = { "x-uploadtoken": first.uploadToken };
  await (await fetch(`${store}/upload/${first.id}`, { method: "DELETE", headers })).text();
  assert.deepEqual(w.stored(), []);
  assert.equal(await second.part(0, "a"), 200);
  assert.equal(w.stored().length, 1);
  await w.until(() => w.stored().length === 0);
});

e2e("a pipe arrives whole although connections are cut all the time", async (w) => {
  const { store } = await w.serve();
  const relay = await startRelay(w, store, { cutAfter: seededCuts(40e6) });
  w.env.NATSBRIDGE_STORE = relay.url;
  await assertPipeArrives(w, 120, ["--max-retries", "12"]);
  assert.ok(relay.cuts > 3);
});

/** Starts a request twice and finishes neither body. Gives the first answer, and then cuts both. */
async function displaced(url, { method, headers }) {
  const cut = new AbortController();
  const attempt = () => {
    const body = new ReadableStream({ start: (stream) => stream.enqueue(new Uint8Array(1)) });
    return fetch(url, { method, headers, body, signal: cut.signal });
  };
  const answer = await Promise.race([attempt(), attempt()]);
  const text = await answer.text();
  cut.abort();
  return new Response(text, answer);
}

e2e("a part is sent again when a cut attempt at it reaches serve late, and takes its place", async (w) => {
  const { store } = await w.serve("--no-broker");
  let attempts = 0;
  w.env.NATSBRIDGE_STORE = w.http(async (request) => {
    const { method, headers } = request;
    const url = store + new URL(request.url).pathname;
    const body = await request.bytes();
    if (/\/0\/\d+$/.test(url) && ++attempts === 1) return await displaced(url, request);
    return await fetch(url, { method, headers, body });
  }).url;
  const { lines: [link] } = await w.run("upload -", { stdin: noise(6e6) });
  assert.equal(attempts, 2);
  const stored = await fetch(store + new URL(link).pathname);
  assert.equal(sha256(await stored.bytes()), sha256(noise(6e6)));
});

e2e("parts that were joined can be joined again, although a cut attempt at one came after", async (w) => {
  const upload = await byHand((await w.serve("--no-broker")).store);
  await upload.part(0, "abc");
  await upload.part(3, "def");
  const first = await upload.join("abcdef");
  assert.equal(await upload.part(3, "d", { length: 3 }), 400);
  assert.deepEqual(await upload.join("abcdef"), { status: 200, text: first.text });
});

e2e("after a restart of serve a pipe fails clearly, and Ctrl-C leaves no parts", async (w) => {
  const port = freePort();
  const serve = () => w.listen(`serve --no-broker --http-port ${port} --data data`);
  const server = await serve();
  w.env.NATSBRIDGE_STORE = `http://127.0.0.1:${port}`;
  const interrupted = w.start("upload -", { stdin: "open" });
  await interrupted.write(noise(20e6));
  await interrupted.until(() => w.stored().length === 1);
  await interrupted.kill("SIGINT").exits(130);
  assert.deepEqual(w.stored(), []);

  const upload = w.start("upload -", { stdin: "open" });
  await upload.write(noise(60e6));
  await server.kill().child.status;
  await serve();
  await upload.write(noise(20e6));
  await upload.end();
  await upload.exits(7, /lost the earlier parts|restarted/);
  assert.equal(upload.stdout, "");
  assert.deepEqual(w.stored(), []);
});

e2e("a disk that takes no more fails the upload, and keeps nothing of it", async (w) => {
  const command =
    `trap '' XFSZ; ulimit -f 6000; exec "$0" serve --no-broker --http-port 0 --data data --ready-file r`;
  await w.spawn("bash", ["-c", command, BIN]).until(() => exists(w.path("r")));
  w.env.NATSBRIDGE_STORE = JSON.parse(w.text("r")).store;
  await w.run("upload - --max-retries 1", { stdin: noise(20e6), code: 7, said: /too large/i });
  assert.deepEqual(w.stored(), []);
});

/** A proxy before `serve` that holds each request for a moment, and counts those that are under way. */
function counting(w, store) {
  const counts = { now: 0, most: 0 };
  const proxy = w.http(async (request) => {
    counts.most = Math.max(counts.most, ++counts.now);
    const { method, headers, url } = request;
    const body = await request.bytes();
    await w.until(() => counts.most >= counts.wanted, "", 300).catch(() => {});
    const answer = await fetch(store + new URL(url).pathname, { method, headers, body });
    counts.now--;
    return answer;
  });
  w.env.NATSBRIDGE_STORE = proxy.url;
  return Object.assign(counts, { paths: () => proxy.requests.map(({ path }) => path.split("/")[1]) });
}

e2e("--parallel bounds the connections over all payloads, which keep their order", async (w) => {
  const counts = counting(w, (await w.serve("--no-broker")).store);
  const files = [9e6, 1e6, 6e6, 10, 2e6].map((size, index) => w.file(`f${index}`, noise(size, index)));
  const send = (...flags) => w.run(["pub", "s", "--no-publish", "--files", ...files, ...flags]);
  counts.wanted = 1;
  await send("--parallel", "1");
  assert.equal(counts.most, 1);
  assert.ok(!counts.paths().includes("parts"));
  counts.wanted = 4;
  const [{ payloads }] = (await send("--parallel", "3")).json;
  assert.equal(counts.most, 3);
  assert.ok(counts.paths().includes("parts"));
  assert.deepEqual(
    payloads.map(({ metadata }) => metadata.checksum),
    files.map((file) => sha256(w.read(file))),
  );
  assert.ok(Date.parse(payloads[0].metadata.expires) > Date.now());
});

e2e("when one payload fails the others go too, and upload still prints those before it", async (w) => {
  await w.serve("--no-broker", "--max-file-size", "5MB");
  const files = [2e6, 6e6, 2e6].map((size, index) => w.file(`f${index}`, noise(size)));
  await w.run(["pub", "s", "--no-publish", "--files", ...files], { code: 7, said: /payload "f1".*too big/ });
  await w.until(() => w.stored().length === 0);
  const { lines } = await w.run(["upload", ...files], { code: 7, said: /f1/ });
  assert.deepEqual(lines.map((link) => link.split("/").at(-1)), ["f0"]);
  await w.until(() => w.stored().length === 1);
});

e2e("--limit-rate holds over all connections, each way", async (w) => {
  await w.serve();
  w.file("f", noise(6e6));
  for (const store of [w.env.NATSBRIDGE_STORE, "nats-obj://b"]) {
    const start = performance.now();
    const { lines: [link] } = await w.run(`upload f --limit-rate 12MB --store ${store}`);
    const between = performance.now();
    assert.equal(sha256((await w.run(`download ${link} --limit-rate 12MB`)).bytes), sha256(w.read("f")));
    assert.ok(between - start > 440 && performance.now() - between > 440);
  }
  await w.run("upload f --limit-rate 0", { code: 2, said: /--limit-rate/ });
});

e2e("senders that serve tells to wait all get their turn", async (w) => {
  await w.serve("--no-broker", "--max-uploads", "1");
  const first = w.start("upload -", { stdin: "open" });
  await first.write(noise(1e6));
  await w.until(() => w.list("data/incoming").length === 1);
  const second = w.start(["upload", "--max-retries", "1", w.file("f", noise(6e6)), w.file("g", "small")]);
  await second.until(() => /429.*trying again/.test(second.stderr));
  await first.end();
  await first.exits();
  assert.equal((await second.exits()).lines.length, 2);
});

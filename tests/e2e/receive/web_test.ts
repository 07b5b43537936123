// The HTTP side of `--format web`. The page itself is in tests/browser.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { get } from "node:http";
import { listenOnWeb } from "../../support/web_page.ts";
import { e2e, freePort } from "../../support/world.ts";

const statusOf = (url, headers) =>
  new Promise((resolve, reject) =>
    get(url, { headers }, (answer) => resolve(answer.resume().statusCode)).on("error", reject)
  );
const bytesOf = async (answer) => Buffer.from(await answer.arrayBuffer());

e2e("web: only its own host and token get in, and the page outlives its source", async (w) => {
  const port = freePort();
  const web = await listenOnWeb(w, `decode --web-port ${port}`, { stdin: "one\ntwo\n" });
  assert.equal(web.url.host, `127.0.0.1:${port}`);
  await web.until(() => /stays up/.test(web.stderr));
  const { ended, messages } = await web.update();
  assert.deepEqual([ended, messages.map(({ payloads }) => payloads[0].text)], [true, ["one", "two"]]);
  for (const path of ["", "page.js", "messages", "payload"]) {
    const url = web.at(path, "id=1&now");
    assert.equal(await statusOf(url), 200);
    assert.equal(await statusOf(url.replace("token", "other")), 403);
    assert.equal(await statusOf(url.replace(/token=\w+/, `token=${"0".repeat(32)}`)), 403);
    assert.equal(await statusOf(url, { host: `example.test:${port}` }), 403);
    assert.equal(await statusOf(url, { origin: "http://example.test" }), 403);
  }
  await w.run(`decode --format web --web-port ${port}`, { code: 1, said: /another --web-port/ });
  await w.run("decode --web-port 1", { code: 2, said: /needs --format web/ });
  await w.run("sub a --format web --max-retries 0", { code: 3 });
  await web.kill("SIGINT").exits(0);
});

e2e("web: the history is bounded in count and in size", async (w) => {
  const many = await listenOnWeb(w, "decode", { stdin: "x\n".repeat(5100) });
  await many.received(5100);
  assert.equal((await many.update()).messages[0].id, 101);
  assert.equal(await statusOf(many.at("payload", "id=100")), 404);
  const large = await listenOnWeb(w, "decode", { stdin: `${"x".repeat(2 ** 24)}\n`.repeat(4) });
  await large.received(4);
  assert.equal((await large.update()).first, 2);
});

e2e("web: links are verified, fetched once, and served in ranges; tables are exact", async (w) => {
  await w.serve();
  const data = randomBytes(3_000_000);
  const store = w.http(() => new Response(data));
  const web = await listenOnWeb(w, `sub a --allow-link ${store.url}`);
  await w.run(["pub", "a", "--file", w.file("a.bin", data)]);
  const rows = Array.from({ length: 25 }, (_, row) => `${9007199254740993n + BigInt(row)},=x${row}\n`);
  await w.run(["pub", "a", "--table", w.file("t.csv", `n,s\n${rows.join("")}`), "--threshold", "0"]);
  const link = { dataname: "b", payload_type: "binary", transport: "link", data: `${store.url}/b` };
  const damaged = { ...link, metadata: { checksum: `sha256:${"0".repeat(64)}` } };
  await w.publish("a", {
    correlation_id: "c",
    msg_id: "m",
    send_to: "a",
    payloads: [{ ...link, size: data.length }, { ...damaged, size: data.length }, damaged],
  });
  await web.received(3);
  assert.equal(store.requests.length, 0);

  assert.ok(data.equals(await bytesOf(await fetch(web.at("payload", "id=1")))));
  for (const start of [2_000_000, 5]) {
    const part = await fetch(web.at("payload", "id=3"), {
      headers: { range: `bytes=${start}-${start + 9}` },
    });
    assert.deepEqual([part.status, await bytesOf(part)], [206, data.subarray(start, start + 10)]);
  }
  assert.equal(store.requests.length, 1);
  const page = await (await fetch(web.at("rows", "id=2&from=20"))).json();
  assert.deepEqual([page.total, page.columns[0].type, page.rows.length], [25, "int64", 5]);
  assert.deepEqual(page.rows[0], ["9007199254741013", "=x20"]);
  assert.equal(
    await (await fetch(web.at("csv", "id=2"))).text(),
    `n,s\n${rows.join("").replaceAll("=", "'=")}`,
  );

  assert.equal(await statusOf(web.at("payload", "id=3&index=1")), 502);
  await assert.rejects(fetch(web.at("payload", "id=3&index=2")).then(bytesOf));
  await web.kill("SIGTERM").exits(6, /checksum/);
});

e2e("web: a stalled download holds nothing up", async (w) => {
  await w.serve();
  const web = await listenOnWeb(w, "sub a");
  await w.run(["pub", "a", "--file", w.file("a.bin", randomBytes(30_000_000))]);
  await web.received(1);
  const stalled = await new Promise((resolve) => get(web.at("payload", "id=1"), resolve));
  stalled.on("error", () => {});
  await w.publish("a", ...Array(100).fill("x"));
  await web.received(101);
  await web.kill("SIGINT").exits(0);
});

e2e("web: reply, request and a durable replay show their messages, and stay up", async (w) => {
  await w.serve();
  await w.run("stream add S jobs");
  await w.run("pub jobs job");
  const reply = await listenOnWeb(w, "reply ask pong --count 1");
  const request = await listenOnWeb(w, "request ask ping");
  const replay = await listenOnWeb(w, "replay jobs --durable d --out saved");
  for (const [web, text] of [[reply, "ping"], [request, "pong"], [replay, "job"]]) {
    await web.until(() => /stays up/.test(web.stderr));
    assert.equal((await web.update()).messages[0].payloads[0].text, text);
  }
  assert.equal(w.text("saved/message"), "job");
  const { ack_floor } = await (await w.jetstream()).consumers.info("S", "d");
  assert.equal(ack_floor.stream_seq, 1);
  await w.run("request ask again", { code: 5 });
  for (const web of [reply, request, replay]) await web.kill("SIGINT").exits(0);
});

// `--max-storage`, the access log and `/metrics`.
import assert from "node:assert/strict";
import { noise } from "../../support/data.ts";
import { metrics } from "../../support/team.ts";
import { e2e } from "../../support/world.ts";

const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

e2e("twenty uploads at once never pass --max-storage, and the count is right after SIGKILL", async (w) => {
  const limit = 50_000_000;
  const serve = await w.serve("--no-broker", "--max-storage", String(limit));
  w.file("small", noise(3_000_000));
  w.file("parts", noise(12_000_000));
  await w.run("upload parts");
  const uploads = Array.from(
    { length: 20 },
    (_, n) => w.start(`upload ${n % 2 ? "small" : "parts"} --max-retries 0`),
  );
  await w.until(async () => {
    assert.ok((await metrics(serve.store)).storage_bytes <= limit);
    return uploads.every(({ status }) => status);
  });
  for (const upload of uploads) await upload.exits([0, 7]);
  const refused = uploads.filter(({ status }) => status.code === 7);
  assert.ok(refused.length > 5);
  for (const { stderr } of refused) assert.match(stderr, /507.*the store is full.*store prune/);
  const listed = (await w.run("store ls")).json;
  assert.equal(listed.length, 21 - refused.length);
  const stored = sum(listed.map(({ size }) => size));
  await w.until(async () => (await metrics(serve.store)).storage_bytes === stored);
  assert.ok(stored <= limit && w.stored().length === listed.length);

  const large = listed.find(({ name }) => name === "parts");
  await w.run(`delete ${large.url}`);
  const cut = w.start("upload - --max-retries 0", { stdin: "open" });
  cut.write(noise(11_000_000));
  await w.until(() => w.list("data/incoming").length > 0);
  await serve.kill().exits(137);
  const left = stored - large.size;
  const again = await w.serve("--no-broker", "--max-storage", String(left + 1000));
  await w.run("upload - --max-retries 0", { stdin: noise(1001), code: 7, said: /full/ });
  await w.run("upload -", { stdin: noise(1000) });
  const figures = await metrics(again.store);
  assert.deepEqual([figures.storage_bytes, figures.uploads], [left + 1000, listed.length]);
  assert.equal(figures['refusals_total{reason="storage"}'], 1);
});

e2e("the log and the metrics count what happened, and hold no secret", async (w) => {
  const serve = await w.serve("--token", "t0ps3cret", "--access-log", "access.log", "-v");
  Object.assign(w.env, { NATS_TOKEN: "t0ps3cret", NATSBRIDGE_STORE_TOKEN: "t0ps3cret" });
  await w.run("stream add S s");
  await w.run("pub s --lines -J", { stdin: "1\n2\n3\n" });
  await w.run("replay s --durable d --count 1");
  const [{ url, delete_token }] = (await w.run("upload - --format json", { stdin: noise(5000) })).json;
  await w.run(`download ${url}`);
  const status = async (url, headers) => {
    const response = await fetch(url, { headers });
    await response.body.cancel();
    return response.status;
  };
  assert.equal(await status(url.replace("/file/", "/x/file/")), 404);
  assert.equal(await status(`${serve.store}/metrics?token=t0ps3cret`), 401);
  assert.equal(await status(`${serve.store}/metrics`, { authorization: "Bearer wrong" }), 403);
  await w.run("pub s x --token t0ps3cret-not", { code: 3 });

  const figures = await metrics(serve.store, { authorization: "Bearer t0ps3cret" });
  assert.equal(figures['http_requests_total{route="GET /file",status="206"}'], 1);
  assert.equal(figures['refusals_total{reason="unauthorized"}'], 2);
  assert.equal(figures['stream_messages{account="$G",stream="S"}'], 3);
  assert.equal(figures['durable_waiting_messages{account="$G",stream="S",durable="d"}'], 2);
  assert.deepEqual([figures.broker_up, figures.storage_bytes], [1, 5000]);
  assert.ok(figures.http_received_bytes_total > 5000 && figures.http_sent_bytes_total > 5000);

  const lines = w.text("access.log").trim().split("\n").map((line) => JSON.parse(line));
  const [, , , , upload, file] = url.split("/");
  const { method, status: code, bytes_out, remote } = lines.find((line) =>
    line.route === "/file" && line.method === "GET"
  );
  assert.deepEqual([method, code, bytes_out, remote], ["GET", 206, 5000, "127.0.0.1"]);
  assert.ok(lines.some((line) => line.upload === upload.slice(0, 4)));
  const said = w.text("access.log") + serve.stderr + JSON.stringify(figures);
  for (const secret of ["t0ps3cret", delete_token, upload, file]) assert.ok(!said.includes(secret), secret);

  Deno.renameSync(w.path("access.log"), w.path("access.log.1"));
  await status(`${serve.store}/health`);
  await w.until(() => /"route":"\/health"/.test(w.text("access.log")));
  await w.run("serve --access-log no/folder -- true", { code: 1, said: /cannot write the access log/ });
});

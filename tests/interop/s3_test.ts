import assert from "node:assert/strict";
import { noise, sha256 } from "../support/data.ts";
import { until } from "../support/process.ts";
import { aws, startRelay, startS3 } from "../support/s3.ts";
import { storeSuite } from "../store/store_suite.ts";
import { e2e } from "../support/world.ts";

storeSuite("S3", [5 * 1024 * 1024, 10 * 1024 * 1024], async (w) => {
  await w.broker();
  const endpoint = await startS3(w);
  const occurrences = async (query, tag) =>
    (await (await aws.fetch(`${endpoint}/bucket?${query}`)).text()).split(tag).length - 1;
  return {
    count: async () =>
      await occurrences("list-type=2", "<Contents>") + await occurrences("uploads=", "<Upload>"),
    missing: (url) => aws.fetch(url.split("?")[0], { method: "DELETE" }).then(() => url),
  };
});

e2e("S3: anybody can fetch the link, and a wrong secret is refused", async (w) => {
  const endpoint = await startS3(w);
  const { stdout, json: [{ payloads: [payload] }] } = await w.run("pub s --no-publish --name a.bin", {
    stdin: noise(2_000_000),
  });
  assert.match(payload.metadata.location, /^s3:\/\/bucket\/pre fix\/[\w-]+\/a.bin$/);
  assert.match(payload.data, /X-Amz-Expires=604800/);
  assert.equal(sha256(await (await fetch(payload.data)).bytes()), payload.metadata.checksum);
  assert.notEqual((await fetch(payload.data.replace("604800", "604799"))).status, 200);
  const stranger = { NATSBRIDGE_STORE: "nats-obj://other", AWS_ACCESS_KEY_ID: "" };
  await w.run("decode", { stdin: stdout, env: stranger, code: 7, said: /not allowed/ });
  await w.run(`decode --allow-link ${endpoint}`, { stdin: stdout, env: stranger });
  assert.equal(
    sha256((await w.run(["download", payload.metadata.location])).bytes),
    payload.metadata.checksum,
  );
  await w.run("upload -", {
    stdin: "x",
    env: { AWS_SECRET_ACCESS_KEY: "wrong" },
    code: 7,
    said: /403.*Signature/,
  });
  await w.run("upload -", {
    stdin: "x",
    env: { AWS_SECRET_ACCESS_KEY: "" },
    code: 7,
    said: /no credentials/,
  });
});

e2e("S3: a receiver with the store signs an expired link afresh, but only under its prefix", async (w) => {
  await startS3(w);
  const { stdout, json } = await w.run("pub s hello --no-publish --threshold 0 --ttl 1s");
  await until(async () => (await fetch(json[0].payloads[0].data)).status !== 200);
  assert.equal((await w.run("decode --format raw", { stdin: stdout })).stdout, "hello");
  const { stderr } = await w.run("decode --store s3://bucket/other", { stdin: stdout, code: 7 });
  assert.doesNotMatch(stderr, /X-Amz-Signature/);
  await w.run("decode --store s3://bucket/other", {
    stdin: stdout.replace("s3://bucket/", "s3://bucket/other/../"),
    code: 7,
  });
});

e2e("S3: either signature will do, whatever keys and region the receiver has", async (w) => {
  await startS3(w, "eu-west-1");
  const send = (ttl) =>
    w.run(`pub s hello --no-publish --threshold 0 --ttl ${ttl}`, { env: { AWS_REGION: "eu-west-1" } });
  const [expired, valid] = [await send("1s"), await send("1h")];
  const receive = ({ stdout }, env, options) =>
    w.run("decode --format raw", { stdin: stdout, env, ...options });
  const others = [{ AWS_ACCESS_KEY_ID: "other" }, { AWS_ACCESS_KEY_ID: "", AWS_SECRET_ACCESS_KEY: "" }];
  for (const env of [{}, ...others]) assert.equal((await receive(valid, env)).stdout, "hello");
  await until(async () => (await fetch(expired.json[0].payloads[0].data)).status !== 200);
  assert.equal((await receive(expired)).stdout, "hello");
  for (const env of others) {
    await receive(expired, env, { code: 7, said: /link is expired[^]*afresh failed/ });
  }
  const elsewhere = { stdout: valid.stdout.replace(w.env.AWS_ENDPOINT_URL, "http://127.0.0.1:1") };
  assert.equal((await receive(elsewhere)).stdout, "hello");
});

e2e("S3: a profile's endpoint and region place the bucket, for the link policy too", async (w) => {
  const endpoint = await startS3(w, "eu-west-1");
  w.file(
    "aws/config",
    `[default]\nregion = eu-west-1\nendpoint_url = ${endpoint}
[profile service]\nendpoint_url = http://127.0.0.1:1\nservices = local
[services local]\ns3 =\n  endpoint_url = ${endpoint}
[profile other]\nendpoint_url = http://127.0.0.1:1`,
  );
  w.env.AWS_ENDPOINT_URL_STS = w.env.AWS_ENDPOINT_URL_SSO = "http://127.0.0.1:1";
  delete w.env.AWS_ENDPOINT_URL;
  const { stdout: stdin } = await w.run("pub s hello --no-publish --threshold 0");
  Object.assign(w.env, { AWS_ACCESS_KEY_ID: "", AWS_SECRET_ACCESS_KEY: "" });
  assert.equal(
    (await w.run("decode --format raw", { stdin, env: { AWS_PROFILE: "service" } })).stdout,
    "hello",
  );
  await w.run("decode", { stdin, env: { AWS_PROFILE: "other" }, code: 7, said: /not allowed/ });
});

e2e("S3: status leaves no object, and names the settings that place the bucket", async (w) => {
  await w.broker();
  await startS3(w);
  assert.deepEqual((await w.run("status")).json.at(-1), { check: "store", ok: true, url: "s3://bucket" });
  assert.deepEqual((await w.run("store ls")).json, []);
  await w.run("status", { env: { AWS_REGION: "eu-west-1" }, code: 7, said: /Check .*AWS_REGION/ });
  await w.run("status", { env: { AWS_SECRET_ACCESS_KEY: "wrong" }, code: 7, said: /Check the AWS cred/ });
});

e2e("S3: --ttl never is refused with the limit", async (w) => {
  await startS3(w);
  await w.run("upload - --ttl never", { stdin: "x", code: 7, said: /7d at most/ });
  assert.deepEqual(w.list("s3/bucket"), []);
});

e2e("S3: delete takes a link or an address, and never the bucket or another server's link", async (w) => {
  const endpoint = await startS3(w);
  const upload = async () => (await w.run(["upload", w.file("a b+%41.txt", "x")])).lines[0];
  const links = [await upload(), await upload()];
  const addressOf = (link) => `s3:/${decodeURIComponent(new URL(link).pathname)}`;
  const other = w.http(() => new Response());
  await w.run(["delete", links[0].replace(endpoint, other.url)], { code: 7, said: /AWS_ENDPOINT_URL/ });
  assert.deepEqual(other.requests, []);
  await w.run(["delete", links[0]], { env: { AWS_SECRET_ACCESS_KEY: "wrong" }, code: 7, said: /403/ });
  for (const [link, target] of [[links[0], links[0]], [links[1], addressOf(links[1])]]) {
    await w.run(["download", link]);
    await w.run(["delete", target], { env: { NATSBRIDGE_STORE: "" } });
    assert.equal((await fetch(link)).status, 404);
    await w.run(["delete", target], { code: 7, said: /expired or deleted/ });
  }
  for (const url of ["s3://bucket", "s3://bucket/a/.."]) {
    await w.run(["delete", url], { code: 2, said: /no object/ });
  }
});

e2e("--part-size makes every part but the last equal", async (w) => {
  const relay = await startRelay(w, await startS3(w));
  const bytes = noise(20e6);
  const [link] = (await w.run("upload - --part-size 6MiB", { stdin: bytes })).lines;
  const parts = relay.requests.filter(({ path }) => path.includes("partNumber"));
  const sizes = parts.map(({ headers }) => Number(headers["content-length"])).sort((a, b) => b - a);
  assert.deepEqual(sizes, [6 << 20, 6 << 20, 6 << 20, 20e6 - (18 << 20)]);
  assert.equal(sha256((await w.run(["download", link])).bytes), sha256(bytes));
  await w.run("upload - --part-size 1MB", { code: 2, said: /5MiB/ });
});

e2e("S3: an object counts as kept by a stream that has no max_age, and is not uploaded anew", async (w) => {
  await w.broker();
  await startS3(w);
  await w.run("stream add S in out");
  assert.equal((await w.run("pub in hello -J --threshold 0")).stderr, "");
  assert.equal((await w.run("replay in --to out")).stderr, "");
  assert.equal((await w.run("replay out --format raw")).stdout, "hello");
  assert.equal((await w.run("store ls")).json.length, 1);
});

// A checksum that a store offers is used, however it is written.
import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { gzipSync } from "node:zlib";
import { line, link } from "../../support/data.ts";
import { e2e } from "../../support/world.ts";

const DAMAGED = { code: 6, said: /checksum mismatch/ };

function mockS3(w, handler) {
  const { url } = w.http(handler);
  Object.assign(w.env, { AWS_ENDPOINT_URL: url, AWS_ACCESS_KEY_ID: "key", AWS_SECRET_ACCESS_KEY: "secret" });
}

e2e("an S3 object with a Content-Encoding comes as it is stored, and is checked", async (w) => {
  const stored = gzipSync("hello");
  const headers = { "content-encoding": "gzip", "x-amz-checksum-sha256": hash("sha256", stored, "base64") };
  mockS3(w, ({ url }) => new Response(url.includes("/whole") ? stored : gzipSync("jello"), { headers }));
  assert.deepEqual((await w.run("download s3://bucket/whole")).bytes, stored);
  await w.run("download s3://bucket/damaged", DAMAGED);
});

e2e("an S3 server that refuses to give a checksum is warned of", async (w) => {
  mockS3(w, ({ method }) => new Response("x", { status: method === "HEAD" ? 403 : 200 }));
  await w.run("download s3://bucket/key", { said: /only the size is checked: S3 answered 403/ });
});

e2e("an object's digest is checked in any spelling, or is said not to be", async (w) => {
  await w.broker();
  const [url] = (await w.run("upload - --store nats-obj://b", { stdin: "x" })).lines;
  const manager = await w.jetstream();
  const stored = await manager.streams.getMessage("OBJ_b", { last_by_subj: "$O.b.M.>" });
  const describe = (digest) =>
    manager.nc.request(stored.subject, JSON.stringify({ ...stored.json(), digest }));
  await describe(`sha-256=${hash("sha256", "y", "base64")}`);
  await w.run(["download", url], DAMAGED);
  await describe("MD5=abc");
  await w.run(["download", url], { said: /only the size .* is checked/ });
});

e2e("a link whose name the sender left unescaped is fetched", async (w) => {
  await w.serve("--no-broker");
  for (const name of ["run #1.txt", "100%.txt", "a%20b", "why?", "dir/a.txt"]) {
    const body = new FormData();
    body.append("file", new Blob(["content"]), name);
    const proper = await (await fetch(w.env.NATSBRIDGE_STORE, { method: "POST", body })).text();
    const stdin = line([link(name, proper.replace(/[^/]+$/, () => name), "content")]);
    assert.equal((await w.run("decode --format raw", { stdin })).stdout, "content");
  }
});

e2e("an S3 server that refuses the time has the clock named", async (w) => {
  mockS3(w, () => new Response("<Error><Code>RequestTimeTooSkewed</Code></Error>", { status: 403 }));
  for (const command of ["upload - --store s3://bucket", "download s3://bucket/key"]) {
    await w.run(command, { stdin: "x", code: 7, said: /clock/ });
  }
});

e2e("the profile's addressing_style puts the bucket in the host name", async (w) => {
  const proxy = w.http(() => new Response("x", { headers: { etag: '"1"' } }));
  Object.assign(w.env, {
    AWS_ACCESS_KEY_ID: "key",
    AWS_SECRET_ACCESS_KEY: "secret",
    NO_PROXY: "",
    no_proxy: "",
  });
  Object.assign(w.env, {
    AWS_ENDPOINT_URL: "http://s3.invalid",
    HTTP_PROXY: proxy.url,
    http_proxy: proxy.url,
  });
  w.file("aws/config", "[default]\ns3 =\n  addressing_style = virtual\n");
  const { stdout } = await w.run("upload - --store s3://bucket", { stdin: "x" });
  assert.match(stdout, /^http:\/\/bucket\.s3\.invalid\/[\w-]{36}\//);
  assert.equal(proxy.requests[0].headers.get("host"), "bucket.s3.invalid");
});

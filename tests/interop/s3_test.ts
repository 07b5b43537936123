import assert from "node:assert/strict";
import { AwsClient } from "aws4fetch";
import { noise, sha256 } from "../support/data.ts";
import { until } from "../support/process.ts";
import { startS3 } from "../support/s3.ts";
import { storeSuite } from "../support/store_suite.ts";
import { e2e } from "../support/world.ts";

const aws = new AwsClient({
  accessKeyId: "key",
  secretAccessKey: "s3cret",
  service: "s3",
  region: "us-east-1",
  retries: 0,
});

storeSuite("S3", [8 * 1024 * 1024, 16 * 1024 * 1024], async (w) => {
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

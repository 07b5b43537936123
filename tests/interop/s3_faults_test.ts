// S3 behind a relay that damages, drops and invents what passes.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { noise, sha256 } from "../support/data.ts";
import { until } from "../support/process.ts";
import { aws, startRelay, startS3 } from "../support/s3.ts";
import { e2e, FIXTURES } from "../support/world.ts";

const QUICK = "--base-delay 1ms --max-retries 2";
const [SMALL, LARGE] = [noise(3_000_000), noise(9_000_000)];
const failure = (status, code) => ({ status, body: `<Error><Code>${code}</Code></Error>` });
const isPut = ({ method }) => method === "PUT";
const isGet = ({ method }) => method === "GET";
const isCompletion = ({ method, path }) => method === "POST" && path.includes("uploadId");
const flip = (message) => (message.body[5] ^= 1, message);

async function setUp(w, options) {
  const endpoint = await startS3(w);
  const relay = await startRelay(w, endpoint, options);
  return Object.assign(relay, {
    endpoint,
    /** Applies a fault to the next so many requests of a kind. */
    inject(matches, times, fault) {
      relay.left = times;
      relay.fault = (request, pass) =>
        matches(request) && relay.left > 0 ? (relay.left--, fault(request, pass)) : pass();
    },
    async held() {
      const lists = ["list-type=2", "uploads="].map(async (q) =>
        (await aws.fetch(`${endpoint}/bucket?${q}`)).text()
      );
      return (await Promise.all(lists)).join("").match(/<(Contents|Upload)>/g)?.length ?? 0;
    },
  });
}

const UPLOAD_FAULTS = [
  ["a flipped bit in a PUT", SMALL, isPut, (request, pass) => pass(flip(request)), /Digest|Mismatch/],
  ["a flipped bit in a part", LARGE, isPut, (request, pass) => pass(flip(request)), /BadDigest/],
  ["a timeout on a part", LARGE, isPut, () => failure(400, "RequestTimeout"), /RequestTimeout/],
  ["an empty 200 to a PUT", SMALL, isPut, () => ({}), /without confirming/],
  ["an empty 200 to a part", LARGE, isPut, () => ({}), /without confirming part 1/],
  ["a blank 200 to the completion", LARGE, isCompletion, () => ({ body: "\n \n" }), /without confirming/],
  [
    "an error in the completion's 200",
    LARGE,
    isCompletion,
    () => failure(200, "InternalError"),
    /InternalError/,
  ],
];

e2e("S3: a passing fault is retried, and a lasting one is exit 7 with nothing kept", async (w, t) => {
  const relay = await setUp(w);
  for (const [name, data, matches, fault, said] of UPLOAD_FAULTS) {
    await t.step(name, async () => {
      const before = await relay.held();
      relay.inject(matches, Infinity, fault);
      assert.equal((await w.run(`upload - ${QUICK}`, { stdin: data, code: 7, said })).stdout, "");
      assert.equal(await relay.held(), before);
      relay.inject(matches, 1, fault);
      const [url] = (await w.run(`upload - ${QUICK}`, { stdin: data })).lines;
      assert.deepEqual([relay.left, sha256(await (await fetch(url)).bytes())], [0, sha256(data)]);
    });
  }
  const puts = relay.requests.filter(isPut);
  assert.ok(puts.length > 0);
  assert.ok(puts.every(({ headers }) => headers["content-md5"]));
});

e2e(
  "S3: after a signal, what a slow server is still storing is deleted only once it is there",
  async (w, t) => {
    const relay = await setUp(w);
    const latency = () => new Promise((resolve) => setTimeout(resolve, 100));
    for (
      const [name, data, matches] of [
        ["a PUT", SMALL, isPut],
        ["the start", LARGE, ({ path }) => path.includes("uploads=")],
        ["a part", LARGE, isPut],
        ["the completion", LARGE, isCompletion],
      ]
    ) {
      await t.step(name, async () => {
        const before = await relay.held();
        let [meanwhile, isAnswered] = [undefined, false];
        relay.inject(matches, 1, async (_, pass) => {
          const seen = relay.requests.length;
          upload.kill("SIGTERM");
          await latency();
          meanwhile = relay.requests.slice(seen).map(({ method }) => method);
          return pass().finally(() => isAnswered = true);
        });
        const upload = w.start("upload -", { stdin: data });
        await upload.exits(143);
        await until(() => meanwhile);
        assert.deepEqual(meanwhile, []);
        await until(() => isAnswered);
        assert.deepEqual([upload.stdout, await relay.held()], ["", before]);
      });
    }
    await t.step("a server that never answers is not waited for", async () => {
      relay.inject(isPut, 1, () => (upload.kill("SIGTERM"), new Promise(() => {})));
      const upload = w.start("upload -", { stdin: LARGE });
      await upload.exits(143);
      assert.ok(relay.requests.slice(-2).every(({ method }) => method === "DELETE"));
    });
  },
);

e2e("S3: a completion that succeeded unheard is a success", async (w) => {
  const relay = await setUp(w);
  relay.inject(isCompletion, 1, async (_, pass) => (await pass(), {}));
  const [url] = (await w.run(`upload - ${QUICK}`, { stdin: LARGE })).lines;
  assert.deepEqual([relay.left, sha256(await (await fetch(url)).bytes())], [0, sha256(LARGE)]);
  // A proxy may have repeated the request by itself.
  relay.inject(isCompletion, 1, async (_, pass) => (await pass(), failure(404, "NoSuchUpload")));
  await w.run(`upload - ${QUICK}`, { stdin: LARGE });
  // The server is still joining the parts when it is asked again.
  let join;
  relay.inject(isCompletion, 3, async (_, pass) => {
    if (!join) return (join = pass, { cut: 0 });
    if (!relay.left) await join();
    return failure(404, "NoSuchUpload");
  });
  await w.run("upload - --base-delay 1ms", { stdin: LARGE });
  relay.inject(isCompletion, Infinity, () => failure(404, "NoSuchUpload"));
  await w.run(`upload - ${QUICK}`, { stdin: LARGE, code: 7, said: /NoSuchUpload/ });
});

e2e("S3: a download is checked against the link's checksum, or the server's", async (w) => {
  const relay = await setUp(w);
  const [link] = (await w.run("upload - --name a", { stdin: LARGE })).lines;
  const cases = [[link, "SHA-256"], [`s3:/${decodeURIComponent(new URL(link).pathname)}`, "CRC64NVME"]];
  // The standard check values, which the server confirms.
  const body = "123456789";
  const digest = (name) => createHash(name).update(body).digest("base64");
  const sums = { CRC32: "y/Q5Jg==", CRC32C: "4waSgw==", SHA1: digest("sha1"), SHA256: digest("sha256") };
  for (const [name, value] of Object.entries(sums)) {
    const headers = { [`x-amz-checksum-${name}`]: value };
    await aws.fetch(`${relay.endpoint}/bucket/${name}`, { method: "PUT", body, headers });
    cases.push([`s3://bucket/${name}`, name.replace("256", "-256")]);
  }
  for (const [url, name] of cases) {
    await w.run(["download", url, "-o", "good"]);
    relay.inject(isGet, 1, async (_, pass) => flip(await pass()));
    await w.run(["download", url, "-o", "bad"], {
      code: 6,
      said: RegExp(`checksum mismatch: expected ${name} `),
    });
  }
  assert.equal(w.text("bad"), "");
});

e2e("S3: a link that ends in mid-download is signed afresh", async (w) => {
  const relay = await setUp(w);
  const { stdout } = await w.run("pub s --no-publish --ttl 1h", { stdin: SMALL });
  relay.inject(
    ({ path }) => path.includes("X-Amz-Expires=3600"),
    Infinity,
    async ({ headers }, pass) =>
      headers.range ? failure(400, "ExpiredToken") : { ...await pass(), cut: 2_000_000 },
  );
  assert.equal(sha256((await w.run(`decode --format raw ${QUICK}`, { stdin: stdout })).bytes), sha256(SMALL));
  assert.match(relay.requests.at(-1).headers.range, /^bytes=[1-9]/);
});

e2e("S3: a private authority is named by flag, variable or profile", async (w) => {
  await setUp(w, { tls: true });
  const ca = `${FIXTURES}/tls/ca.pem`;
  await w.run(`upload - ${QUICK}`, { stdin: "x", code: 7, said: /certificate|UnknownIssuer/ });
  const [url] = (await w.run(["upload", "-", "--store-ca", ca], { stdin: "x" })).lines;
  const env = { AWS_CA_BUNDLE: ca, NATSBRIDGE_STORE: "" };
  assert.equal((await w.run(["download", url], { env })).stdout, "x");
  w.file("aws/config", "[default]\nca_bundle = absent.pem\n");
  await w.run(["download", url], { code: 2, said: /ca_bundle.*absent/ });
  w.file("aws/config", `[default]\nca_bundle = ${ca}\n`);
  assert.equal((await w.run(["download", url])).stdout, "x");
});

e2e("S3: download -C goes on from a link or an address, and checks the whole", async (w) => {
  const relay = await setUp(w);
  const [link] = (await w.run("upload - --name a", { stdin: SMALL })).lines;
  const { pathname } = new URL(link);
  const address = `s3:/${decodeURIComponent(pathname)}`;
  const download = (url, options) =>
    w.run(["download", url, "-C", "-o", "out/a", "--max-retries", "0"], options);
  const interrupt = (url, change = (answer) => answer) => {
    relay.inject(isGet, 1, async (_, pass) => ({ ...change(await pass()), cut: 900_000 }));
    return download(url, { code: 7 });
  };
  Deno.mkdirSync(w.path("out"));
  for (const url of [link, address]) {
    await interrupt(url);
    await download(url);
    assert.match(relay.requests.at(-1).headers.range, /^bytes=[1-9]/);
    assert.deepEqual([w.list("out"), sha256(w.read("out/a"))], [["a"], sha256(SMALL)]);
    await interrupt(url, flip);
    await download(url);
    assert.deepEqual([w.list("out"), sha256(w.read("out/a"))], [["a"], sha256(SMALL)]);
  }
  await interrupt(address);
  const changed = SMALL.toReversed();
  await aws.fetch(relay.endpoint + pathname, { method: "PUT", body: changed });
  await download(address);
  assert.equal(sha256(w.read("out/a")), sha256(changed));
});

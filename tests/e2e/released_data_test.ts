// What earlier releases stored opens whole. fixtures/README.md says how it was written.
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { numbers } from "../support/data.ts";
import { objectsIn } from "../support/kv.ts";
import { e2e, FIXTURES } from "../support/world.ts";

const RELEASE = `${FIXTURES}/release-0.1.0`;
const contentOf = (dialect) => [`hello ${dialect}`, { n: 3 }, [{ id: 9007199254740992, name: "Zoë" }]];
const dataOf = ({ payloads }) => payloads.map(({ data }) => data);

function serveRelease(w) {
  cpSync(`${RELEASE}/data`, w.path("data"), { recursive: true });
  return w.serve();
}

e2e("the release's envelopes are read in both dialects", async (w) => {
  for (const dialect of ["snake", "camel"]) {
    const { json: [message], stdout } = await w.run(["decode", `${RELEASE}/${dialect}.json`]);
    assert.deepEqual([message.send_to, dataOf(message)], [`jobs.${dialect}`, contentOf(dialect)]);
    assert.match(stdout, /"id":9007199254740993/);
  }
});

e2e("the release's data folder gives its stream, its object and its file", async (w) => {
  const { store } = await serveRelease(w);
  const { json } = await w.run("replay jobs.> --count 4");
  assert.deepEqual(json.map(dataOf), [contentOf("snake"), contentOf("camel"), ["a bad job"], [
    "in the bucket",
  ]]);
  const { stdout: wire } = await w.run("replay jobs.file --format wire");
  const { stdout } = await w.run("decode --format raw", {
    stdin: wire.replace(/http:\/\/127\.0\.0\.1:\d+/, store),
  });
  assert.equal(stdout, "on the file server");
});

e2e("the release's durable resumes where it was, and its dead letter is whole", async (w) => {
  await serveRelease(w);
  assert.deepEqual((await w.run("replay jobs.> --durable w --no-fetch")).json.map(({ seq }) => seq), [4, 5]);
  const { json: [letter] } = await w.run("replay failed.jobs");
  const { Trace, "Natsbridge-Subject": subject, "Natsbridge-Seq": seq } = letter.headers;
  assert.deepEqual([dataOf(letter), Trace, subject, seq], [["a bad job"], "t1", "jobs.bad", "3"]);
});

e2e("the release's dead letter is redriven", async (w) => {
  await serveRelease(w);
  await w.run("stream purge JOBS --force");
  await w.run("redrive failed.jobs");
  const { json: [job, ...others] } = await w.run("replay jobs.>");
  assert.deepEqual([dataOf(job), job.subject, job.headers.Trace, others], [
    ["a bad job"],
    "jobs.bad",
    "t1",
    [],
  ]);
});

/** The links name http://store.test, which a proxy leads to whatever port the file server has. */
async function serveData(w, release) {
  cpSync(`${FIXTURES}/release-${release}/data`, w.path("data"), { recursive: true });
  const { store } = await w.serve("--max-ttl", "0");
  const proxy = w.http(({ url, method, headers, body }) =>
    fetch(store + new URL(url).pathname, { method, headers, body })
  );
  Object.assign(w.env, {
    NATSBRIDGE_STORE: "http://store.test",
    HTTP_PROXY: proxy.url,
    NO_PROXY: "",
    no_proxy: "",
  });
}

for (const release of ["0912ff9", "1a0de60"]) {
  e2e(
    `${release}'s linked values are read, and their records free them once they are replaced`,
    async (w) => {
      await serveData(w, release);
      const value = async (key) => (await w.run(`kv get models ${key} --format raw`)).stdout;
      const prune = (said) => w.run("store prune --older-than 0s --force", { said });
      const files = w.stored().length;
      await prune(/^0 uploads/);
      assert.deepEqual([await value("own"), await value("named")], [
        "in the bucket's store",
        "on the file server",
      ]);
      for (const key of ["own", "named"]) assert.equal((await w.run(`kv put models ${key} new`)).stderr, "");
      assert.equal(w.stored().length, files, "a put deletes nothing in a store that others may share");
      await prune(/1 upload deleted, and 1 had gone/);
      const objects = await objectsIn(await w.jetstream(), "natsbridge-kv-models");
      assert.deepEqual([objects, w.stored().length], [0, files - 1]);
      assert.deepEqual([await value("own"), await value("named")], ["new", "new"]);
    },
  );
}

e2e(
  "1a0de60's durable resumes with a compressed and an encrypted payload, and its letter is redriven",
  async (w) => {
    await serveData(w, "1a0de60");
    await w.run("redrive failed.jobs");
    const key = `${FIXTURES}/release-1a0de60/key.txt`;
    const { stdout } = await w.run(`replay jobs.> --durable w --identity ${key} --format raw`);
    assert.equal(stdout, `${numbers(3000)}a secreta bad job`);
    const [{ links, dead }] = (await w.run("stream check JOBS")).json;
    assert.deepEqual([links, dead], [4, 0]);
  },
);

e2e("0912ff9's folder payload is unpacked", async (w) => {
  await w.run([
    "decode",
    `${FIXTURES}/release-0912ff9/folder.json`,
    "--out",
    "out",
    "--unpack",
    "--preserve",
  ]);
  assert.deepEqual(w.list("out/site"), ["bin", "empty", "latest", "Zoë.txt"].sort());
  assert.deepEqual([w.text("out/site/Zoë.txt"), w.list("out/site/empty")], ["hello\n", []]);
  assert.equal(Deno.readLinkSync(w.path("out/site/latest")), "Zoë.txt");
  assert.equal(Deno.statSync(w.path("out/site/bin/run")).mode & 0o777, 0o755);
});

e2e("0912ff9's dead letter is read and redriven", async (w) => {
  await serveData(w, "0912ff9");
  const { json: [letter] } = await w.run("replay failed.jobs");
  assert.deepEqual([dataOf(letter), letter.headers["Natsbridge-Subject"]], [["a bad job"], "jobs.bad"]);
  await w.run("redrive failed.jobs");
  const { json: jobs } = await w.run("replay jobs.> --durable w");
  assert.deepEqual(jobs.map((job) => [dataOf(job), job.subject, job.headers.Trace]), [
    [["a bad job"], "jobs.bad", "t1"],
  ]);
  assert.deepEqual((await w.run("replay failed.jobs")).json, []);
});

// S3 servers other than versitygw.
import assert from "node:assert/strict";
import { installSeaweed } from "../../.scripts/s3_server.ts";
import { noise, sha256 } from "../support/data.ts";
import { aws, KEYS, startRclone, startRelay, useAsStore } from "../support/s3.ts";
import { e2e, freePort } from "../support/world.ts";

const BYTES = noise(12e6);

/** Uploads as parts, and downloads by link and by address: as ranges, after a cut, and with --continue. */
async function assertTransfers(w, endpoint) {
  const relay = await startRelay(w, endpoint);
  const [link] = (await w.run(["upload", w.file("f", BYTES)])).lines;
  const [{ url: address }] = (await w.run("store ls")).json;
  const ranges = () => relay.requests.splice(0).map(({ headers }) => headers.range).filter(Boolean);
  for (const url of [address, link]) {
    await w.shell(`trap '' XFSZ; ulimit -f 3000; natsbridge download '${url}' -C -o g`, { code: 1 });
    ranges();
    await w.run(["download", url, "-C", "-o", "g"]);
    assert.equal(sha256(w.read("g")), sha256(BYTES));
    const asked = ranges();
    assert.equal(asked[0], `bytes=${3000 * 1024}-`);
    assert.ok(asked.length > 4);
  }
  let cuts = 0;
  relay.fault = async ({ method }, pass) => ({
    ...await pass(),
    ...method === "GET" && !cuts++ && { cut: 2e6 },
  });
  assert.equal(sha256((await w.run(["download", address, "--parallel", "1"])).bytes), sha256(BYTES));
  const [empty] = (await w.run("upload -", { stdin: "" })).lines;
  assert.equal((await w.run(["download", empty])).stdout, "");
}

e2e("rclone serve s3, which answers a range with 200, gives whole files", async (w) => {
  await assertTransfers(w, await startRclone(w));
});

/** Starts SeaweedFS with one bucket, and makes it the store. */
async function startSeaweed(w) {
  const ports = { master: freePort(), volume: freePort(), filer: freePort(), s3: freePort() };
  const credentials = [{ accessKey: KEYS.accessKeyId, secretKey: KEYS.secretAccessKey }];
  const identities = [{ name: "test", credentials, actions: ["Admin", "Read", "Write", "List"] }];
  const server = w.spawn(await installSeaweed(), [
    "server",
    "-s3",
    `-dir=${w.dir}`,
    "-ip=127.0.0.1",
    "-ip.bind=127.0.0.1",
    "-master.telemetry=false",
    "-master.peers=none",
    "-master.volumeSizeLimitMB=64",
    "-s3.port.iceberg=0",
    `-s3.config=${w.file("s3.json", JSON.stringify({ identities }))}`,
    `-s3.localSocket=${w.path("s3.sock")}`,
    `-filer.localSocket=${w.path("filer.sock")}`,
    ...Object.entries(ports).flatMap((
      [name, port],
    ) => [`-${name}.port=${port}`, `-${name}.port.grpc=${freePort()}`]),
  ]);
  // It takes ten seconds to stop gently.
  w.defer(() => server.kill().child.status);
  const endpoint = await useAsStore(w, server, `http://127.0.0.1:${ports.s3}`);
  assert.equal((await aws.fetch(`${endpoint}/bucket`, { method: "PUT" })).status, 200);
  return endpoint;
}

e2e("SeaweedFS gives whole files", async (w) => {
  await assertTransfers(w, await startSeaweed(w));
});

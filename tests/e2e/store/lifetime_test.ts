// Taking an upload back, and keeping one for good.
import assert from "node:assert/strict";
import { Objm } from "npm:@nats-io/obj@3.4.0";
import { noise } from "../../support/data.ts";
import { e2e } from "../../support/world.ts";

const GONE = { code: 7, said: /expired.* deleted/ };
const upload = async (w, flags = "") =>
  (await w.run(`upload - --format json${flags}`, { stdin: "x" })).json[0];

e2e("delete removes an upload once, and only for its owner", async (w) => {
  await w.serve();
  const { url, delete_token } = await upload(w);
  // Another user, who cannot find the operator's token.
  const env = { XDG_DATA_HOME: w.path("elsewhere") };
  await w.run(`delete ${url}`, { env, code: 7, said: /403[^]*--delete-token/ });
  await w.run(`delete ${url} --delete-token ${delete_token}`, { env });
  assert.deepEqual(w.stored(), []);
  await w.run(`delete ${url} --delete-token ${delete_token}`, GONE);

  const [object, other] = [
    await upload(w, " --store nats-obj://b"),
    await upload(w, " --store nats-obj://b"),
  ];
  assert.equal(object.delete_token, undefined);
  await w.run(`delete ${object.url}`);
  await w.run(`delete ${object.url}`, GONE);
  const manager = await w.jetstream();
  assert.equal(
    (await manager.streams.info("OBJ_b")).state.messages,
    3,
    "an object, and a deleted description",
  );
  await manager.streams.update("OBJ_b", { sealed: true });
  await w.run(`delete ${other.url}`, { code: 7, said: /sealed/ });
});

e2e("delete is not fooled by a server that answers 200 to anything", async (w) => {
  const files = [{ id: "F", fileName: "f", status: "removed" }];
  const { url } = w.http((request) =>
    request.url.endsWith("/upload/U") ? Response.json({ id: "U", files }) : new Response("ok")
  );
  await w.run(`delete ${url}/file/U/F/f`, GONE);
  await w.run(`delete ${url}/file/V/F/f`, { code: 7, said: /did not answer as a Plik/ });
});

e2e("--ttl never has no expiry, or is refused with the store's limit", async (w) => {
  const limited = await w.serve("--no-broker", "--max-ttl", "36h");
  for (const ttl of ["never", "2d"]) {
    await w.run(`upload - --ttl ${ttl}`, { stdin: "x", code: 7, said: /for 1d12h at most/ });
  }
  await limited.kill("SIGTERM").exits();
  await w.serve();
  assert.equal((await upload(w, " --ttl never")).expiry, null);
  assert.equal((await upload(w, " --ttl never --store nats-obj://kept")).expiry, null);
  const { streams } = await w.jetstream();
  await streams.update("OBJ_kept", { max_age: 7200e9 });
  for (const ttl of ["never", "3h"]) {
    await w.run(`upload - --ttl ${ttl} --store nats-obj://kept`, {
      stdin: "x",
      code: 7,
      said: /for 2h at most/,
    });
  }
  assert.equal((await streams.info("OBJ_kept")).state.messages, 2);
  const { expiry } = await upload(w, " --ttl 1h --store nats-obj://kept");
  assert.ok(Date.parse(expiry) <= Date.now() + 3_600_000, expiry);
});

e2e("each object has a lifetime of its own, also in a bucket that allowed none", async (w) => {
  await w.broker();
  const manager = await w.jetstream();
  await new Objm(manager.nc).create("theirs");
  for (const bucket of ["ours", "theirs"]) {
    const env = { NATSBRIDGE_STORE: `nats-obj://${bucket}` };
    await w.run("upload - --ttl 2s", { env, stdin: noise(1_200_000) });
    for (const flags of [" --ttl 7d", "", " --ttl never"]) {
      await w.run(`upload -${flags}`, { env, stdin: "x" });
    }
    const count = async () => (await manager.streams.info(`OBJ_${bucket}`)).state.messages;
    await w.until(async () => await count() === 6, "the end of the first object and its chunks");
    const days = (await w.run("store ls", { env })).json
      .map(({ created, expires }) => expires && (Date.parse(expires) - Date.parse(created)) / 86_400_000);
    assert.deepEqual(days, [7, 30, null]);
  }
});

e2e("a full bucket names store prune", async (w) => {
  await w.broker();
  await new Objm(await w.client()).create("small", { max_bytes: 1000 });
  await w.run("upload - --store nats-obj://small", { stdin: noise(5000), code: 7, said: /store prune/ });
});

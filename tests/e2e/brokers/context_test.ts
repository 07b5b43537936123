// Saved set-ups, `status`, and the names that completion offers.
import assert from "node:assert/strict";
import { CA, serveWithTls } from "../../support/team.ts";
import { e2e } from "../../support/world.ts";

const UNSET = { NATS_URL: "", NATS_CA: "", NATSBRIDGE_STORE: "", NATSBRIDGE_STORE_CA: "" };
const records = ({ lines }) => lines.map((line) => JSON.parse(line));

e2e("a saved context works from any folder, is private, and shows no secret", async (w) => {
  const serve = await serveWithTls(w, "--token", "s3cret");
  Object.assign(w.env, UNSET);
  w.file("ca.pem", w.read(CA));
  await w.run("keygen --out key");
  Deno.chmodSync(w.file("config/nats/context/lab.json", '{"later":{"a":1}}'), 0o644);
  const store = `--store ${serve.store} --store-token s3cret --identity key`;
  await w.run(`context save lab --select -s ${serve.broker} --user s3cret --tlsca ca.pem ${store}`);
  assert.deepEqual(JSON.parse(w.text("config/nats/context/lab.json")).later, { a: 1 });
  assert.equal((await w.shell("find config -type f -perm /077")).stdout, "");

  const status = await w.shell("cd / && NATS_TIMEOUT=9s natsbridge status");
  const rows = records(status);
  const from = (name) => rows.find(({ setting }) => setting === name).from;
  assert.deepEqual(["context", "tlsca", "identity", "timeout"].map(from), [
    "selected",
    "context lab",
    "context lab",
    "NATS_TIMEOUT",
  ]);
  assert.deepEqual(rows.filter(({ ok }) => ok).map(({ check }) => check), ["broker", "jetstream", "store"]);
  assert.deepEqual(w.stored(), []);
  await w.run("context save url -s nats://me:s3cret@127.0.0.1:1 --store http://me:s3cret@127.0.0.1:1");
  const list = await w.run("context ls");
  assert.deepEqual(records(list).map(({ name, selected }) => [name, selected]), [["lab", true], [
    "url",
    false,
  ]]);
  const pretty = await w.run("status --format pretty");
  const failed = await w.run("status --context url", { code: 3, said: /--server[^]*--store/ });
  for (const { stdout, stderr } of [status, list, pretty, failed]) {
    assert.doesNotMatch(stdout + stderr, /s3cret/);
  }
  await w.run("status --store-token wrong", { code: 7, said: /--store-token/ });

  await w.run("context select url");
  await w.run("context rm url");
  assert.deepEqual([w.list("config/nats"), w.list("config/natsbridge/context")], [["context"], ["lab.json"]]);
  for (const verb of ["select", "rm"]) await w.run(`context ${verb} url`, { code: 2, said: /no context/ });
});

e2e("context rm takes the --force that a script gives to nats", async (w) => {
  w.env.XDG_CONFIG_HOME = w.path("config");
  await w.run("context save old -s nats://127.0.0.1:1");
  await w.run("context rm old --force");
  assert.deepEqual(w.list("config/nats/context"), []);
});

e2e("a saved store token goes to no other store", async (w) => {
  const [own, other] = [0, 1].map(() => w.http(() => new Response(null, { status: 403 })));
  const tokens = ({ requests }) => [...new Set(requests.map(({ headers }) => headers.get("x-pliktoken")))];
  w.env.NATSBRIDGE_STORE = "";
  w.file("f", "x");
  await w.run(`context save lab --select --store ${own.url} --store-token s3cret`);
  await w.run("upload f", { code: 7 });
  await w.run(`upload f --store ${own.url}/`, { code: 7 });
  await w.run(`upload f --store ${other.url}`, { code: 7 });
  await w.run("upload f", { code: 7, env: { NATSBRIDGE_STORE: other.url } });
  await w.run(`context save lab --store ${other.url}`);
  await w.run("upload f", { code: 7 });
  assert.deepEqual([tokens(own), tokens(other)], [["s3cret"], [null]]);
});

e2e("a name that is a path, or a mistake, saves and removes nothing", async (w) => {
  w.file("config/nats/x.json", "{}");
  for (const verb of ["save", "select", "rm"]) {
    for (const name of ["../x", "a.json"]) {
      await w.run(`context ${verb} ${name}`, { code: 2, said: /invalid/ });
    }
  }
  await w.run("pub s hi --context ../x", { code: 2, said: /invalid context name/ });
  for (const flags of ["--creds absent", "--store ftp://x", "-s http://x"]) {
    await w.run(`context save lab ${flags}`, { code: 2 });
  }
  assert.equal((await w.shell("find config -type f")).stdout, "config/nats/x.json\n");
});

e2e("status leaves nothing in the Object Store, and passes a broker without JetStream", async (w) => {
  await w.serve();
  await w.run("status --store nats-obj://b");
  assert.equal((await (await w.jetstream()).streams.info("OBJ_b")).state.messages, 0);
  await w.broker({ jetstream: false });
  assert.match((await w.run("status")).stdout, /"enabled":false/);
});

e2e("completion offers only plain names, and gives up on a silent broker", async (w) => {
  await w.serve();
  const { streams } = await w.jetstream();
  for (const name of ["JOBS", "$(id)", "`id`", "-x"]) await streams.add({ name });
  const names = (line) => w.run(["completion", "bash", "--names", `natsbridge ${line}`]);
  assert.equal(await w.until(async () => (await names("stream info ")).stdout), "JOBS\n");
  const silent = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  w.defer(() => silent.close());
  const { stdout, stderr } = await names(`stream info --timeout 1h -s 127.0.0.1:${silent.addr.port} `);
  assert.equal(stdout + stderr, "");
});

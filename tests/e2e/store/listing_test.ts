import assert from "node:assert/strict";
import { listsAndDeletes } from "./listing_cases.ts";
import { e2e } from "../../support/world.ts";

e2e("store ls and --delete-uploads on serve", async (w) => {
  await w.serve();
  await listsAndDeletes(w);
});

e2e("store ls and --delete-uploads on the Object Store", async (w) => {
  await w.broker();
  w.env.NATSBRIDGE_STORE = "nats-obj://files";
  await w.run("store ls", { code: 7, said: /does not exist/ });
  await listsAndDeletes(w);
});

e2e("only the user of a serve without a token can list and delete, even from loopback", async (w) => {
  const serve = await w.serve();
  await w.run("stream add S s");
  // This upload has no mark, so the stream's id gives no right to it.
  const { stdout } = await w.run("pub s --no-publish --threshold 0", { stdin: "x" });
  await w.publish("s", stdout);
  assert.equal(Deno.statSync(w.path("data/operator.json")).mode & 0o777, 0o600);
  const [{ url }] = (await w.run(`store ls --store ${serve.store.replace("127.0.0.1", "localhost")}`)).json;
  const stranger = { env: { XDG_DATA_HOME: w.path("elsewhere") }, code: 7, said: /--store-token/ };
  await w.run("store ls", stranger);
  await w.run("store ls --store-token guess", stranger);
  await w.run(`delete ${url}`, stranger);
  await w.run("stream rm S --delete-uploads --force", { ...stranger, said: /the messages stay/ });
  assert.equal((await w.run("replay s -r")).stdout, "x\n");

  const { token } = JSON.parse(w.text("data/operator.json"));
  assert.equal((await w.run(`store ls --store-token ${token}`, { env: stranger.env })).json.length, 1);
  const other = w.http(() => Response.json({ listRoute: "/uploads" }));
  await w.run(`store ls --store ${other.url}`, { code: 7, said: /broken list/ });
  assert.ok(other.requests.every(({ headers }) => !headers.has("x-pliktoken")));
  await w.run(`delete ${url}`);
  await serve.kill("SIGTERM").exits();
  assert.deepEqual(w.list("share/natsbridge/serving"), []);

  const script = "natsbridge delete $(echo x | natsbridge upload -) && natsbridge store ls";
  assert.equal((await w.shell(`natsbridge serve -- sh -c '${script}'`)).stdout, "");
});

e2e("a list that is cut short, or a Plik that has none, is a failure", async (w) => {
  const line = { uploadId: "u", id: "f", fileName: "n", fileSize: 1, createdAt: "", expireAt: null };
  const cut = w.http(({ url }) => Response.json(url.endsWith("/config") ? { listRoute: "/uploads" } : line));
  await w.run(`store ls --store ${cut.url}`, { code: 7, said: /cut short/ });
  const plik = w.http(() => Response.json({ maxFileSize: 1 }));
  await w.run(`store ls --store ${plik.url}`, { code: 7, said: /does not list/ });
});

e2e("a user who may not remove the messages deletes none of their uploads", async (w) => {
  const deny = ["$JS.API.STREAM.PURGE.>", "$JS.API.STREAM.DELETE.>"];
  w.file(
    "c",
    JSON.stringify({
      authorization: { users: [{ user: "u", password: "p", permissions: { publish: { deny } } }] },
    }),
  );
  await w.serve("--broker-config", "c");
  Object.assign(w.env, { NATS_USER: "u", NATS_PASSWORD: "p" });
  await w.run("stream add S s");
  await w.run("pub s -J --threshold 0", { stdin: "x" });
  for (const verb of ["purge", "rm"]) await w.run(`stream ${verb} S --delete-uploads --force`, { code: 3 });
  assert.equal((await w.run("replay s -r")).stdout, "x\n");
});

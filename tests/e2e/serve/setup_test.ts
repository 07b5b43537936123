// What `serve` takes and refuses as it starts: certificates, settings, syncing and tokens.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { CA } from "../../support/team.ts";
import { BIN, e2e, FIXTURES, freePort } from "../../support/world.ts";

const ROUND_TRIP = ["--", "sh", "-c", `${BIN} stream ls && ${BIN} download "$(echo hi | ${BIN} upload -)"`];

e2e("one file may hold the certificate and its key, in either order", async (w) => {
  const parts = ["pem", "key"].map((ending) => w.text(`${FIXTURES}/tls/server.${ending}`));
  const env = { NATS_CA: CA, NATSBRIDGE_STORE_CA: CA };
  for (const text of [parts.join(""), parts.toReversed().join("")]) {
    const file = w.file("both.pem", text);
    const { stdout } = await w.run(["serve", "--tlscert", file, "--tlskey", file, ...ROUND_TRIP], { env });
    assert.equal(stdout, "hi\n");
  }
});

e2e("a certificate that clients would refuse is refused, with the line that makes a good one", async (w) => {
  const serve = ["serve", "--tlscert", "server.pem", "--tlskey", "server.key", ...ROUND_TRIP];
  const plain =
    "openssl req -x509 -newkey rsa:2048 -nodes -keyout server.key -out server.pem -subj /CN=localhost";
  await w.shell(`${plain} -addext basicConstraints=CA:FALSE`);
  await w.run(serve, { code: 2, said: /names no host/ });
  await w.shell(plain);
  const { stderr } = await w.run(serve, { code: 2, said: /CA:TRUE/ });
  await w.shell(/openssl .*/.exec(stderr)[0]);
  const env = { NATS_CA: "server.pem", NATSBRIDGE_STORE_CA: "server.pem" };
  assert.equal((await w.run(serve, { env })).stdout, "hi\n");
});

e2e("--broker-config takes variables, dots in names, and an apostrophe in its path", async (w) => {
  const account = "{ jetstream: on, users: [{ user: a, password: p }] }";
  const env = { NATS_USER: "a", NATS_PASSWORD: "p" };
  const files = {
    "block.conf": `TEAMS = { A: ${account} }\naccounts: $TEAMS`,
    "inner.conf": `ONE = ${account}\naccounts { A: $ONE }`,
    "ada's/dot.conf": `accounts { "lab.example": ${account} }`,
  };
  await Promise.all(
    Object.entries(files).map(([name, text]) =>
      w.run(["serve", "--token", "t", "--broker-config", w.file(name, text), "--", BIN, "stream", "ls"], {
        env,
      })
    ),
  );
});

e2e("serve syncs each write, unless its folder is temporary or it is told otherwise", async (w) => {
  delete w.env.NATSBRIDGE_SYNC_INTERVAL;
  const syncing = async (flags, setting = "") => {
    const port = freePort();
    const config = w.file(w.unique("conf"), `http: "127.0.0.1:${port}"\n${setting}`);
    const ready = w.unique("ready");
    const serve = w.start([
      "serve",
      "--broker-config",
      config,
      "--ready-file",
      ready,
      ...flags,
      "--",
      "sleep",
      "60",
    ]);
    await serve.until(() => w.text(ready));
    const { config: { sync_always, sync_interval } } = await (await fetch(`http://127.0.0.1:${port}/jsz`))
      .json();
    await serve.kill("SIGTERM").child.status;
    return sync_always ? "always" : sync_interval / 1e9;
  };
  const found = await Promise.all([
    syncing(["--data", "a"]),
    syncing([]),
    syncing(["--data", "b", "--sync-interval", "5s"]),
    syncing(["--data", "c"], 'jetstream { sync_interval: "7s" }'),
  ]);
  assert.deepEqual(found, ["always", 120, 5, 7]);
});

e2e("a COMMAND keeps its user's store token, and a delete token is tried alone", async (w) => {
  const { store } = await w.serve("--no-broker", "--token", "theirs");
  w.env.NATSBRIDGE_STORE_TOKEN = "theirs";
  w.file("a", "hi");
  const script =
    `${BIN} upload a >&2 && ${BIN} store ls >&2 && ${BIN} upload a --store ${store} --format json`;
  const [{ url, delete_token }] = (await w.run(["serve", "--no-broker", "--", "sh", "-c", script])).json;
  await w.run(`delete ${url} --delete-token wrong`, { code: 7, said: /403/ });
  await w.run(`delete ${url} --delete-token ${delete_token}`);
});

e2e("an empty --token or --data is refused", async (w) => {
  for (const flag of ["--token", "--data"]) {
    await w.run(["serve", flag, "", "--", "true"], { code: 2, said: /is empty/ });
  }
});

e2e("a login that is refused once, as during a reload, is tried again", async (w) => {
  await w.broker();
  const port = Number(new URL(w.env.NATS_URL).port);
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const pub = w.run(`pub s x --server nats://127.0.0.1:${listener.addr.port}`);
  const first = await listener.accept();
  await first.write(
    Buffer.from(
      'INFO {"version":"2.14.0","host":"127.0.0.1","port":1,"max_payload":1024,"headers":true}\r\n',
    ),
  );
  await first.read(new Uint8Array(4096));
  await first.write(Buffer.from("-ERR 'Authorization Violation'\r\n"));
  first.close();
  const second = await Promise.race([listener.accept(), pub]);
  const broker = await Deno.connect({ hostname: "127.0.0.1", port });
  await Promise.allSettled([
    second.readable.pipeTo(broker.writable),
    broker.readable.pipeTo(second.writable),
  ]);
  await pub;
});

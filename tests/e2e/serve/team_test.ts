// TLS, reloading and `--broker-config`.
import assert from "node:assert/strict";
import { noise, sha256 } from "../../support/data.ts";
import { certificateAt, metrics, reload, serveWithTls, useCertificate } from "../../support/team.ts";
import { e2e, FIXTURES } from "../../support/world.ts";

const as = (user) => ({ env: { NATS_USER: user, NATS_PASSWORD: `${user}-password` } });
const account = (user) =>
  `${user.toUpperCase()} { jetstream: on, users: [{ user: ${user}, password: "${user}-password" }] }`;

e2e("SIGHUP replaces the certificate of every port while a transfer and a subscriber go on", async (w) => {
  const serve = await serveWithTls(w, "--ws-port", "0", "--mqtt-port", "0", "--leaf-port", "0");
  const urls = [serve.broker, serve.store, serve.ws, serve.mqtt, serve.leaf];
  assert.deepEqual(urls.map((url) => url.split(":")[0]), ["tls", "https", "wss", "mqtts", "tls"]);
  // The second certificate is for this name only.
  w.env.NATSBRIDGE_STORE = serve.store.replace("127.0.0.1", "localhost");
  const bytes = noise(30_000_000);
  const sub = await w.listen("sub s --count 1 --format raw");
  const pub = w.start("pub s --max-retries 0", { stdin: "open" });
  await pub.write(bytes.subarray(0, 20_000_000));
  await w.until(() => w.list("data/incoming").length > 0);

  w.file("tls.pem", w.read(`${FIXTURES}/tls/other.pem`));
  assert.match(await reload(serve), /not reloaded.*--tlskey is not the key/);
  assert.equal(await certificateAt(w, serve.store), "server");
  useCertificate(w, "other");
  assert.match(await reload(serve), /^reloaded/);
  for (const url of [serve.store, serve.ws, serve.mqtt]) assert.equal(await certificateAt(w, url), "other");
  await w.run("pub other x", { code: 3 });
  await w.run(`pub other x -s ${serve.broker.replace("127.0.0.1", "localhost")}`);

  await pub.write(bytes.subarray(20_000_000));
  await pub.end();
  await pub.exits();
  assert.equal(sha256((await sub.exits()).bytes), sha256(bytes));
  assert.doesNotMatch(pub.stderr + sub.stderr, /connected/);
  assert.equal((await w.run("store ls")).json.length, 1);
});

e2e("users of two accounts see nothing of each other, and SIGHUP adds a third", async (w) => {
  const write = (...users) => w.file("conf/users.conf", `accounts { ${users.map(account).join("\n")} }`);
  write("a", "b");
  w.file("conf/main.conf", "include ./users.conf\nmax_payload: 2MB\njetstream { max_file_store: 1GB }");
  const serve = await w.serve("--broker-config", "conf/main.conf", "--token", "secret");
  await serve.until(() => /--token guards only the file server/.test(serve.stderr));
  await w.run("pub s x", { code: 3 });
  await w.run("pub s x --token secret", { code: 3 });
  const [ofA, ofB] = [
    await w.listen("sub > --count 1 -r", as("a")),
    await w.listen("sub s --count 1 -r", as("b")),
  ];
  await w.run("pub s for-b", as("b"));
  await w.run("pub s for-a", as("a"));
  assert.deepEqual([(await ofA.exits()).stdout, (await ofB.exits()).stdout], ["for-a\n", "for-b\n"]);
  await w.run("stream add S s", as("a"));
  assert.equal((await w.run("stream ls", as("b"))).stdout, "");
  const figures = await metrics(serve.store, { authorization: "Bearer secret" });
  assert.equal(figures['stream_messages{account="A",stream="S"}'], 0);

  write("a", "b", "c");
  assert.match(await reload(serve), /^reloaded/);
  await w.run("pub s x", as("c"));
  for (const [text, said] of [["port: 1", /port in --broker-config/], ["nonsense: 1", /refuses.*nonsense/]]) {
    w.file("conf/users.conf", text);
    assert.match(await reload(serve), said);
    await w.run("pub s x", as("c"));
  }
  assert.doesNotMatch(serve.stderr, /secret|-password/);
});

e2e(
  "a setting that clashes with serve is refused by name, and one that is only mentioned is not",
  async (w) => {
    const tls = `--tlscert ${FIXTURES}/tls/server.pem --tlskey ${FIXTURES}/tls/server.key`;
    w.file("inner.conf", "Store_Dir = /elsewhere");
    for (
      const [text, flags, said] of [
        ["PORT 4333", "", /port in --broker-config clashes with --port/],
        ['{"listen": "0.0.0.0:1"}', "", /listen .* --port/],
        ["jetstream { include inner.conf }", "", /jetstream.store_dir .* --data/],
        ["jetstream: disabled", "", /needs JetStream/],
        ["a: [[1], {b: 2}] # c\nwebsocket: {\n  port: 1 }", "", /websocket.port .* --ws-port/],
        ["log_file: x", "", /log_file/],
        ["tls { cert_file: x }", tls, /tls .* --tlscert/],
        ["authorization { token: t }", "--token u", /authorization.token .* --token/],
        ["authorization { timeout: 5 }", "--token u", /authorization .* --token/],
        ["include x.conf", "", /have no end/],
      ]
    ) {
      w.file("x.conf", text);
      await w.run(`serve --broker-config x.conf ${flags} -- true`.replace("  ", " "), { code: 2, said });
    }
    await w.run("serve --broker-config none.conf -- true", { code: 2, said: /cannot read.*none.conf/ });
    await w.run(`serve --tlscert x.conf -- true`, { code: 2, said: /needs --tlskey/ });
    await w.run(`serve ${tls} --tlscert x.conf -- true`, {
      code: 2,
      said: /does not hold a PEM certificate/,
    });
    w.file("x.conf", '# port: 1\n// host: x\nserver_name: "port:{"\naccounts { A {} }\nlogtime: false');
    await w.shell(
      "natsbridge serve --broker-config x.conf --token t -- sh -c 'natsbridge pub s x && ! NATS_TOKEN= natsbridge pub s x'",
    );
  },
);

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { nkeys } from "@nats-io/nats-core";
import { noise, SAVED, sha256 } from "../../support/data.ts";
import { restartableServe } from "../../support/restartable.ts";
import { e2e, FIXTURES } from "../../support/world.ts";

const pem = (name) => `${FIXTURES}/tls/${name}`;
const TLS = { cert_file: pem("server.pem"), key_file: pem("server.key") };
const CA = ["--tlsca", pem("ca.pem")];
const seedOf = (key) => new TextDecoder().decode(key.getSeed());

const embedded = (text) => `data:;base64,${btoa(text)}`;

async function roundTrip(w, flags, env) {
  const sub = await w.listen(["sub", "s", "--count", "1", "-v", ...flags], { env });
  const pub = await w.run(["pub", "s", "-f", w.file("f", noise(600_000)), "-v", ...flags], { env });
  const { json, stdout, stderr } = await sub.exits();
  assert.equal(sha256(Buffer.from(json[0].payloads[0].data, "base64")), sha256(noise(600_000)));
  assert.doesNotMatch(stdout + stderr + pub.stderr, /s3cret/);
}

async function refused(w, flags, said = /login refused/) {
  assert.doesNotMatch((await w.run(["pub", "s", "hi", ...flags], { code: 3, said })).stderr, /s3cret|wr0ng/);
}

e2e("user and password, by flag, environment and URL", async (w) => {
  const { port } = await w.broker({ authorization: { user: "me", password: "s3cret@/" } });
  await roundTrip(w, ["--user", "me", "--password", "s3cret@/"]);
  await roundTrip(w, [], { NATS_USER: "me", NATS_PASSWORD: "s3cret@/", NATS_TOKEN: "" });
  await roundTrip(w, ["-s", `nats://127.0.0.1:1,nats://me:s3cret%40%2F@localhost:${port}`]);
  await refused(w, ["--user", "me", "--password", "wr0ng"]);
  await refused(w, ["-s", `me:wr0ng@127.0.0.1:${port}`]);
  await refused(w, []);
});

e2e("a token, also as a user alone", async (w) => {
  await w.broker({ authorization: { token: "s3cret" } });
  await roundTrip(w, ["--token", "s3cret"]);
  await roundTrip(w, ["--user", "s3cret"]);
  await w.run(["pub", "s", "hi", "--token", `file://${w.file("token", "s3cret\n")}`]);
  await w.run(["pub", "s", "hi", "--user", embedded("s3cret")]);
  await w.run("pub s hi --token env://SECRET", { env: { SECRET: "s3cret" } });
  await w.run("pub s hi --token env://SECRET", { code: 2, said: /variable SECRET is not set/ });
  await refused(w, ["--token", "wr0ng"]);
});

e2e("an NKey", async (w) => {
  const key = nkeys.createUser();
  await w.broker({ authorization: { users: [{ nkey: key.getPublicKey() }] } });
  await roundTrip(w, ["--nkey", w.file("seed", `${seedOf(key)}\n`)]);
  await refused(w, ["--nkey", w.file("other", seedOf(nkeys.createUser()))]);
  await refused(w, ["--nkey", w.file("junk", "wr0ng")], /not a valid NKey seed/);
  await w.run("pub s hi --nkey missing", { code: 2, said: /cannot read the NKey seed file missing/ });
});

e2e("a credentials file", async (w) => {
  const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
  const jwt = (subject, issuer, nats) => {
    const claims = {
      jti: "x",
      iat: 1,
      iss: issuer.getPublicKey(),
      sub: subject.getPublicKey(),
      name: "t",
      nats: { ...nats, version: 2 },
    };
    const body = `${encode({ typ: "JWT", alg: "ed25519-nkey" })}.${encode(claims)}`;
    return `${body}.${Buffer.from(issuer.sign(Buffer.from(body))).toString("base64url")}`;
  };
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const [operator, account] = [nkeys.createOperator(), nkeys.createAccount()];
  const creds = (issuer, user = nkeys.createUser()) =>
    `-----BEGIN NATS USER JWT-----\n${
      jwt(user, issuer, { type: "user", ...unlimited })
    }\n------END NATS USER JWT------\n\n` +
    `-----BEGIN USER NKEY SEED-----\n${seedOf(user)}\n------END USER NKEY SEED------\n`;
  await w.broker({
    jetstream: false,
    operator: jwt(operator, operator, { type: "operator" }),
    resolver: "MEMORY",
    resolver_preload: {
      [account.getPublicKey()]: jwt(account, operator, {
        type: "account",
        limits: { ...unlimited, conn: -1 },
      }),
    },
  });
  await roundTrip(w, ["--creds", w.file("good.creds", SAVED.CRLF(creds(account)))]);
  await refused(w, ["--creds", w.file("bad.creds", creds(nkeys.createAccount()))]);

  const text = creds(account);
  const [user_jwt, user_seed] = [/^eyJ.*/m.exec(text)[0], /^SU.*/m.exec(text)[0]];
  const env = { SECRET: text, SEED: user_seed, HOME: w.dir };
  for (
    const fields of [{ creds: embedded(text) }, { creds: "file://~/good.creds" }, { creds: "ENV://SECRET" }, {
      user_jwt,
      user_seed,
    }, { user_jwt: embedded(user_jwt), user_seed: "env://SEED" }]
  ) {
    await w.run(["pub", "s", "hi", "--context", w.file("c.json", JSON.stringify(fields))], { env });
  }
  await w.run("pub s hi", { env: { NATS_CREDS: embedded(text) } });
});

e2e("no error holds a secret that was given in place of a path, a name or a URL", async (w) => {
  const seed = seedOf(nkeys.createUser());
  const file = `-----BEGIN USER NKEY SEED-----\n${seed}\n------END USER NKEY SEED------\n`;
  const cases = [
    ["--creds", embedded(file)],
    ["--creds", `data:,${seed}`],
    ["--creds", ` ${seed}`],
    ["--creds", btoa(file)],
    ["--nkey", `env://${seed}`],
    ["--nkey", `file://${seed}`],
    ["--tlsca", "nats://me:s3cret@127.0.0.1:1"],
    ["--context", JSON.stringify({ password: "s3cret" })],
    ["--context", file.repeat(5)],
    ["--context", w.file("c.json", JSON.stringify({ user_jwt: "x", user_seed: seed.slice(0, -1) }))],
    ["-s", seed],
    ["-s", "nats://127.0.0.1:1/s3cret@127.0.0.1:1"],
    ["-s", "nats://127.0.0.1:1,s3cret@127.0.0.1:1"],
  ];
  for (const flags of cases) {
    const process = w.start(["pub", "s", "hi", "-v", ...flags]);
    await w.until(() => process.status);
    const { stderr } = await process.exits(process.status.code === 3 ? 3 : 2);
    for (const secret of [seed.slice(4, 20), btoa(file).slice(48, 64), "s3cret"]) {
      assert.ok(!stderr.toLowerCase().includes(secret.toLowerCase()), stderr);
    }
  }
});

e2e("TLS, which is verified", async (w) => {
  const broker = await w.broker({ tls: TLS });
  await roundTrip(w, CA);
  await roundTrip(w, ["-s", `tls://localhost:${broker.port}`, ...CA]);
  await refused(w, [], /certificate is not trusted/);
  await w.broker({ tls: { cert_file: pem("other.pem"), key_file: pem("other.key") } });
  await refused(w, CA, /certificate is not trusted/);
  const plain = await w.broker();
  await refused(w, ["-s", `tls://127.0.0.1:${plain.port}`], /does not offer TLS/);
});

e2e("over TLS, messages of any size come whole and in order, also after a reconnection", async (w) => {
  const broker = await w.broker({ tls: TLS });
  const bodies = [1, 16_383, 16_384, 16_385, 70, 900_000, 2, 262_144].map((size) => noise(size, size));
  const sub = await w.listen(["sub", "s", "--format", "wire", ...CA]);
  await broker.restart();
  const client = await w.client({ tls: { caFile: pem("ca.pem"), servername: "localhost" } });
  await w.until(() => (client.publish("s", "up"), sub.stdout));
  const texts = bodies.map((body) => Buffer.from(body).toString("base64").slice(0, body.length));
  for (const text of [...texts, "end"]) client.publish("s", text);
  await sub.until(() => sub.lines.includes("end"));
  assert.deepEqual(sub.lines.filter((line) => line !== "up"), [...texts, "end"]);
});

e2e("TLS first", async (w) => {
  await w.broker({ tls: { ...TLS, handshake_first: true } });
  await roundTrip(w, [...CA, "--tlsfirst"]);
  await refused(w, [...CA, "--timeout", "300ms"], /--timeout 300ms[^]*--tlsfirst/);
});

e2e("client certificates", async (w) => {
  await w.broker({ tls: { ...TLS, ca_file: pem("ca.pem"), verify: true } });
  await roundTrip(w, [...CA, "--tlscert", pem("client.pem"), "--tlskey", pem("client.key")]);
  await refused(w, CA, /client certificate/);
});

for (const [scheme, websocket, flags] of [["ws", { no_tls: true }, []], ["wss", { tls: TLS }, CA]]) {
  e2e(`WebSocket over ${scheme}://`, async (w) => {
    const broker = await w.broker({
      authorization: { token: "s3cret" },
      websocket: { host: "127.0.0.1", port: -1, ...websocket },
    });
    w.env.NATS_URL = new RegExp(`${scheme}://127.0.0.1:\\d+`).exec(broker.process.stderr)[0];
    await roundTrip(w, [...flags, "--token", "s3cret"]);
    await refused(w, [...flags, "--token", "wr0ng"]);
    if (scheme === "wss") await refused(w, ["--token", "s3cret"], /certificate is not trusted[^]*--tlsca/);
  });
}

e2e("each field comes from a flag, then the environment, then the context", async (w) => {
  const { url } = await w.broker({ authorization: { user: "me", password: "s3cret" }, tls: TLS });
  w.file("certs/ca.pem", Deno.readFileSync(pem("ca.pem")));
  const context = (fields) =>
    JSON.stringify(
      { url, user: "me", password: "s3cret", ca: "$CERTS/ca.pem", token: "", ...fields },
      null,
      1,
    );
  Object.assign(w.env, { NATS_URL: "", CERTS: w.path("certs") });
  w.file("config/nats/context/good.json", context());
  w.file("config/nats/context/stale.json", context({ password: "wr0ng" }));
  w.file("config/nats/context.txt", "good\n");
  await w.run("pub s hi");
  await refused(w, ["--context", "stale"]);
  await w.run("pub s hi", { env: { NATS_CONTEXT: "stale", NATS_PASSWORD: "s3cret" } });
  await w.run("pub s hi --password s3cret", { env: { NATS_PASSWORD: "wr0ng" } });
  await refused(w, ["--no-context", "-s", url, ...CA]);
  for (const save of Object.values(SAVED)) {
    await w.run(["pub", "s", "hi", "--context", w.file("saved.json", save(context()))]);
  }
  for (
    const [fields, said] of [[{ socks_proxy: "x" }, /socks_proxy/], [{ creds: "nsc://a/b" }, /nsc:\/\//], [{
      password: "op://v",
    }, /op:\/\//]]
  ) {
    await w.run(["pub", "s", "hi", "--context", w.file("c.json", context(fields))], { code: 2, said });
  }
  await w.run("pub s hi --context absent", { code: 2, said: /no context "absent"/ });
});

e2e("a loopback link for a broker elsewhere is warned of", async (w) => {
  await w.serve("--no-broker");
  await w.run("pub s hi --no-publish --threshold 0 -s nats://broker.invalid", {
    said: /other machines cannot fetch/,
  });
  assert.equal((await w.run("pub s hi --no-publish --threshold 0")).stderr, "");
});

e2e("a WebSocket that comes back after many tries is one reconnection, and no loss", async (w) => {
  const servers = await restartableServe(w);
  const sub = await w.listen(`sub s --count 1 -r -s ${servers.ws}`);
  await servers.stop();
  const refusing = Deno.listen({ hostname: "127.0.0.1", port: Number(new URL(servers.ws).port) });
  for (let tries = 0; tries < 3; tries++) (await refusing.accept()).close();
  refusing.close();
  await servers.start();
  await sub.until(() => /reconnected/.test(sub.stderr));
  await w.until(async () => (await w.run("pub s back")) && sub.status);
  assert.equal((await sub.exits()).stderr.match(/reconnected/g).length, 1);
});

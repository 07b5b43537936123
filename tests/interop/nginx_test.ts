// Debian's nginx in front of `serve`, and as a server of files.
import assert from "node:assert/strict";
import { noise, sha256 } from "../support/data.ts";
import { nginx, TLS } from "../support/nginx.ts";
import { e2e, FIXTURES, freePort, ROOT } from "../support/world.ts";

e2e("the manual's nginx block carries serve over TLS with a private authority", async (w) => {
  const port = freePort();
  const outside = `https://localhost:${port}`;
  const inner = freePort();
  const store = `http://127.0.0.1:${inner}`;
  const { ready } = await w.listen(
    `serve --port 0 --http-port ${inner} --data data --public-url ${outside} --token secret`,
  );
  w.env.NATS_URL = JSON.parse(ready).broker;
  const block = /```nginx\n(.*?)```/s.exec(w.text(`${ROOT}/docs/stores.md`))[1]
    .replace("listen 443", `listen 127.0.0.1:${port}`)
    .replaceAll("/etc/ssl/files.example", `${FIXTURES}/tls/server`)
    .replace("http://127.0.0.1:8080", store);
  await nginx(w, block, port);
  const bytes = noise(30_000_000);
  w.file("f", bytes);
  Object.assign(w.env, { NATS_TOKEN: "secret", NATSBRIDGE_STORE_TOKEN: "secret", NATSBRIDGE_STORE: outside });
  await w.run("upload f", { code: 7, said: /--store-ca/ });
  w.env.NATSBRIDGE_STORE_CA = `${FIXTURES}/tls/ca.pem`;

  // The receiver names the server by its inner address, and gets links to the outer one.
  const sub = await w.listen(`sub s --count 1 --format raw --store ${store}`);
  await w.run("pub s", { stdin: bytes });
  assert.equal(sha256((await sub.exits()).bytes), sha256(bytes));

  const [{ url, delete_token }] = (await w.run("upload f --format json")).json;
  await w.shell(`trap '' XFSZ; ulimit -f 9000; natsbridge download ${url} -C -o g`, { code: 1 });
  assert.doesNotMatch((await w.run(`download ${url} -C -o g`)).stderr, /starting again/);
  assert.equal(sha256(w.read("g")), sha256(bytes));
  const stranger = { env: { NATSBRIDGE_STORE_TOKEN: "" }, code: 7, said: /40[13]/ };
  for (const store of [outside, `http://127.0.0.1:${inner}`]) {
    await w.run(`store ls --store ${store}`, stranger);
  }
  await w.run(`delete ${url}`, stranger);
  assert.ok((await w.run("store ls")).json.some((listed) => listed.url === url));
  await w.run(`delete ${url} --delete-token ${delete_token}`, { env: { NATSBRIDGE_STORE_TOKEN: "" } });
  await w.run(`download ${url}`, { code: 7, said: /deleted/ });
});

e2e(
  "nginx's defaults: its size limit gets a hint, and its buffering before a slow hop is no stall",
  async (w) => {
    const { store } = await w.serve("--no-broker");
    const slow = w.http(async (request) => {
      const body = await request.bytes();
      // As long as the body would take at 1 MB a second.
      await new Promise((resolve) => setTimeout(resolve, body.length / 1000));
      const { method, headers, url } = request;
      return fetch(store + new URL(url).pathname, { method, headers, body });
    });
    const port = freePort();
    await nginx(
      w,
      `server { listen 127.0.0.1:${port}; location /small/ { proxy_pass ${store}/; }
      location /slow/ { client_max_body_size 0; proxy_pass ${slow.url}/; } }`,
      port,
    );
    w.file("f", noise(5_000_000));
    await w.run(`upload f --store http://127.0.0.1:${port}/small`, {
      code: 7,
      said: /413[^]*client_max_body_size/,
    });
    await w.run(`upload f --store http://127.0.0.1:${port}/slow --stall-timeout 2s --max-retries 0`);
    assert.equal(w.stored().length, 1);
  },
);

e2e("nginx with HTTP/2, a connection limit, or backends that differ carries whole files", async (w, t) => {
  const bytes = noise(24e6);
  const { store } = await w.serve("--no-broker");
  // The same file at two times, so that its date and its ETag differ.
  for (const [name, time] of [["a", 1e9], ["b", 2e9]]) Deno.utimeSync(w.file(`${name}/f`, bytes), time, time);
  const [port, a, b] = [freePort(), freePort(), freePort()];
  await nginx(
    w,
    `limit_conn_zone $server_port zone=all:1m; log_format connections '$connection';
    upstream both { server 127.0.0.1:${a}; server 127.0.0.1:${b}; }
    server { listen 127.0.0.1:${a}; root ${w.path("a")}; }
    server { listen 127.0.0.1:${b}; root ${w.path("b")}; }
    server { listen 127.0.0.1:${port} ssl http2; ${TLS}
      client_max_body_size 0; proxy_http_version 1.1; proxy_request_buffering off; proxy_buffering off;
      location /free/ { alias ${w.path("a")}/; access_log ${w.path("connections")} connections; }
      location /two/ { alias ${w.path("a")}/; limit_conn all 2; limit_rate 40m; }
      location /one/ { alias ${w.path("a")}/; limit_conn all 1; limit_rate 40m; }
      location /both/ { proxy_pass http://both/; }
      location /serve/ { proxy_pass ${store}/; limit_conn all 1; } }`,
    port,
  );
  const base = `https://localhost:${port}`;
  w.env.NATSBRIDGE_STORE_CA = `${FIXTURES}/tls/ca.pem`;
  const assertGives = async (url) =>
    assert.equal(sha256((await w.run(["download", url, "--max-retries", "0"])).bytes), sha256(bytes));
  await t.step("ranges have connections of their own", async () => {
    await assertGives(`${base}/free/f`);
    assert.ok(new Set(w.text("connections").trim().split("\n")).size > 2);
  });
  for (const path of ["two", "one", "both"]) await t.step(path, () => assertGives(`${base}/${path}/f`));
  await t.step("the parts of several files, on one connection", async () => {
    const { lines } = await w.run(`upload a/f b/f --store ${base}/serve --base-delay 20ms --max-delay 200ms`);
    assert.equal(lines.length, 2);
    for (const url of lines) await assertGives(url);
  });
});

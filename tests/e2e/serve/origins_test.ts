import assert from "node:assert/strict";
import { request } from "node:http";
import { e2e } from "../../support/world.ts";

const PAGE = "http://localhost:3000";

/** The status with which the broker answers a page's WebSocket handshake. */
function handshake(url, origin) {
  const headers = {
    connection: "Upgrade",
    upgrade: "websocket",
    "sec-websocket-version": "13",
    "sec-websocket-key": btoa("sixteen letters."),
    origin,
  };
  return new Promise((resolve, reject) => {
    const answered = (answer, socket) => (resolve(answer.statusCode), (socket ?? answer).destroy());
    request(url.replace("ws:", "http:"), { headers }, answered).on("upgrade", answered).on("error", reject)
      .end();
  });
}

function upload(store, origin) {
  const body = new FormData();
  body.append("file", new Blob(["hello"]), "a.txt");
  return fetch(store, { method: "POST", body, headers: { origin } });
}

e2e("only pages from an allowed origin may use the WebSocket port and the file server", async (w) => {
  const { ws, store } = await w.serve("--ws-port", "0", "--allow-origin", "HTTP://LOCALHOST:3000/");
  assert.equal(await handshake(ws, PAGE), 101);
  for (const other of ["http://localhost:3001", "https://localhost:3000", "null"]) {
    assert.equal(await handshake(ws, other), 403);
    const refused = await upload(store, other);
    assert.deepEqual([refused.status, refused.headers.get("access-control-allow-origin")], [403, null]);
  }
  assert.deepEqual(w.stored(), []);

  const asked = await fetch(`${store}/upload`, {
    method: "OPTIONS",
    headers: { origin: PAGE, "access-control-request-headers": "x-uploadtoken" },
  });
  assert.deepEqual([asked.status, asked.headers.get("access-control-allow-headers")], [204, "x-uploadtoken"]);
  const link = (await (await upload(store, PAGE)).text()).trim();
  const got = await fetch(link, { headers: { origin: PAGE } });
  assert.deepEqual([await got.text(), got.headers.get("access-control-allow-origin")], ["hello", PAGE]);
});

e2e("with no --allow-origin no page may connect, and other clients may", async (w) => {
  const serve = await w.serve("--ws-port", "0");
  const { ws, store } = serve;
  for (const origin of [PAGE, PAGE, "http://a;reboot"]) {
    assert.equal(await handshake(ws, origin), 403);
    assert.equal((await upload(store, origin)).status, 403);
  }
  await serve.until(() => serve.stderr.includes("no http or https origin"));
  await serve.until(() => serve.stderr.includes("A web page needs --allow-origin"));
  for (const once of [`add --allow-origin ${PAGE}`, "A web page needs"]) {
    assert.equal(serve.stderr.split(once).length, 2);
  }
  assert.doesNotMatch(serve.stderr, /reboot/);
  await w.run(["pub", "s", "hello", "--server", ws]);
  await w.run("serve --allow-origin localhost:3000", { code: 2, said: /such as http:\/\/localhost:3000/ });
});

e2e("a command of serve finds the WebSocket port, which * opens to every page", async (w) => {
  const script = 'echo "$NATSBRIDGE_WS_URL" > url.part; mv url.part url; exec sleep 600';
  const serve = w.start(["serve", "--ws-port", "0", "--allow-origin", "*", "--", "sh", "-c", script]);
  await serve.until(() => w.text("url"));
  assert.equal(await handshake(w.text("url").trim(), PAGE), 101);
  await serve.kill("SIGTERM").child.status;
});

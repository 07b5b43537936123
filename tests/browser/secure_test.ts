// Chromium and Firefox on an https:// page, with wss:// and https:// from a private authority, and with S3.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:https";
import puppeteer from "npm:puppeteer-core@26.3.0";
import { openBrowser } from "../support/browser.ts";
import { numbers } from "../support/data.ts";
import { aws, KEYS, startRelay, startS3 } from "../support/s3.ts";
import { installLibrary } from "../support/site.ts";
import { CA, serveWithTls } from "../support/team.ts";
import { listenOnWeb } from "../support/web_page.ts";
import { e2e, FIXTURES, freePort, ROOT } from "../support/world.ts";

/** Makes a browser's certificate database, with the private authority in it. */
function trust(w, folder) {
  const certutil = `certutil -d sql:${folder}`;
  return w.shell(
    `mkdir -p ${folder} && ${certutil} -N --empty-password && ${certutil} -A -n ca -t C,, -i ${CA}`,
  );
}

const BROWSERS = {
  async Chromium(w) {
    await trust(w, ".pki/nssdb");
    return await openBrowser(w, "--no-proxy-server");
  },
  async Firefox(w) {
    await trust(w, "profile");
    const browser = await puppeteer.launch({
      browser: "firefox",
      executablePath: (await w.shell("command -v firefox-esr")).lines[0],
      userDataDir: w.path("profile"),
      env: { ...w.env, HOME: w.dir },
      // Whatever is not on loopback goes to a proxy that is not there.
      extraPrefsFirefox: Object.fromEntries([
        ["network.proxy.type", 1],
        ...["http", "ssl"].flatMap((
          kind,
        ) => [[`network.proxy.${kind}`, "127.0.0.1"], [`network.proxy.${kind}_port`, freePort()]]),
      ]),
    });
    w.defer(() => browser.close());
    return browser;
  },
};

async function serveSite(w) {
  await installLibrary(w);
  const script = w.read("site/node_modules/natsbridge/browser/natsbridge.js");
  const files = {
    "/natsbridge.js": script,
    "/page.js": w.read(`${ROOT}/tests/browser/library_page.js`),
    "/chat.html": w.read(`${ROOT}/docs/examples/chat.html`),
    "/test.html":
      '<!DOCTYPE html><meta charset="utf-8"><script src="natsbridge.js"></script><script src="page.js"></script>',
  };
  const pem = (ending) => w.text(`${FIXTURES}/tls/server.${ending}`);
  const server = createServer({ cert: pem("pem"), key: pem("key") }, ({ url }, response) => {
    const [path] = url.split("?");
    const type = path.endsWith(".js") ? "text/javascript" : "text/html";
    response.writeHead(files[path] ? 200 : 404, { "content-type": `${type}; charset=utf-8` }).end(
      files[path],
    );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  w.defer(() => (server.closeAllConnections(), server.close()));
  return `https://127.0.0.1:${server.address().port}`;
}

/** The manual's CORS rule, for this origin. */
async function allowOrigin(w, endpoint, origin) {
  const [, rule] = /```xml\n(.*?)```/s.exec(w.text(`${ROOT}/docs/browser.md`));
  const body = rule.replace("https://app.example", origin);
  const md5 = (await w.shell("openssl md5 -binary | base64", { stdin: body })).lines[0];
  const answer = await aws.fetch(`${endpoint}/bucket?cors`, {
    method: "PUT",
    body,
    headers: { "content-md5": md5 },
  });
  assert.equal(answer.status, 200, await answer.text());
}

e2e("two browsers, over TLS and with S3", async (w, t) => {
  const origin = await serveSite(w);
  const endpoint = await startS3(w);
  await allowOrigin(w, endpoint, origin);
  const s3 = await startRelay(w, endpoint, { tls: true });
  const { ws, store } = await serveWithTls(w, "--ws-port", "0", "--allow-origin", origin);
  const [recipient] = (await w.run("keygen -o key")).lines;
  const options = { broker_url: ws, fileserver_url: store, size_threshold: 1, timeout: 30_000 };
  const variables = {
    AWS_ENDPOINT_URL: s3.url,
    AWS_ACCESS_KEY_ID: KEYS.accessKeyId,
    AWS_SECRET_ACCESS_KEY: KEYS.secretAccessKey,
  };
  const inS3 = { ...options, fileserver_url: "s3://bucket/pages", aws: variables };

  for (const [name, launch] of Object.entries(BROWSERS)) {
    const browser = await launch(w);
    const page = await browser.newPage();
    const shows = (text) =>
      w.until(async () => (await page.evaluate("document.body.innerText")).includes(text), text);

    await t.step(`${name}: every type by link, to serve, to S3, and encrypted`, async () => {
      await page.goto(`${origin}/test.html`);
      const sealed = { ...options, compress: true, encrypt_to: recipient, identity: w.text("key") };
      for (const [given, start] of [[options, store], [inS3, s3.url], [sealed, store]]) {
        const { payloads } = await page.evaluate(`everyType(${JSON.stringify(given)})`);
        assert.ok(payloads.length > 0 && payloads.every(({ data }) => data.startsWith(start)));
      }
    });

    await t.step(`${name}: a payload of several parts goes to S3, and the command reads it`, async () => {
      const send = `natsbridge.smartsend("s", [["a", "12345678".repeat(1.5e6), "text"]], ${
        JSON.stringify(inS3)
      })`;
      const stdin = await page.evaluate(`${send}.then((sent) => sent.env_json_str)`);
      const { stdout } = await w.run("decode --format raw --store s3://bucket/pages", { stdin });
      assert.ok(stdout === "12345678".repeat(1.5e6));
    });

    await t.step(`${name}: the chat page talks with a shell`, async () => {
      await page.goto(`${origin}/chat.html?ws-port=${new URL(ws).port}&http-port=${new URL(store).port}`);
      await page.waitForSelector("#send:enabled");
      const shell = await w.listen("sub chat.lobby --count 1 -r");
      await page.type("#text", `from ${name}`);
      await page.keyboard.press("Enter");
      assert.equal((await shell.exits()).stdout, `from ${name}\n`);
      await w.run(`pub chat.lobby --table ${ROOT}/docs/examples/data/run.csv --threshold 0`);
      await shows("9007199254740993");
    });

    await t.step(`${name}: the dashboard shows a table, and plots it`, async () => {
      await page.goto((await listenOnWeb(w, "sub rows")).url.href);
      await w.run(["pub", "rows", "--table", w.file("t.csv", `n\n${numbers(30)}`), "--threshold", "0"]);
      await shows("Rows 1–10 of 30");
      await page.click("th button");
      await shows("30 points");
      await page.keyboard.press("Home");
      await page.keyboard.press("ArrowRight");
      await shows("rows: 2");
    });
    await page.close();
  }
});

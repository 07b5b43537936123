// The packed library in Chromium, on pages that are not secure contexts.
import assert from "node:assert/strict";
import { chatSteps } from "./chat_steps.ts";
import { line, link, noise, sha256 } from "../support/data.ts";
import { installPackage, openSite } from "../support/site.ts";
import { withTokenResponders } from "../support/streamed.ts";
import { e2e, ROOT } from "../support/world.ts";

const BROWSER = "node_modules/natsbridge/browser";
const UUID = /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/;

const importing = (mod, compat) =>
  `import * as natsbridge from "${mod}"; import * as NATSBridge from "${compat}";
  Object.assign(globalThis, { natsbridge, NATSBridge });`;

const FORMS = {
  bundled: '<script src="bundled.js"></script>',
  module: `<script type="module">${importing(`./${BROWSER}/mod.js`, `./${BROWSER}/compat.js`)}</script>`,
  // As in a browser from before these two.
  script: `<script>delete Uint8Array.fromBase64; delete Uint8Array.prototype.toBase64</script>
    <script src="natsbridge.js"></script>`,
};

e2e("the library in a browser", async (w, t) => {
  await installPackage(w, "esbuild@0.28.2");
  w.file("site/entry.js", importing("natsbridge", "natsbridge/compat"));
  const flags = ["entry.js", "--bundle", "--platform=browser", "--outfile=bundled.js", "--log-level=warning"];
  assert.equal((await w.spawn("npx", ["esbuild", ...flags], { cwd: w.path("site") }).exits()).stderr, "");
  w.file("site/natsbridge.js", w.read(`site/${BROWSER}/natsbridge.js`));
  w.file("site/page.js", w.read(`${ROOT}/tests/browser/library_page.js`));
  for (const [form, tags] of Object.entries(FORMS)) {
    w.file(
      `site/${form}.html`,
      `<!DOCTYPE html><meta charset="utf-8">${tags}<script src="page.js"></script>`,
    );
  }
  const site = await openSite(w);
  const { ws, store, open } = site;
  const options = { broker_url: ws, fileserver_url: store };
  const call = (page, name, ...args) =>
    page.evaluate(([name, args]) => globalThis[name](...args), [name, args]);
  // A shared chunk's name does not say what it holds.
  const hasLoadedArrow = () =>
    site.requests.some(({ path }) =>
      path.includes(BROWSER) && w.text(`site${path}`).includes("Unrecognized Message header")
    );

  for (const form of Object.keys(FORMS)) {
    await t.step(`${form}: every type, direct and by both kinds of link`, async () => {
      const page = await open(`${form}.html`);
      assert.equal(await page.evaluate("isSecureContext"), false);
      if (form === "module") {
        assert.ok(!site.requests.some(({ path }) => path.includes("tables")));
        assert.ok(!hasLoadedArrow());
      }
      for (const fileserver_url of [undefined, store, "nats-obj://pages"]) {
        const linked = fileserver_url && { fileserver_url, size_threshold: 1 };
        const { msg_id, payloads } = await call(page, "everyType", { ...options, ...linked });
        assert.match(msg_id, UUID);
        assert.ok(payloads.length > 0);
        for (const { transport, data } of payloads) {
          assert.ok(linked ? data.startsWith(fileserver_url) : transport === "direct");
        }
      }
      if (form === "module") assert.ok(hasLoadedArrow());
      assert.equal(await call(page, "asOriginal", options), "link");
      await page.close();
    });
  }

  const page = await open("module.html");
  await t.step("a page answers the command, and asks it", async () => {
    await page.evaluate(async (options) => {
      const echo = ({ payloads: [first] }) => [[first.dataname, first.data, "binary"]];
      await natsbridge.smartreply("echo", echo, { ...options, fileserver_url: "nats-obj://pages" });
    }, options);
    const big = noise(3_000_000);
    w.file("big", big);
    await w.run("request echo --file big --store nats-obj://pages --timeout 60s --out answer");
    assert.equal(sha256(w.read("answer/big")), sha256(big));
    await w.listen(["reply", "shout", "--exec", "tr a-z A-Z"]);
    const answer = await page.evaluate(
      (options) => natsbridge.smartrequest("shout", [["word", "hello", "text"]], options),
      { ...options, timeout: 60_000 },
    );
    assert.equal(answer.payloads[0].data, "HELLO");
  });

  await t.step("a page reads history, works, and uses buckets and stores", async () => {
    await w.run("stream add S in.> jobs.> out.>");
    w.file("site/scenario.js", w.read(`${ROOT}/tests/package/scenario.js`));
    await page.evaluate(
      `import("./scenario.js").then((m) => m.scenario(natsbridge, ${JSON.stringify(options)}, "page"))`,
    );
  });

  await t.step("a page reads a command's and a worker's tokens one by one", async () => {
    const reading = `import("./scenario.js").then((m) => m.readTokens(natsbridge, ${
      JSON.stringify(options)
    }))`;
    await withTokenResponders(w, () => page.evaluate(reading));
  });

  await t.step("a payload that was tampered with is refused", async () => {
    for (
      const more of [{}, { size_threshold: 1 }, { size_threshold: 1, fileserver_url: "nats-obj://pages" }]
    ) {
      const [{ env }, other] = await page.evaluate((options) =>
        Promise.all(
          ["pay 1", "pay 9"].map((text) => natsbridge.smartsend("s", [["a", text, "text"]], options)),
        ), { ...options, ...more });
      env.payloads[0].data = other.env.payloads[0].data;
      const said = await call(page, "failure", "smartreceive", JSON.stringify(env), { ...options, ...more });
      assert.match(said, /^data: .*checksum mismatch/);
    }
  });

  await t.step("what a browser cannot do is explained", async () => {
    const tcp = { broker_url: w.env.NATS_URL };
    assert.match(await call(page, "failure", "smartsend", "s", [], tcp), /^usage: .*use ws:\/\//);
    const headers = { location: "/elsewhere", "access-control-allow-origin": "*" };
    const moved = w.http(() => new Response(null, { status: 302, headers }));
    const message = line([link("a", `${moved.url}/a`, "abc")]);
    const said = await call(page, "failure", "smartreceive", message, { fileserver_url: moved.url });
    assert.match(said, /^store: .*redirects/);
    assert.equal(moved.requests.length, 1);
  });

  await t.step("a page from another origin can use neither server", async () => {
    const other = await open("script.html", site.stranger);
    const payloads = [["a", "text", "text"]];
    const once = { ...options, size_threshold: 1, max_retries: 0 };
    const { env_json_str } = await page.evaluate((args) => natsbridge.smartsend(...args), [
      "s",
      payloads,
      once,
    ]);
    const before = w.stored();
    assert.match(await call(other, "failure", "smartsend", "s", payloads, once), /^broker: .*allow-origin/);
    const dry = { ...once, is_publish: false };
    assert.match(await call(other, "failure", "smartsend", "s", payloads, dry), /^store: .*allow-origin/);
    assert.match(await call(other, "failure", "smartreceive", env_json_str, once), /^store: .*allow-origin/);
    assert.deepEqual(w.stored(), before);
  });

  await t.step("the manual's page runs", async () => {
    const [, html] = /```html\n([^]*?)```/.exec(w.text(`${ROOT}/docs/browser.md`));
    w.file(
      "site/manual.html",
      html.replace("ws://localhost:4223", ws).replace("http://localhost:8080", store),
    );
    await (await open("manual.html")).getByText("Hello, page").waitFor();
  });

  await chatSteps(w, t, site);
});

// docs/examples/chat.html, between two tabs and a shell.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { direct, envelope, link, noise, sha256 } from "../support/data.ts";
import { ROOT } from "../support/world.ts";

const SCRIPT = "<img src=x onerror=alert(1)><script>alert(1)</script>";
const SVG = '<svg xmlns="http://www.w3.org/2000/svg"><script>alert(1)</script></svg>';
const PLOT = `${ROOT}/docs/examples/data/plot.png`;

export async function chatSteps(w, t, { servers, ws, store, local, stranger, context, faults, open }) {
  w.file("site/chat.html", w.read(`${ROOT}/docs/examples/chat.html`));
  const path = `chat.html?ws-port=${new URL(ws).port}&http-port=${new URL(store).port}`;
  const [one, two] = [await open(path, local), await open(path, local)];
  const see = (page, text) => page.locator("main").getByText(text).first().waitFor();
  const say = async (page, name, text) => {
    await page.getByLabel("Your name").fill(name);
    await page.getByLabel("Message", { exact: true }).fill(text);
    await page.getByRole("button", { name: "Send" }).click();
  };
  const attach = (page, name, mimeType, content) =>
    page.locator("#files").setInputFiles({ name, mimeType, buffer: Buffer.from(content) });
  for (const page of [one, two]) await page.locator("#send:enabled").waitFor();

  await t.step("chat: text, pictures and files pass between two tabs and a shell", async () => {
    const shell = await w.listen("sub chat.lobby --count 3 --out inbox");
    const big = noise(2_500_000);
    await say(one, "desk", "Is the run done?");
    await see(two, "Is the run done?");
    await attach(two, "photo.png", "image/png", w.read(PLOT));
    await one.getByAltText("photo.png").waitFor();
    await attach(one, "big.bin", "application/octet-stream", big);
    const [download] = await Promise.all([two.waitForEvent("download"), two.getByText("big.bin").click()]);
    assert.equal(sha256(w.read(await download.path())), sha256(big));
    await shell.exits();
    assert.equal(sha256(w.read("inbox/big.bin")), sha256(big));
    await w.run(["pub", "chat.lobby", "Results are in", "--file", PLOT, "--sender-name", "lab"]);
    for (const page of [one, two]) {
      await see(page, "Results are in");
      await w.until(() => page.getByAltText("plot.png").evaluate((image) => image.naturalWidth === 96));
    }
  });

  await t.step("chat: no script runs, even from a file that is opened in a tab", async () => {
    await say(one, SCRIPT, SCRIPT);
    await see(two, SCRIPT);
    await attach(one, "a.svg", "image/svg+xml", SVG);
    await attach(one, "a.html", "text/html", SCRIPT);
    for (const [name, content, claim] of [["b.svg", SVG, "image/svg+xml"], ["c.html", SCRIPT, "image/png"]]) {
      const labels = ["--type", "image", "--payload-meta", `${name}:content_type=${claim}`];
      await w.run(["pub", "chat.lobby", "--file", w.file(name, content), ...labels]);
    }
    for (const name of ["a.svg", "a.html", "b.svg", "c.html"]) {
      const href = await two.locator(`a[download="${name}"]`).getAttribute("href");
      const tab = await context.newPage();
      const shown = await tab.goto(href).then(() => tab.evaluate("document.contentType"), String);
      assert.match(shown, name === "c.html" ? /^image\/png$/ : /Download is starting|ERR_ABORTED/);
      await tab.close();
    }
    assert.equal(await two.locator("main script, main [onerror]").count(), 0);
    assert.deepEqual(faults, []);
  });

  await t.step("chat: a table and JSON show their content, and a dead link spoils only itself", async () => {
    await w.run([
      "pub",
      "chat.lobby",
      "--table",
      `${ROOT}/docs/examples/data/run.csv`,
      "--dict",
      'params={"n":1e400}',
    ]);
    for (const text of ["9007199254740993", "3 of 3 rows", '{"n":1e400}', "run.arrow", "params.json"]) {
      await see(two, text);
    }
    const dead = link("gone.bin", `${store}/file/AAAAAAAAAAAAAAAA/BBBBBBBBBBBBBBBB/gone.bin`, "x");
    await w.publish("chat.lobby", envelope([direct("message", "still readable"), dead]));
    await see(two, "still readable");
    await say(two, "desk", "next");
    await see(one, "next");
    await see(two, /gone.bin.*expired, spent or deleted/);
  });

  await t.step("chat: a file over the limit is refused before it is uploaded", async () => {
    const before = w.stored();
    Deno.truncateSync(w.file("huge.bin", ""), 201_000_000);
    await one.locator("#files").setInputFiles(w.path("huge.bin"));
    await see(one, "200 MB at most");
    assert.deepEqual(w.stored(), before);
  });

  const unsent = () => one.locator("article.unsent").count();
  await t.step("chat: lines typed at a frozen broker stay, unsent, and then arrive once", async () => {
    const typed = ["cold 1", "cold 2", "cold 3"];
    servers.freezeBroker();
    for (const text of typed) await say(one, "desk", text);
    await w.until(async () => await one.getByRole("button", { name: "Retry" }).count() === 3);
    await one.getByRole("status").getByText("Not connected").waitFor();
    await one.getByRole("button", { name: "Retry" }).first().click();
    servers.thawBroker();
    await w.until(async () => await unsent() === 0);
    await say(one, "desk", "warm");
    await see(two, "warm");
    for (const text of typed) assert.equal(await two.getByText(text).count(), 1);
  });

  await t.step("chat: with the servers stopped it says how to start them, and recovers", async () => {
    await servers.stop();
    const early = await open(path, local);
    for (const page of [one, early]) {
      await page.getByRole("status").getByText(`--allow-origin ${local}`).waitFor();
    }
    await say(one, "desk", "into the void");
    await one.getByRole("button", { name: "Retry" }).waitFor();
    assert.equal(await unsent(), 1);
    await servers.start();
    await early.locator("#send:enabled").waitFor();
    await w.until(async () => await one.getByRole("status").textContent() === "");
    await one.getByRole("button", { name: "Retry" }).click();
    await see(early, "into the void");
    await w.until(async () => await unsent() === 0);
    assert.equal(await one.getByText("was lost for a while").count(), 1);
    await early.close();
  });

  await t.step("chat: the name outlives a reload, and a room cannot be a wildcard", async () => {
    await two.reload();
    assert.equal(await two.getByLabel("Your name").inputValue(), "desk");
    const page = await open(`${path}&room=*`, local);
    await page.getByRole("status").getByText("only letters").waitFor();
    await page.close();
  });

  await t.step("chat: it fits a phone", async () => {
    const folder = Deno.env.get("SCREENSHOTS");
    for (const [width, height] of [[1100, 800], [340, 700]]) {
      await one.setViewportSize({ width, height });
      assert.ok(
        await one.evaluate(
          "[...document.querySelectorAll('html, main')].every((e) => e.scrollWidth <= e.clientWidth)",
        ),
      );
      if (folder) await one.screenshot({ path: `${folder}/chat-${width}.png` });
    }
  });

  await t.step("chat: a page from another origin says that it was refused", async () => {
    const page = await open(path, stranger);
    await page.getByRole("status").getByText(`--allow-origin ${stranger}`).waitFor();
    assert.ok(await page.locator("#send").isDisabled());
  });
}

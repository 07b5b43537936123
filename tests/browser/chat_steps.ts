// docs/examples/chat.html, between two tabs and a shell.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { direct, envelope, link, noise, sha256 } from "../support/data.ts";
import { ROOT } from "../support/world.ts";

const SCRIPT = "<img src=x onerror=alert(1)><script>alert(1)</script>";
const SVG = '<svg xmlns="http://www.w3.org/2000/svg"><script>alert(1)</script></svg>';
const PLOT = `${ROOT}/docs/examples/data/plot.png`;

export async function chatSteps(w, t, { servers, ws, store, local, stranger, context, faults, open }) {
  w.file("site/chat.html", w.read("site/node_modules/natsbridge/examples/chat.html"));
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

  await t.step(
    "chat: a file over the limit is refused before it is uploaded, and the others go",
    async () => {
      const before = w.stored();
      Deno.truncateSync(w.file("huge.bin", ""), 201_000_000);
      await one.locator("#files").setInputFiles([w.path("huge.bin"), w.file("small.txt", "small")]);
      await see(two, "small.txt (5 bytes)");
      await see(one, "200 MB at most");
      assert.deepEqual(w.stored(), before);
    },
  );

  await t.step("chat: columns keep their order, and JSON that is cut says so", async () => {
    const years = w.file("years.csv", "country,2023,2022\n" + "Peru,3,2\n".repeat(30));
    await w.run([
      "pub",
      "chat.lobby",
      "--table",
      years,
      "--skip-rows",
      "0",
      "--dict",
      `long=["${"ab ".repeat(4000)}"]`,
    ]);
    await see(two, "20 of 30 rows");
    const cells = await two.locator("table").last().locator("th, td").allTextContents();
    assert.deepEqual(cells.slice(0, 6), ["country", "2023", "2022", "Peru", "3", "2"]);
    await see(two, "Only the start is shown");
  });

  await t.step("chat: a large file waits for a click, and a failed download can be tried again", async () => {
    await w.run(["pub", "chat.lobby", "--file", w.file("late.bin", noise(5_000_001))]);
    const line = two.locator("article", { hasText: "late.bin" });
    await two.route(`${store}/file/**`, (route) => route.abort());
    await line.getByRole("button", { name: "Fetch" }).click();
    await line.getByRole("button", { name: "Retry" }).waitFor();
    await two.unrouteAll();
    await line.getByRole("button", { name: "Retry" }).click();
    await see(two, "late.bin (5,000,001 bytes)");
  });

  const retry = one.locator(".unsent").getByRole("button", { name: "Retry" });
  const unsent = () => one.locator("article.unsent").count();
  await t.step("chat: lines typed at a frozen broker stay, unsent, and then arrive once", async () => {
    const typed = ["cold 1", "cold 2", "cold 3"];
    servers.freezeBroker();
    for (const text of typed) await say(one, "desk", text);
    await w.until(async () => await retry.count() === 3);
    await one.getByRole("status").getByText("Not connected").waitFor();
    await retry.first().click();
    servers.thawBroker();
    await w.until(async () => await unsent() === 0);
    await say(one, "desk", "warm");
    await see(two, "warm");
    for (const text of typed) assert.equal(await two.getByText(text).count(), 1);
  });

  await t.step(
    "chat: across a restart and a reload, a tab that comes back late gets every line once",
    async () => {
      // This tab reaches the broker through a gate, so that it can be the last to reconnect.
      let isOpen = true;
      const late = await context.newPage();
      await late.routeWebSocket(/./, (socket) => isOpen ? socket.connectToServer() : socket.close());
      await late.goto(`${local}/${path}`);
      await see(late, "warm");
      isOpen = false;
      await servers.stop();
      for (const page of [one, late]) {
        await page.getByRole("status").getByText("To start the servers")
          .waitFor();
      }
      await say(one, "desk", "gap 1");
      await one.reload();
      await see(one, "gap 1");
      assert.equal(await unsent(), 1);
      await servers.start();
      await one.locator("#send:enabled").waitFor();
      await retry.click();
      await w.until(async () => await unsent() === 0);
      await say(one, "desk", "gap 2");
      await w.until(async () => await unsent() === 0);
      assert.equal(await late.getByText("gap").count(), 0);
      isOpen = true;
      await w.run(["pub", "chat.lobby", "gap 3"]);
      for (const page of [one, two, late]) {
        await see(page, "gap 3");
        assert.deepEqual(await page.getByText(/^(warm|gap \d)$/).allTextContents(), [
          "warm",
          "gap 1",
          "gap 2",
          "gap 3",
        ]);
      }
      await late.close();
    },
  );

  await t.step("chat: a room's name may have combining marks", async () => {
    const page = await open(`${path}&room=हिन्दी`, local);
    await say(page, "desk", "नमस्ते");
    await page.locator("article:not(.unsent)").getByText("नमस्ते").waitFor();
    await page.close();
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
    await page.getByRole("status").getByText(`refuse pages from ${stranger}`).waitFor();
    assert.ok(await page.locator("#send").isDisabled());
  });
}

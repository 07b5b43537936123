// The page of `--format web`, in Chromium.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { dashboard, saved } from "../support/dashboard.ts";
import { e2e } from "../support/world.ts";

/** A minute of silence. */
function wav() {
  const bytes = Buffer.alloc(44 + 480_000, 128);
  bytes.write("RIFF....WAVEfmt ");
  [16, 0x10001, 8000, 8000, 0x80001].forEach((value, index) => bytes.writeUInt32LE(value, 16 + 4 * index));
  bytes.write("data", 36);
  bytes.writeUInt32LE(bytes.length - 8, 4);
  bytes.writeUInt32LE(bytes.length - 44, 40);
  return bytes;
}

e2e("dashboard: JSON, tables, plots and sound, by keyboard and at a phone's width", async (w) => {
  const { web, context, page, faults, see, holds } = await dashboard(w);
  await w.publish("t.a", '{"temp":1.5}', '{"temp":2.5,"id":9007199254740993,"a":{"b":{"c":"deep"}}}');
  await see("9007199254740993");
  assert.equal(await page.getByText("deep").count(), 0);
  for (const key of ["a:", "b:"]) await page.locator("summary", { hasText: key }).press("Enter");
  await see("deep");
  await page.getByRole("button", { name: "2.5" }).click();
  await see("2 points");
  await w.publish("t.b", '{"temp":3}');
  await see("3 points");
  assert.equal(await page.locator("#chart canvas").count(), 1);

  const rows = Array.from({ length: 25 }, (_, row) => `${9007199254740993n + BigInt(row)},=x${row}\n`).join(
    "",
  );
  const table = ["pub", "rows", "--table", w.file("t.csv", `big,s\n${rows}`), "--threshold", "0"];
  await w.run(table);
  await see("int64");
  await page.getByRole("button", { name: "Last" }).click();
  await see("9007199254741017");
  assert.equal(
    await saved(page, () => page.getByText("Export CSV").click()),
    `big,s\n${rows.replaceAll("=", "'=")}`,
  );
  await page.getByRole("button", { name: "big" }).click();
  await see("25 points");
  await w.run(table);
  await see("50 points");

  await w.run(["pub", "sound", "--file", w.file("a.wav", wav()), "--threshold", "0"]);
  await holds(() => document.querySelector("audio")?.duration === 60);
  await page.evaluate(() => document.querySelector("audio").currentTime = 50);
  await holds(() =>
    (({ seeking, currentTime }) => !seeking && currentTime === 50)(document.querySelector("audio"))
  );

  await page.keyboard.press("p");
  await w.publish("late", `while paused ${"x".repeat(500)}`);
  await page.getByText("1 new").waitFor();
  assert.equal(await page.getByText("while paused").count(), 0);
  await page.keyboard.press("p");
  await see("while paused");
  await page.setViewportSize({ width: 360, height: 700 });
  await holds(() => document.documentElement.scrollWidth <= 360);
  await page.keyboard.type("/t.* temp");
  await holds(() => document.querySelectorAll("article").length === 3);

  await w.publish("bad", '{"correlation_id":"c","msg_id":"m","payloads":[');
  const second = await context.newPage();
  await second.goto(web.url.href);
  await see("broken envelope", second);
  assert.equal(await second.locator("article").count(), 8);
  assert.deepEqual(faults, []);
  await web.kill("SIGINT").exits(6);
  await second.getByText("Disconnected").waitFor();
});

e2e("dashboard: no payload runs script, and no other origin reads it", async (w) => {
  const { web, context, page, faults, see, holds } = await dashboard(w);
  const script = "<img src=x onerror=alert(1)><script>alert(1)</script>";
  const svg =
    '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9" onload="alert(1)"><script>alert(1)</script></svg>';
  await w.run(["pub", "a", "--file", w.file("a.svg", svg)]);
  await w.run(["pub", "a", "--file", w.file("a.html", script)]);
  await w.run(["pub", "a", "--table", w.file("t.csv", `${script},n\n${script},1\n`)]);
  const named = {
    dataname: script,
    payload_type: "text",
    transport: "direct",
    encoding: "base64",
    data: btoa(script),
  };
  await w.publish("a", {
    correlation_id: "c",
    msg_id: "m",
    send_to: "a",
    sender_name: script,
    payloads: [named],
  });
  await w.publish("<img/src=x/onerror=alert(1)>", { [script]: 1 });
  await see("Rows 1–1");
  await page.getByRole("button", { name: "1", exact: true }).click();
  await see("1 point,");
  await holds(() => document.querySelector("img")?.naturalWidth === 9);
  for (const where of [".name", ".notes", ".text", ".key", "th", "td", "option"]) {
    await page.locator(where, { hasText: script }).first().waitFor({ state: "attached" });
  }
  assert.equal(await page.locator("body img, body script, body iframe").count(), 1);

  const other = await context.newPage();
  for (const [id, text] of [[1, svg], [2, script]]) {
    assert.equal(await saved(other, () => other.goto(web.at("payload", `id=${id}`)).catch(() => {})), text);
  }
  await other.goto(w.http(() => new Response("<p>", { headers: { "content-type": "text/html" } })).url);
  const got = await other.evaluate(([messages, picture]) =>
    Promise.all([
      fetch(messages).then(() => "read", () => "refused"),
      Object.assign(new Image(), { src: picture }).decode().then(() => "read", () => "refused"),
    ]), [web.at("messages"), web.at("payload", "id=1")]);
  assert.deepEqual(got, ["refused", "refused"]);
  assert.deepEqual(faults, []);
});

e2e("dashboard: 50,000 messages leave the page small and answering", async (w) => {
  const { page, faults, see, holds } = await dashboard(w);
  await w.publish("flood", '{"n":0}');
  await page.locator("button.number").click();
  const stdin = Array.from({ length: 50_000 }, (_, n) => `{"n":${n + 1},"tag":"m${n + 1}x"}\n`).join("");
  const sending = w.run("pub flood --lines", { stdin });
  await holds(() => document.querySelectorAll("article").length > 1);
  await page.getByRole("button", { name: "Pause" }).click();
  await page.getByRole("button", { name: "Resume" }).click();
  await sending;
  await see("m50000x");
  await see("5000 points");
  assert.deepEqual(await page.locator("#received, #kept").allTextContents(), ["50,001", "5,000"]);
  assert.ok(await page.locator("*").count() < 3000);
  await page.getByLabel("Filter").fill("m46000x");
  await see("m46000x");
  assert.equal(await page.locator("article").count(), 1);
  assert.deepEqual(faults, []);
});

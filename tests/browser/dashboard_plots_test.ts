// The dashboard's plots, compared with what was sent, and its use by keyboard.
import assert from "node:assert/strict";
import { dashboard } from "../support/dashboard.ts";
import { direct, envelope, numbers } from "../support/data.ts";
import { e2e } from "../support/world.ts";

/** Reads a plot's first line from its start, with the arrow key. */
async function readByKeys(page, count) {
  const values = [];
  await page.keyboard.press("Home");
  while (values.length < count) {
    values.push(Number(await page.locator("#readout b").first().textContent()));
    await page.keyboard.press("ArrowRight");
  }
  return values;
}

e2e("dashboard: a plot holds the values that were sent", async (w) => {
  const { web, page, see, reads, faults } = await dashboard(w);
  await page.addInitScript(() => {
    const { fillText } = CanvasRenderingContext2D.prototype;
    globalThis.labels = [];
    CanvasRenderingContext2D.prototype.fillText = function (text, ...rest) {
      labels.push(text);
      fillText.call(this, text, ...rest);
    };
  });
  await page.reload();
  const small = [0.00012, 0.00031, 0.00047];
  await w.publish("small", ...small.map((dose) => ({ dose })));
  await page.getByRole("button", { name: "0.00047" }).press("Enter");
  await see("3 points");
  assert.deepEqual(await readByKeys(page, 3), small);
  assert.ok((await page.evaluate("labels")).includes("0.0003"));

  await w.run(["pub", "rooms", "--dict", 'inside={"t":21}', "--dict", 'outside={"t":-5}']);
  await page.getByRole("button", { name: "21" }).click();
  await reads("#readout", "rooms: 21");
  assert.equal(await page.locator("#field option:checked").textContent(), "inside: t");

  const rows = Array.from({ length: 50_000 }, (_, n) => `${n === 31_337 ? 999 : 1},${n % 25}\n`);
  await w.run(["pub", "table", "--table", w.file("t.csv", `spike,saw\n${rows.join("")}`)]);
  await page.getByRole("button", { name: "saw" }).click();
  await see("sampled: the least and greatest of every 50 rows");
  assert.deepEqual(await readByKeys(page, 4), [0, 24, 0, 24]);
  const spike = await (await fetch(web.at("column", "id=5&name=spike"))).json();
  assert.equal(spike.rows[spike.values.indexOf("999")], 31_337);
  assert.deepEqual(faults, []);
});

e2e("dashboard: a plot gives every line's value and time, notes missing lines, and zooms", async (w) => {
  const { page, see, reads, faults } = await dashboard(w);
  const start = Date.parse("2026-03-01T12:00:00Z");
  const reading = (subject, ms, v) =>
    w.publish(
      subject,
      envelope([direct("message", `{"v":${v}}`, "dictionary")], { timestamp: new Date(start + ms).toJSON() }),
    );
  for (let n = 0; n < 8; n++) await reading(`s${n}`, n * 1000, 100 + n);
  await reading("s0", 3_600_000, 55);
  await page.getByRole("button", { name: "55" }).click();
  await see("9 points, by time");
  await page.locator("#chart .u-over").hover({ position: { x: 1, y: 20 } });
  await reads("#readout", /:00:0\d\.000s0: 100.*s7: 107/);
  assert.equal(await page.locator("#readout b").count(), 8);

  await page.mouse.move(0, 0);
  await page.keyboard.press("Home");
  for (let times = 0; times < 8; times++) await page.keyboard.press("+");
  await page.getByRole("button", { name: "Reset zoom" }).waitFor();
  await page.locator("#chart .u-over").hover();
  await reads("#readout > :first-child", ":00:07.000");
  await page.getByRole("button", { name: "Reset zoom" }).click();
  await page.getByRole("button", { name: "Reset zoom" }).waitFor({ state: "hidden" });
  await page.getByLabel("Space evenly").check();
  await see("by message");
  for (let n = 8; n < 14; n++) await reading(`s${n}`, n * 1000, n);
  await see("12 of 14 lines");
  assert.deepEqual(faults, []);
});

e2e("dashboard: the focus stays through Show more and a flow, and a key turns the page", async (w) => {
  const { page, see, holds, reads } = await dashboard(w);
  await w.publish("long", `${"x ".repeat(10_000)}the end`);
  await page.getByRole("button", { name: "Show more" }).press("Enter");
  await see("the end");
  const isFocused = () =>
    holds(() => document.activeElement.closest("article")?.textContent.startsWith("long"));
  await isFocused();
  await w.run("pub flow --lines", { stdin: numbers(120) });
  await reads("#fresh", "120 new");
  await isFocused();
  await page.keyboard.press("Escape");
  await reads("#place", "1–50 of 121");
  await page.keyboard.type("jo");
  await reads("#place", "51–100 of 121");
  await holds(() => document.activeElement === document.querySelector("article"));
});

e2e("dashboard: on a phone, a plot zooms, a tap finds a spike, and values are as sent", async (w) => {
  const phone = { viewport: { width: 360, height: 700 }, hasTouch: true, isMobile: true };
  const { page, see, reads, faults } = await dashboard(w, "sub >", phone);
  const readings = Array.from({ length: 1001 }, (_, n) => `{"mass":${n === 500 ? "9.10e-27" : "1e-27"}}`);
  await w.publish("lab", ...readings, { mass: 5, padding: "x".repeat(17_000) });
  await page.getByLabel("Plot", { exact: true }).and(page.locator("select")).selectOption("field:mass");
  await see("1001 points, by message; without 1 message whose JSON is linked or too large");

  // Beside the spike's tip. Were the line drawn flat, a point below the finger would be nearer.
  const { width } = await page.locator(".u-over").boundingBox();
  await page.locator(".u-over").tap({ position: { x: width / 2 + 12, y: 15 } });
  await reads("#readout", "message 501lab: 9.10e-27");
  await page.getByLabel("Zoom in").tap();
  await page.getByText("Reset zoom").waitFor();
  await reads("#readout", "message 501lab: 9.10e-27");
  await page.getByLabel("Zoom out").tap();
  await page.getByText("Reset zoom").waitFor({ state: "hidden" });

  await w.publish("ids", '{"id":9007199254740993}');
  await page.getByRole("button", { name: "9007199254740993" }).tap();
  await reads("#readout", "ids: 9007199254740993");
  await w.run(["pub", "rows", "--table", w.file("t.csv", "big\n9007199254740995\n")]);
  await page.getByRole("button", { name: "big" }).tap();
  await reads("#readout", "rows: 9007199254740995");
  assert.deepEqual(faults, []);
});

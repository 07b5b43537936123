// What the dashboard says when things go wrong, and what it keeps out of the way.
import assert from "node:assert/strict";
import { dashboard, download } from "../support/dashboard.ts";
import { envelope, link, noise, numbers } from "../support/data.ts";
import { listenOnWeb } from "../support/web_page.ts";
import { e2e } from "../support/world.ts";

e2e(
  "dashboard: it names its source, and shows a frozen broker, a stopped one and its own restart",
  async (w) => {
    const { servers, web, page, see, reads } = await dashboard(w, "sub plant.*");
    await reads("#example", "natsbridge pub plant.test hello");
    assert.equal(await page.title(), "plant.* · natsbridge");
    assert.equal(await page.locator("#server").textContent(), w.env.NATS_URL);
    await w.shell(await page.locator("#example").textContent());
    await see("hello");

    servers.freezeBroker();
    await reads("#state", "Broker down");
    servers.thawBroker();
    await reads("#state", "Live");
    await servers.stop();
    await reads("#alert", "does not answer");
    await servers.start();
    await reads("#state", "Live");
    await w.run("pub plant.a after");
    await see("after");
    await page.reload();
    await reads("article", "after");
    const order =
      /^plant.a.*\|The broker is back.*\|The broker stopped.*\|The broker is back.*\|The broker stopped.*\|plant.test/;
    assert.match((await page.locator("#feed > *").allTextContents()).join("|"), order);
    assert.equal(await page.locator("#received").textContent(), "2");

    await web.kill("SIGINT").exits([0, 6]);
    await reads("#state", "Disconnected");
    await listenOnWeb(w, `sub a --web-port ${web.url.port}`);
    await reads("#alert", "Open the new one");
  },
);

e2e("dashboard: system traffic and its own downloads make no card, and evict nothing", async (w) => {
  const { page, see, reads } = await dashboard(w);
  const store = ["--store", "nats-obj://natsbridge"];
  await w.run("pub a first");
  await w.run(["pub", "b", "--table", w.file("t.csv", `n\n${numbers(250_000)}`), ...store]);
  await see("of 250,000");
  await w.run(["pub", "c", "--file", w.file("big", noise(36_000_000)), ...store]);
  const file = await download(
    page,
    () => page.locator("article", { hasText: "big" }).getByText("Download").click(),
  );
  assert.equal(w.read(await file.path()).length, 36_000_000);
  await w.listen("reply ask answer");
  await w.run("request ask question");
  await see("answer");
  await see("first");
  assert.deepEqual([await page.locator("article").count(), await page.locator("#received").textContent()], [
    5,
    "5",
  ]);
  await page.getByText("System traffic").click();
  await reads("#folded", "$JS.API.>");
  const named = await listenOnWeb(w, "sub > $KV.>");
  await w.run("kv put b key value");
  await named.received(1);
  assert.equal((await named.update()).messages[0].subject, "$KV.b.key");
});

e2e("dashboard: a download that cannot be had says why in its card", async (w) => {
  const { page, reads } = await dashboard(w, "sub > --max-inline 1");
  const started = [];
  page.on("download", (file) => started.push(file.suggestedFilename()));
  const press = (subject, label) =>
    page.locator("article", { has: page.locator("h2", { hasText: subject }) }).getByText(label).click();
  await w.run(["pub", "dead", "--file", w.file("a.bin", noise(100)), "--threshold", "0"]);
  await w.run(["pub", "table", "--table", w.file("t.csv", "n\n1\n"), "--threshold", "0"]);
  for (const { url } of (await w.run("store ls")).json) await w.run(["delete", url]);
  const other = w.http(() => new Response("x"));
  await w.publish("foreign", envelope([link("x", `${other.url}/x`, "x")]));
  const unsized = { ...link("y", `${w.env.NATSBRIDGE_STORE}/file/a/b/y`, "y"), size: undefined };
  await w.publish("unsized", envelope([unsized]));
  for (
    const [subject, label, said] of [
      ["dead", "Download", /^dead.*expired, spent or deleted/],
      ["table", "Export CSV", /^table.*expired, spent or deleted/],
      ["foreign", "Download", /^foreign.*not allowed.*--allow-link/],
      ["unsized", "Download", /^unsized.*expired, spent or deleted/],
    ]
  ) {
    await press(subject, label);
    await reads("article", said);
  }

  await page.getByRole("button", { name: "Pause" }).click();
  await page.getByLabel("Filter").fill("dead");
  await w.run("pub flood --lines", { stdin: numbers(5200) });
  await reads("#received", "5,204");
  assert.equal(await page.locator("#fresh").textContent(), "");
  await press("dead", "Download");
  await reads("article", "no longer in the history");
  await page.getByRole("button", { name: "Resume" }).click();
  await reads("#missed", "200 messages left the history");
  await page.reload();
  assert.equal(await page.getByLabel("Filter").inputValue(), "dead");
  assert.deepEqual([started, other.requests], [[], []]);
});

e2e(
  "dashboard: payloads show as they were sent, wrapped or not, and are saved under fitting names",
  async (w) => {
    const [recipient] = (await w.run("keygen -o key")).lines;
    const { page, see, reads, faults } = await dashboard(w, "sub > --identity key");
    await w.publish("a", '[3.14159265358979323846,1e400,{"a":1,"a":2,"0":-0}]');
    for (const text of ["3.14159265358979323846", "1e400"]) await see(text);
    await reads(".members .members", "a: 1a: 20: -0");
    await w.run(["pub", "a", "--dict", 'sealed={"t":21}', "--encrypt-to", recipient]);
    await page.getByRole("button", { name: "21" }).waitFor();
    await w.run(["pub", "a", "--compress", "--encrypt-to", recipient, "--threshold", "0"], {
      stdin: "squeezed ".repeat(9000),
    });
    await reads("article", /zstd · age · link.*squeezed/);
    w.file("notes.txt", "plain notes");
    w.file("sales.2026.01.csv", `n\n${numbers(50_000)}`);
    await w.run("pub names hello --file notes.txt --table sales.2026.01.csv");
    await see("plain notes");
    const names = [];
    for (const anchor of await page.locator("article", { hasText: "plain notes" }).locator("a").all()) {
      names.push((await download(page, () => anchor.click())).suggestedFilename());
    }
    assert.deepEqual(names, ["message.txt", "notes.txt", "sales.2026.01.csv", "sales.2026.01.arrow"]);
    await page.getByLabel("Go to row").fill("30000");
    await page.keyboard.press("Enter");
    await reads("tbody tr:first-child", /^30000$/);
    assert.deepEqual(faults, []);
  },
);

e2e("dashboard: an overflow is mentioned after a pause that began with no messages", async (w) => {
  const { page, reads } = await dashboard(w);
  await reads("#state", "Live");
  await page.getByRole("button", { name: "Pause" }).click();
  await w.run("pub flood --lines", { stdin: numbers(6000) });
  await reads("#received", "6,000");
  await page.getByRole("button", { name: "Resume" }).click();
  await reads("#missed", "1000 messages left the history");
});

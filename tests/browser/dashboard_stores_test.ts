// The dashboard beside a store that is slow, down or emptied, and beside other readers of a stream.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { dashboard, saved } from "../support/dashboard.ts";
import { envelope, link, noise, PNG, WAV } from "../support/data.ts";
import { e2e } from "../support/world.ts";

e2e("dashboard: it stays live beside eight videos from a slow store, and a stream's readers", async (w) => {
  // Sound alone will do for a video. It is long enough that the browser does not read it all.
  const film = Buffer.concat([WAV, Buffer.alloc(8_000_000)]);
  film.writeUInt32LE(film.length - 8, 4);
  film.writeUInt32LE(film.length - 44, 40);
  const gate = Promise.withResolvers();
  const store = w.http(() => gate.promise.then(() => new Response(film)));
  w.defer(gate.resolve);
  const { page, see, holds, faults } = await dashboard(w, `sub > --allow-link ${store.url}`);
  for (let n = 0; n < 8; n++) {
    await w.publish("films", envelope([link(`film${n}`, `${store.url}/${n}`, film, "video")]));
  }
  await holds(() => document.querySelector("#feed").textContent.match(/Loading…/g)?.length === 8);

  await w.run("stream add S jobs");
  await w.run("pub jobs -J stored");
  await w.run("replay jobs");
  await w.run("replay jobs --durable d");
  await w.run("pub news meanwhile");
  await see("meanwhile");
  assert.deepEqual(await page.locator("#state, #received").allTextContents(), ["Live", "10"]);

  gate.resolve();
  await holds(() =>
    [...document.querySelectorAll("video")].filter(({ duration }) => duration === 500).length === 8
  );
  await w.run("pub news afterwards");
  await see("afterwards");
  assert.deepEqual([store.requests.length, faults], [8, []]);
});

e2e("dashboard: a file's link is asked about when its card is shown, and is not spent", async (w) => {
  const { page, reads } = await dashboard(w);
  await w.run(["pub", "gone", "--file", w.file("a.bin", noise(100)), "--threshold", "0"]);
  await w.run(["delete", (await w.run("store ls")).json[0].url]);
  await w.run(["pub", "once", "--file", w.file("b.bin", "kept"), "--threshold", "0", "--one-shot"]);
  await page.reload();
  await reads("article", /^gone.*the link is dead/);
  assert.equal(await saved(page, () => page.getByText("Download").first().click()), "kept");
  assert.equal(await page.locator(".problem").count(), 1);
});

e2e("dashboard: a picture and a plot recover when the store is back", async (w) => {
  let isUp = false;
  const files = { "/picture": PNG };
  const store = w.http(({ url }) =>
    isUp ? new Response(files[new URL(url).pathname]) : new Response(null, { status: 503 })
  );
  const { web, page, see, holds } = await dashboard(w, `sub > --allow-link ${store.url} --max-retries 0`);
  await w.run(["pub", "rows", "--table", w.file("t.csv", "n\n1\n2\n")]);
  await web.received(1);
  files["/table"] = await (await fetch(web.at("payload", "id=1"))).bytes();
  await w.publish("rows", envelope([link("t", `${store.url}/table`, files["/table"], "table")]));
  await w.publish("picture", envelope([link("p", `${store.url}/picture`, PNG, "image")]));
  await holds(() => document.querySelectorAll(".problem").length === 2);
  await page.getByRole("button", { name: "n", exact: true }).click();
  await see("2 points, by row; without 1 table");

  isUp = true;
  await page.locator("#plot").getByText("Try again").click();
  await see("4 points");
  await page.locator("article", { hasText: /^picture/ }).getByText("Try again").click();
  await holds(() => document.querySelector("img")?.naturalWidth === 2);
});

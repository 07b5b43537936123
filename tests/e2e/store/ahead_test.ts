import assert from "node:assert/strict";
import { smartreplay } from "../../../src/mod.ts";
import { line, link } from "../../support/data.ts";
import { until } from "../../support/process.ts";
import { e2e } from "../../support/world.ts";

const series = (prefix, count) => Array.from({ length: count }, (_, n) => `${prefix}${n + 1}`);

/** A Plik that counts. Names that start with `once` are one-shot, and `answer` may delay or replace a download. */
function plik(w, answer = () => {}) {
  const store = w.http(async ({ method, url }) => {
    const name = url.split("/").at(-1);
    if (name === "config") return new Response("{}");
    const headers = name.startsWith("once") ? { "cache-control": "no-cache, no-store, must-revalidate" } : {};
    return method === "GET" && await answer(name) || new Response(name, { headers });
  });
  w.env.NATSBRIDGE_STORE = store.url;
  const asked = (method) =>
    store.requests.filter((request) => !method || request.method === method)
      .map(({ path }) => path.split("/").at(-1)).filter((name) => name !== "config").sort();
  const to = (name, fields) => ({ ...link(name, `${store.url}/file/u/f/${name}`, name, "text"), ...fields });
  const messages = (...names) => w.file("in", names.map((name) => line([to(name)])).join(""));
  return { ...store, asked, to, messages };
}

e2e(
  "links are fetched ahead, once each and at most 32, and output and errors keep their order",
  async (w) => {
    const gate = Promise.withResolvers();
    const store = plik(w, (name) => {
      if (name === "n1") return gate.promise;
      if (name === "n9" || name === "n3") return new Response("??");
    });
    const names = series("n", 60);
    const decode = w.start(["decode", store.messages(...names), "--format", "lines"]);
    await decode.until(() => store.asked("GET").length >= 33);
    assert.deepEqual(store.asked("GET"), names.slice(0, 33).sort());
    assert.equal(decode.stdout + decode.stderr, "");
    gate.resolve();
    await decode.exits(6, /line 3: .*checksum mismatch[^]*line 9: .*checksum mismatch/);
    assert.deepEqual(decode.lines, names.filter((name) => name !== "n3" && name !== "n9"));
    assert.deepEqual(store.asked("GET"), names.toSorted());
  },
);

e2e("the library fetches ahead too, and spends no one-shot link early", async (w) => {
  await w.broker();
  const store = plik(w);
  await w.run("stream add S s");
  const stdin = ["a", "once", "c"].map((name) => line([store.to(name)])).join("");
  await w.run("pub s --envelopes -J", { stdin });
  const options = { broker_url: w.env.NATS_URL, fileserver_url: store.url };
  for await (const { payloads } of smartreplay("s", options)) {
    assert.equal(payloads[0].data, "a");
    await until(() => store.asked("GET").includes("c"));
    break;
  }
  assert.deepEqual(store.asked("GET"), ["a", "c"]);
});

e2e("stated sizes bound what is fetched ahead, and a link that outgrows its size is cut off", async (w) => {
  const gate = Promise.withResolvers();
  let cut = false;
  const endless = () =>
    new ReadableStream({ pull: (to) => to.enqueue(new Uint8Array(65536)), cancel: () => void (cut = true) });
  const store = plik(
    w,
    (name) => name === "first" ? gate.promise : name === "liar" && new Response(endless()),
  );
  const large = series("large", 6).map((name) => store.to(name, { size: 4_000_000 }));
  const unfit = [store.to("huge", { size: 5_000_000 }), store.to("unsized", { size: undefined })];
  w.file("in", [store.to("first"), store.to("liar"), ...unfit, ...large].map((one) => line([one])).join(""));
  const decode = w.start("decode in --format lines");
  await decode.until(() => cut && store.asked("GET").length >= 6);
  assert.deepEqual(store.asked("GET"), ["first", "large1", "large2", "large3", "large4", "liar"]);
  gate.resolve();
  await decode.exits(6, /line 2: .*size mismatch/);
});

e2e("a link that the flags or the policy rule out is not even asked about", async (w) => {
  const stranger = plik(w);
  const store = plik(w);
  const { to } = store;
  w.file(
    "in",
    line([to("a")]) + line([to("b")], { msg_purpose: "other" }) + line([to("c"), to("long-name")]) +
      line([stranger.to("d")]),
  );
  for (
    const [flags, wanted, code] of [
      ["--count 2", "a b", 0],
      ["--count 2 --concurrency 4 --exec true", "a b", 0],
      ["--match msg_purpose=chat --count 2", "a c long-name", 0],
      ["--select a --select c", "a c", 0],
      ["--max-inline 4", "a b c", 7],
      ["--max-size 4 --count 3", "a b c", 6],
      ["--no-fetch", "", 0],
      ["--format pretty", "", 0],
      ["--format wire", "", 0],
    ]
  ) {
    store.requests.length = 0;
    await w.run(`decode in ${flags}`, { code });
    assert.equal([...new Set(store.asked())].join(" "), wanted, flags);
  }
  store.requests.length = 0;
  const page = w.start("decode in --format web");
  await page.until(() => /http:\/\//.test(page.stdout + page.stderr));
  page.kill("SIGTERM");
  await w.until(() => page.status);
  assert.deepEqual([...store.asked(), ...stranger.asked()], []);
});

e2e(
  "a one-shot link is not spent behind a payload that fails, nor is one to an unknown server",
  async (w) => {
    const store = plik(w, async (name) => {
      if (name !== "bad") return;
      await w.until(() => store.asked("GET").includes("last"));
      return new Response("???");
    });
    const unknown = store.to("unknown", { data: `${store.url}/unknown` });
    w.file("in", line([store.to("bad"), store.to("once"), unknown]) + line([store.to("last")]));
    await w.run("decode in", { code: 6 });
    assert.deepEqual(store.asked("GET"), ["bad", "last"]);
    assert.ok(!store.asked().includes("unknown"));
  },
);

e2e("a closed stdout spends no more one-shot links", async (w) => {
  const store = plik(w);
  const decode = w.start(["decode", store.messages(...series("once", 40))], { hold: true });
  await decode.closeStdout();
  await decode.exits();
  // The reader's absence shows only when a write fails.
  assert.ok(store.asked("GET").length < 10, String(store.asked("GET")));
});

e2e("a signal during a slow command leaves a stream's one-shot links for the next reader", async (w) => {
  await w.broker();
  const store = plik(w);
  await w.run("stream add S s");
  await w.run("pub s --envelopes -J", { stdin: w.text(store.messages("once1", "once2", "once3", "again")) });
  const command = ["--exec", "echo started; exec sleep 60", "--grace", "100ms"];
  for (const flags of [[], ["--durable", "d"]]) {
    store.requests.length = 0;
    const replay = w.start(["replay", "s", "--follow", ...flags, ...command]);
    await replay.until(() => replay.lines.length > 0);
    replay.kill("SIGTERM");
    await replay.exits(143);
    assert.deepEqual(store.asked("GET").filter((name) => name !== "again"), ["once1"]);
  }
});

e2e("a worker that stops in mid-batch hands back messages whose one-shot links are whole", async (w) => {
  await w.broker();
  const store = plik(w);
  await w.run("stream add S s");
  await w.run("pub s --envelopes -J", { stdin: w.text(store.messages("once1", "once2", "once3")) });
  assert.deepEqual((await w.run("replay s --durable d --format lines --count 1")).lines, ["once1"]);
  assert.deepEqual(store.asked(), ["once1"]);
  assert.deepEqual((await w.run("replay s --durable d --format lines")).lines, ["once2", "once3"]);
  assert.deepEqual(store.asked("GET"), ["once1", "once2", "once3"]);
});

e2e("serve's one-shot links survive being asked about, and objects come ahead in order", async (w) => {
  await w.serve();
  const stdin = series("n", 6).join("\n");
  for (const flags of ["--one-shot", "--store nats-obj://natsbridge"]) {
    const sent = await w.run(`pub s --lines --no-publish --threshold 1 ${flags}`, { stdin });
    assert.match(sent.lines[0], /"link"/);
    const { lines } = await w.run(["decode", w.file("in", sent.stdout), "--format", "lines"]);
    assert.equal(lines.join("\n"), stdin);
  }
});

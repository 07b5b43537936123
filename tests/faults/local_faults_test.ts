import assert from "node:assert/strict";
import { direct, envelope, line, link, noise, numbers } from "../support/data.ts";
import { BIN, e2e, exists, isAlive, LINUX_ONLY } from "../support/world.ts";

/** Writes past 8 MiB in any file fail, as on a disk that has filled. */
const SMALL_DISK = "trap '' XFSZ; ulimit -f 8192;";
/** Root reads every folder, unless it gives that power up. */
const PLAIN_USER = Deno.uid() === 0 ? "setpriv --bounding-set -dac_override,-dac_read_search" : "";
const canBePlainUser = Deno.build.os === "linux" &&
  new Deno.Command("sh", { args: ["-c", `${PLAIN_USER} true`] }).outputSync().success;

e2e("a full disk is exit 1, with no partial or temporary file", async (w) => {
  await w.serve();
  const bytes = noise(20_000_000);
  const [url] = (await w.run("upload -", { stdin: bytes })).lines;
  const stdin = line([link("f", url, bytes)]);
  for (const command of ["decode --out out", "decode --exec true", `download ${url} -o out/f`]) {
    await w.shell(`${SMALL_DISK} natsbridge ${command}`, {
      stdin,
      code: 1,
      said: /cannot write.*File too large/,
    });
    assert.deepEqual(w.list("out"), []);
  }
  await w.shell(`${SMALL_DISK} natsbridge pub s --type table`, {
    stdin: numbers(2_000_000),
    code: 1,
    said: /temporary file[^]*TMPDIR/,
  });
  await w.shell("natsbridge decode > /dev/full", { stdin: line([]), code: 1, said: /No space left/ });
}, LINUX_ONLY);

e2e("a folder that can be written to and not read takes files, as it does from cp", async (w) => {
  await w.serve();
  const [url] = (await w.run("upload -", { stdin: "linked" })).lines;
  Deno.mkdirSync(w.path("drop"), { mode: 0o300 });
  await w.shell(`${PLAIN_USER} natsbridge download ${url} -o drop/f`);
  await w.shell(`${PLAIN_USER} natsbridge decode --out drop`, { stdin: line([direct("g.txt", "direct")]) });
  Deno.chmodSync(w.path("drop"), 0o700);
  assert.deepEqual(w.list("drop").map((name) => w.text(`drop/${name}`)), ["linked", "direct"]);
}, { ignore: !canBePlainUser });

e2e("the file server on a full disk refuses the upload, keeps no fragment, and goes on", async (w) => {
  w.spawn("bash", [
    "-c",
    `${SMALL_DISK} exec "$0" serve --no-broker --http-port 0 --data data --ready-file ready`,
    BIN,
  ]);
  w.env.NATSBRIDGE_STORE = JSON.parse(await w.until(() => w.text("ready"))).store;
  await w.run(["upload", w.file("big", noise(20_000_000)), "--max-retries", "0"], {
    code: 7,
    said: /File too large/,
  });
  assert.deepEqual(w.stored(), []);
  await w.run("upload -", { stdin: "small" });
}, LINUX_ONLY);

e2e("a backlog that the disk cannot take is reported as lost", async (w) => {
  await w.broker();
  const sub = w.spawn("bash", [
    "-c",
    `${SMALL_DISK} exec "$0" sub s --count 100 --format raw --ready-file ready`,
    BIN,
  ], { hold: true });
  await sub.until(() => exists(w.path("ready")));
  await w.publish("s", ...Array(100).fill(noise(400_000)));
  await sub.exits(6, /lost \d+ messages: cannot write a temporary file/);
}, LINUX_ONLY);

e2e("a closed stdout ends a listener with 0, and a download with 1", async (w) => {
  await w.serve();
  await w.run("stream add S s");
  const subs = await Promise.all(
    ["sub s", "sub s --format raw", "sub s --exec yes", "replay s --follow"].map((args) =>
      w.listen(args, { hold: true })
    ),
  );
  for (const sub of subs) await sub.closeStdout();
  const [url] = (await w.run("upload - --to s", { stdin: noise(5_000_000) })).lines;
  for (const sub of subs) assert.equal((await sub.exits(0)).stderr, "");
  await w.shell(`natsbridge download ${url} | head -c 1`, { code: 1, said: /stdout was closed/ });
});

for (const [signal, code] of [["SIGINT", 130], ["SIGTERM", 143]]) {
  e2e(`${signal} ends an idle listener with 0, and anything unfinished with ${code}`, async (w) => {
    await w.serve();
    await w.run("stream add S kept");
    for (const args of ["sub s", "reply s x", "replay kept --follow", "replay kept --follow --durable d"]) {
      assert.equal((await (await w.listen(args)).kill(signal).exits(0)).stderr, "");
    }
    await (await w.listen("sub s --count 1")).kill(signal).exits(code, /after 0 of 1 message/);
    const heard = await w.listen("sub asked lines --count 2");
    const waiting = [
      w.start("request asked hi --timeout 600"),
      w.start("pub lines --lines", { stdin: "open" }),
    ];
    await waiting[1].write("1\n");
    await heard.exits();
    for (const process of waiting) await process.kill(signal).exits(code);

    const reading = w.start("pub s --type table", { stdin: "open" });
    await reading.write(numbers(1_000_000));
    await reading.kill(signal).exits(code);

    using silent = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    const connecting = w.start(`pub s hi --timeout 600 -s 127.0.0.1:${silent.addr.port}`);
    using _ = await silent.accept();
    await connecting.kill(signal).exits(code);
  });

  e2e(`${signal} in a download, a command or a stalled write leaves no file and no process`, async (w) => {
    await w.broker();
    const bytes = noise(2_000_000);
    const store = w.http(() =>
      new Response(new ReadableStream({ start: (body) => body.enqueue(bytes.subarray(0, 1_000_000)) }))
    );
    w.env.NATSBRIDGE_STORE = store.url;
    const saving = await w.listen("sub link --out out");
    const download = w.start(`download ${store.url} -o out/f`);
    const running = await w.listen(["sub", "job", "--exec", "trap '' TERM; sleep 600 & echo $! > pid; wait"]);
    const stalled = await w.listen("sub flood --format raw", { hold: true });
    await w.publish("link", envelope([link("f", store.url, bytes)]));
    await w.publish("job", envelope([direct("a", "x")]));
    await w.publish("flood", ...Array(20).fill(noise(500_000)));
    await w.until(() => w.list("out").length === 2 && w.text("pid"));
    const all = [saving, download, running, stalled];
    await Promise.all(all.map((process) => process.kill(signal).child.status));
    for (const process of all) await process.exits(code, /stopped by SIG/);
    assert.deepEqual(w.list("out"), []);
    await w.until(() => !isAlive(w.text("pid")));
  });
}

e2e("a listener writes out what it had received before the signal", async (w) => {
  await w.broker();
  const sub = await w.listen("sub s --format lines", { hold: true });
  await w.run("pub s --lines --plain", { stdin: numbers(30_000) });
  assert.ok((await sub.kill("SIGTERM").exits(0)).stdout === numbers(30_000));
});

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { direct, envelope, link, noise } from "../../support/data.ts";
import { startRelay } from "../../support/relay.ts";
import { NEEDS_TERMINAL, onTerminal } from "../../support/terminal.ts";
import { e2e, exists } from "../../support/world.ts";

const MIRROR = "replay lab --durable b --out copy --mirror";
const MTIME = "2020-02-03T04:05:06.789Z";

function message(payload, path, mode = 0o644) {
  return envelope([{ ...payload, metadata: { ...payload.metadata, path, mode, mtime: MTIME } }]);
}
const file = (path, content, mode) => message(direct("f", content, "binary"), path, mode);
const linked = (path, url, content) => message(link("f", url, content), path);
const removal = (path) => envelope([], { msg_purpose: "removed", metadata: { path } });

/** Starts a stream, and gives the function that stores messages in it. */
async function lab(w) {
  await w.serve();
  await w.run("stream add LAB lab");
  const client = await w.client();
  return (...messages) =>
    Promise.all(messages.map((one) => client.request("lab", JSON.stringify(one), { timeout: 30_000 })));
}

/** Each file's text by its path. An empty folder is null. */
function tree(w, top = "copy", below = "") {
  const names = w.list(`${top}/${below}`);
  if (names.length === 0 && below) return { [below]: null };
  const entries = names.map((name) => {
    const path = below ? `${below}/${name}` : name;
    const info = Deno.lstatSync(w.path(top, path));
    return info.isDirectory
      ? tree(w, top, path)
      : { [path]: info.isSymlink ? "link" : w.text(`${top}/${path}`) };
  });
  return Object.assign({}, ...entries);
}

async function unfinished(w) {
  const { num_pending, num_ack_pending } = await (await w.jetstream()).consumers.info("LAB", "b");
  return num_pending + num_ack_pending;
}

/** Takes a delivery of the durable, and never acknowledges it. */
const takeOne = (client) =>
  client.request("$JS.API.CONSUMER.MSG.NEXT.LAB.b", "1", { timeout: 30_000, noMux: true });

/** A store that sends one byte of `content`, and then nothing until it is released. */
function stallingStore(w, content) {
  const released = Promise.withResolvers();
  const bytes = Buffer.from(content);
  async function* body() {
    yield bytes.subarray(0, 1);
    await released.promise;
    yield bytes.subarray(1);
  }
  const { url } = w.http(() => new Response(ReadableStream.from(body())));
  w.defer(released.resolve);
  w.env.NATSBRIDGE_ALLOW_LINK = url;
  return { url: `${url}/file/a/b/f`, release: released.resolve };
}

function goneLink(w) {
  const { url } = w.http(() => new Response(null, { status: 404 }));
  w.env.NATSBRIDGE_ALLOW_LINK = url;
  return `${url}/file/a/b/f`;
}

e2e("a mirror keeps names, times and modes as they are, but no set-uid bit", async (w) => {
  const send = await lab(w);
  const names = [" a b ", ".hidden/.x", "line\nbreak", "数据/é.csv", "-rf", "back\\slash", "x".repeat(255)];
  await send(...names.map((name) => file(name, name)), file("run", "1", 0o6755), file("ro", "1", 0o444));
  const { json } = await w.run(MIRROR);
  assert.deepEqual(
    json.slice(0, 7).map(({ payloads }) => payloads[0].path),
    names.map((name) => `copy/${name}`),
  );
  await send(file("ro", "2", 0o400), file("empty", ""));
  assert.equal((await w.run(MIRROR)).json.length, 2);
  const expected = Object.fromEntries(names.map((name) => [name, name]));
  assert.deepEqual(tree(w), { ...expected, run: "1", ro: "2", empty: "" });
  assert.equal(Deno.statSync(w.path("copy/run")).mode & 0o7777, 0o755);
  assert.equal(Deno.statSync(w.path("copy/ro")).mode & 0o7777, 0o400);
  assert.equal(Deno.statSync(w.path("copy/ro")).mtime.toISOString(), MTIME);
});

e2e("a path that is absolute, has .. or leads through a link writes and removes nothing", async (w) => {
  w.file("outside/kept", "kept");
  w.file("copy/a/kept", "kept");
  Deno.symlinkSync(w.path("outside"), w.path("copy/link"));
  const paths = [
    w.path("outside/kept"),
    "../outside/kept",
    "a/../a/kept",
    "link/kept",
    "link/new/x",
    ".",
    "",
    "a\0",
    7,
  ];
  for (const one of paths.flatMap((path) => [file(path, "changed"), removal(path)])) {
    const stdin = [one, file("later", "x")].map((each) => JSON.stringify(each)).join("\n");
    await w.run("decode --out copy --mirror", { stdin, code: 6, said: /the mirror stops at line 1: .*path/ });
    assert.deepEqual(tree(w, "outside"), { kept: "kept" });
    assert.deepEqual(tree(w), { "a/kept": "kept", link: "link" });
  }
  // A link that has the file's own name is replaced, and not followed.
  await w.run("decode --out copy --mirror", { stdin: JSON.stringify(file("link", "file")) });
  assert.deepEqual(tree(w), { "a/kept": "kept", link: "file" });
  assert.deepEqual(tree(w, "outside"), { kept: "kept" });
});

e2e("a file becomes a folder and back, and a removal takes the folders that it leaves empty", async (w) => {
  const send = await lab(w);
  await send(file("a", "1"), file("b/c/d", "1"), file("e/f/g", "1"), file("e/h", "1"), file("i/j/k", "1"));
  await w.run(MIRROR);
  await send(file("a/x/y", "2"), file("b", "2"), ...["e/f/g", "i/j/k", "a", "b/c/d", "no/such"].map(removal));
  await w.run(MIRROR);
  assert.deepEqual(tree(w), { "a/x/y": "2", b: "2", "e/h": "1" });
  await send(...["a/x/y", "b", "e/h"].map(removal));
  await w.run(MIRROR);
  assert.deepEqual(tree(w), {});
});

e2e("a mirror stops at a message that it cannot save, and takes that first next time", async (w) => {
  const send = await lab(w);
  w.file("copy/.keep", "");
  Deno.symlinkSync(w.dir, w.path("copy/link"));
  await send(file("a", "1"), file("link/b", "1"), file("a", "2"), file("c", "1"));
  // More runs than a job has tries.
  for (let run = 0; run < 7; run++) {
    await w.run(MIRROR, { code: 6, said: /stops at message 2 on lab.*symbolic link "link"\n.*--from-seq 3/ });
    assert.deepEqual(tree(w), { ".keep": "", a: "1", link: "link" });
  }
  Deno.removeSync(w.path("copy/link"));
  const { json } = await w.run(MIRROR);
  assert.deepEqual(json.map(({ payloads }) => payloads[0].path), ["copy/link/b", "copy/a", "copy/c"]);
  assert.equal(await unfinished(w), 0);

  await send({ payloads: [{ transport: "direct", data: 7 }] }, file("a", "3"));
  await w.run(MIRROR, { code: 6, said: /stops at message 5 / });
  assert.equal(w.text("copy/a"), "2");
  await w.run("durable reset LAB b --from-seq 6 --force");
  await w.run(MIRROR);
  assert.equal(w.text("copy/a"), "3");
  assert.equal((await w.run("stream ls")).lines.length, 1, "there is no stream of dead letters");
});

e2e("after a SIGKILL no part is left, and no later message overtakes those that were in hand", async (w) => {
  const send = await lab(w);
  const store = stallingStore(w, "old");
  await send(linked("d/a", store.url, "old"), file("d/b", "old"), file("d/c", "only"));
  const first = await w.listen(`${MIRROR} --follow --ack-wait 3s`);
  await first.until(() => w.list("copy").length === 3);
  await first.kill().child.status;
  assert.ok(!exists(w.path("copy/d")));
  store.release();
  await send(file("d/a", "new"), removal("d/b"));
  const { json } = await w.run(MIRROR);
  assert.deepEqual(json.map(({ seq }) => seq), [1, 2, 3, 4, 5]);
  assert.deepEqual(tree(w), { "d/a": "new", "d/c": "only" });
  assert.equal(await unfinished(w), 0);
});

e2e("an older version does not replace a newer one, even for a moment", async (w) => {
  const send = await lab(w);
  await send(file("a", "1"), file("b/c", "1"), file("d", "1"), removal("e"));
  await send(file("a", "2"), file("b", "2"), file("d/e", "2"), file("e", "2"));
  const newest = { a: "2", b: "2", "d/e": "2", e: "2" };
  await w.run("replay lab --out copy --mirror");
  await w.run("replay lab --out copy --mirror --count 4");
  assert.deepEqual(tree(w), newest);
  // A new durable, which then has every message out, as after a kill that lost their acknowledgements.
  await w.run(`${MIRROR} --ack-wait 1s --count 2`);
  await w.run(`${MIRROR} --count 1`);
  assert.deepEqual(tree(w), newest);
  const client = await w.client();
  for (let seq = 4; seq <= 8; seq++) await takeOne(client);
  assert.deepEqual((await w.run(MIRROR)).json.map(({ seq }) => seq), [5, 6, 7, 8]);
  assert.deepEqual(tree(w), newest);
});

e2e("a delivery that goes astray is read from the stream, in its turn", async (w) => {
  const send = await lab(w);
  await w.run(`${MIRROR} --ack-wait 1h`);
  const client = await w.client();
  const astray = takeOne(client);
  const mirror = await w.listen(`${MIRROR} --follow`);
  await send(file("a", "1"));
  await astray;
  await send(file("b", "1"));
  await mirror.until(() => mirror.lines.length === 2);
  assert.deepEqual(mirror.json.map(({ seq }) => seq), [1, 2]);
});

e2e("a second mirror is refused, on the same folder or on the same durable", async (w) => {
  const send = await lab(w);
  const first = await w.listen(`${MIRROR} --follow`);
  await w.run("replay lab --out ./copy/ --mirror", { code: 2, said: /another mirror is writing to/ });
  await w.run("replay lab --durable b --out other --mirror", { code: 2, said: /b is mirrored to ".*copy"/ });
  await send(file("a", "1"));
  await first.until(() => w.text("copy/a") === "1");
  await first.kill("SIGTERM").exits();
  await w.run("durable reset LAB b --force");
  await w.run("replay lab --durable b --out other --mirror");
  assert.deepEqual(tree(w, "other"), { a: "1" });
});

e2e("a link that has gone stops the mirror, unless a later message replaces its file", async (w) => {
  const send = await lab(w);
  const gone = goneLink(w);
  await send(
    linked("a", gone, "1"),
    linked("b", gone, "1"),
    linked("c", gone, "1"),
    file("a", "2"),
    removal("b"),
  );
  await w.run(MIRROR, { code: 7, said: /stops at message 3 .*(404|gone|expired)/ });
  assert.deepEqual(tree(w), {});
  await send(file("c", "2"));
  await w.run(MIRROR);
  assert.deepEqual(tree(w), { a: "2", c: "2" });
});

e2e("a job that is redriven for a worker does not bring an old version back", async (w) => {
  const send = await lab(w);
  await send(file("a", "1"), file("a", "2"));
  await w.run(["replay", "lab", "--durable", "w", "--max-deliver", "1", "--exec", "grep -q 2"], { code: 8 });
  await w.run("redrive --stream LAB --durable w");
  await w.run("replay lab --out copy --mirror");
  assert.deepEqual(tree(w), { a: "2" });
});

e2e("compressed and encrypted files arrive, and without the key the mirror stops", async (w) => {
  await lab(w);
  const key = (await w.run("keygen --out key")).stdout.match(/age1\w+/)[0];
  const large = noise(3_000_000);
  w.file("large", large);
  w.file("t.csv", "a,b\n01,2\n");
  await w.run("pub lab -J --file t.csv --payload-meta t.csv:path=x/t.csv --compress");
  await w.run(`pub lab -J --file large --payload-meta large:path=x/large --compress --encrypt-to ${key}`);
  await w.run(MIRROR, { code: 6, said: /stops at message 2 / });
  assert.deepEqual(tree(w), { "x/t.csv": "a,b\n01,2\n" });
  await w.run(`${MIRROR} --identity key`);
  assert.ok(Buffer.from(w.read("copy/x/large")).equals(large));
});

e2e("flags that would change or skip files are refused beside --mirror", async (w) => {
  const flags = [
    "--unpack",
    "--select a",
    "--no-fetch",
    "--table-format csv",
    "--format table",
    "--exec true",
    "--to x",
    "--last-per-subject",
    "--dead-letter x",
  ];
  for (const flag of flags) await w.run(`${MIRROR} ${flag}`, { code: 2, said: /cannot be used together/ });
  await w.run("replay lab --mirror", { code: 2, said: /--mirror needs --out/ });
});

e2e("small files are fetched many at a time, and keep their order at any concurrency", async (w) => {
  const send = await lab(w);
  await send(...Array.from({ length: 300 }, (_, n) => file(`d${n % 3}/f${n % 30}`, String(n))));
  const expected = Object.fromEntries(
    Array.from({ length: 30 }, (_, n) => [`d${n % 3}/f${n}`, String(270 + n)]),
  );
  for (const concurrency of [1, 64]) {
    let sent = "";
    const relay = await startRelay(w, w.env.NATS_URL, {
      watch: (way, chunk) => sent += way === "up" ? chunk : "",
    });
    const name = `c${concurrency}`;
    await w.run(`replay lab --durable ${name} --out ${name} --mirror --concurrency ${concurrency}`, {
      env: { NATS_URL: relay.url },
    });
    assert.deepEqual(tree(w, name), expected);
    assert.ok(sent.match(/PUB \$JS\.API/g).length < 40);
  }
});

e2e("on a terminal a mirror shows its files and bytes", async (w) => {
  const send = await lab(w);
  const store = stallingStore(w, "bb");
  await send(file("a", "aaa"), linked("b", store.url, "bb"));
  const terminal = onTerminal(w, `natsbridge ${MIRROR}`);
  await terminal.until(() => /↓ 1 file +\d B/.test(terminal.stdout));
  store.release();
  await terminal.exits();
  assert.match(terminal.stdout, /saved 2 files \(5 B\), and removed 0/);
}, NEEDS_TERMINAL);

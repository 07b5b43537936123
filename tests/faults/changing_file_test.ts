import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { noise, sha256 } from "../support/data.ts";
import { e2e, LINUX_ONLY } from "../support/world.ts";

/** More than the sockets between the command and the store can hold. */
const BIG = Buffer.concat(Array(24).fill(noise(1_000_000)));

/** Puts a relay before the store. It runs `relay.midway` once, while an upload's first bytes are held up. */
function relayTo(w, store) {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  w.defer(() => listener.close());
  w.env.NATSBRIDGE_STORE = `http://127.0.0.1:${listener.addr.port}`;
  const relay = {};
  const pass = async (near) => {
    const far = await Deno.connect({ hostname: "127.0.0.1", port: Number(new URL(store).port) });
    let bytes = 0;
    const watch = new TransformStream({
      transform(chunk, out) {
        if ((bytes += chunk.length) > 50_000) relay.midway = void relay.midway?.();
        out.enqueue(chunk);
      },
    });
    await Promise.allSettled([
      near.readable.pipeThrough(watch).pipeTo(far.writable),
      far.readable.pipeTo(near.writable),
    ]);
  };
  (async () => {
    for await (const near of listener) pass(near);
  })().catch(() => {});
  return relay;
}

e2e("a file that changes while it is read is not sent, unless it only grew", async (w) => {
  const relay = relayTo(w, (await w.serve()).store);
  const client = await w.client();
  const heard = client.subscribe("s");
  await client.flush();
  const path = w.path("big");
  const overwrite = () => {
    using file = Deno.openSync(path, { write: true });
    file.writeSync(Buffer.from("changed"));
  };
  const append = () => Deno.writeTextFileSync(path, "more\n", { append: true });
  const shrink = () => Deno.truncateSync(path, 1_000_000);
  const backdate = () => Deno.utimeSync(path, 1e9, 1e9);
  const csv = "text\n" + `${"x".repeat(999)}\n`.repeat(24_000);

  for (
    const [line, change, said, content = BIG] of [
      ["pub s --file big", shrink, /big changed while it was read: it shrank/],
      ["pub s --file big", overwrite, /big changed .* rewritten/],
      ["request s --file big", () => (overwrite(), append()), /big changed .* rewritten/],
      ["upload big", () => (overwrite(), backdate()), /big changed .* rewritten/],
      ["pub s < big", shrink, /stdin changed .* shrank/],
      ["pub s --table big", shrink, /big changed .* shrank/, csv],
    ]
  ) {
    w.file("big", content);
    backdate();
    relay.midway = change;
    await w.shell(`natsbridge ${line}`, { code: 6, said });
    await w.until(() => w.stored().length === 0);
  }
  await client.flush();
  assert.equal(heard.getReceived(), 0);

  for (
    const [line, skipped] of [["natsbridge upload big", 0], ["head -c 5 >/dev/null; natsbridge upload -", 5]]
  ) {
    w.file("big", BIG);
    relay.midway = append;
    const { json } = await w.shell(`{ ${line} --format json; } < big`, { said: /grew while it was read/ });
    assert.equal(json[0].checksum, sha256(BIG.subarray(skipped)));
  }
  w.file("big", csv);
  relay.midway = append;
  const table =
    "natsbridge pub s --table big --no-publish | natsbridge decode --format raw --table-format csv | wc -l";
  assert.equal(Number((await w.shell(table, { said: /big grew/ })).stdout), 24_001);
});

e2e("a file that is replaced before a retry is not sent", async (w) => {
  w.file("big", BIG.subarray(0, 2_000_000));
  const { store } = await w.serve();
  const { url } = w.http(async (request) => {
    const { pathname } = new URL(request.url);
    const body = await request.bytes();
    if (body.length < 1_000_000) {
      return fetch(store + pathname, {
        method: request.method,
        headers: request.headers,
        body: body.length ? body : null,
      });
    }
    Deno.renameSync(w.file("new", BIG.subarray(1, 2_000_001)), w.path("big"));
    return new Response(null, { status: 503 });
  });
  await w.run(`upload big --store ${url}`, { code: 6, said: /big changed .* replaced/ });
});

e2e("the files of /proc and /sys are sent whole, whatever size they claim", async (w) => {
  await w.serve();
  for (const path of ["/proc/version", "/sys/devices/system/cpu/possible"]) {
    await w.shell(
      `natsbridge pub s --no-publish --file ${path} | natsbridge decode --format raw | cmp - <(cat ${path})`,
    );
    await w.shell(
      `natsbridge pub s --no-publish --type binary < ${path} | natsbridge decode --format raw | cmp - <(cat ${path})`,
    );
    assert.equal((await w.run(`upload ${path} --format json`)).json[0].checksum, sha256(w.read(path)));
  }
}, LINUX_ONLY);

e2e("a folder is not sent if a file in it changes, before, while or after it is read", async (w) => {
  const relay = relayTo(w, (await w.serve()).store);
  const toFifo = () =>
    new Deno.Command("sh", { args: ["-c", "rm d/z; mkfifo d/z"], cwd: w.dir }).outputSync();
  for (
    const [change, said] of [
      [() => w.file("d/a", "new"), /d\/a changed/],
      [() => Deno.truncateSync(w.path("d/big"), 1_000_000), /d\/big changed/],
      [() => Deno.removeSync(w.path("d/z")), /d\/z changed .* removed/],
      [toFifo, /d\/z changed/],
    ]
  ) {
    for (const name of ["a", "big", "z"]) w.file(`d/${name}`, name === "big" ? BIG : "old");
    relay.midway = change;
    assert.equal((await w.run("pub s --no-publish --file d", { code: 6, said })).stdout, "");
    await w.until(() => w.stored().length === 0);
  }
}, { ignore: Deno.build.os === "windows" });

// Downloads as ranges at once.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { line, link, noise, sha256 } from "../../support/data.ts";
import { e2e } from "../../support/world.ts";

const BYTES = noise(20e6);
const OTHER = noise(20e6, 2);

/** A server of ranges. `change(start)` may give other `bytes`, `headers`, or another place to start `from`. */
function rangeServer(w, change = () => ({})) {
  return w.http((request) => {
    const [, first = 0, last] = /^bytes=(\d+)-(\d*)$/.exec(request.headers.get("range")) ?? [];
    const { bytes = BYTES, from = Number(first), headers } = change(Number(first)) ?? {};
    const end = last ? Number(last) + 1 : bytes.length;
    const range = `bytes ${from}-${end - 1}/${bytes.length}`;
    return new Response(bytes.subarray(from, end), {
      status: 206,
      headers: { etag: '"1"', "content-range": range, ...headers },
    });
  });
}

e2e("a large download comes as ranges, and in order", async (w) => {
  const server = rangeServer(w);
  assert.equal(sha256((await w.run(`download ${server.url}/f`)).bytes), sha256(BYTES));
  assert.equal(server.requests.length, 8);
  assert.equal(sha256((await w.run(`download ${server.url}/f --parallel 1`)).bytes), sha256(BYTES));
  assert.deepEqual(server.requests.slice(8).map(({ headers }) => headers.get("range")), [null]);
});

e2e("a server that ignores Range, and a link that may be one-shot, get one request", async (w) => {
  const ignoring = w.http(() => new Response(BYTES, { headers: { "accept-ranges": "bytes", etag: '"1"' } }));
  const oneShot = rangeServer(w, () => ({ headers: { "cache-control": "no-store" } }));
  for (const server of [ignoring, oneShot]) {
    assert.equal(sha256((await w.run(`download ${server.url}/f`)).bytes), sha256(BYTES));
    assert.equal(server.requests.length, 1);
  }
  await w.serve("--no-broker");
  const [spent] = (await w.run("upload - --one-shot", { stdin: BYTES })).lines;
  assert.equal(sha256((await w.run(`download ${spent}`)).bytes), sha256(BYTES));
  const [empty] = (await w.run("upload -", { stdin: "" })).lines;
  assert.equal((await w.run(`download ${empty}`)).stdout, "");
});

e2e("after a range that is refused or of other bytes, the first request brings the rest", async (w) => {
  const refuse = () => {
    throw new Error("refused");
  };
  for (const after of [0, 10e6]) {
    for (
      const answer of [
        () => ({ bytes: OTHER, headers: { etag: '"2"' } }),
        () => ({ bytes: noise(21e6) }),
        (start) => ({ from: start + 1 }),
        refuse,
      ]
    ) {
      const server = rangeServer(w, (start) => start > after ? answer(start) : undefined);
      assert.equal(sha256((await w.run(`download ${server.url}/f`)).bytes), sha256(BYTES));
    }
  }
});

e2e("a redirect is followed once for all ranges", async (w) => {
  const server = rangeServer(w);
  const front = w.http(() => Response.redirect(`${server.url}/f`, 302));
  assert.equal(sha256((await w.run(`download ${front.url}/f`)).bytes), sha256(BYTES));
  assert.deepEqual([front.requests.length, server.requests.length], [1, 8]);
});

e2e("a link that ends during its download still gives the file", async (w) => {
  await w.serve("--no-broker");
  const bytes = noise(60e6);
  const [url] = (await w.run("upload -", { stdin: bytes })).lines;
  const download = w.start(["download", url], { hold: true });
  const reader = download.child.stdout.getReader();
  const { value: start } = await reader.read();
  reader.releaseLock();
  await w.run(["delete", url]);
  assert.equal(sha256(Buffer.concat([start, (await download.exits()).bytes])), sha256(bytes));
});

e2e("ranges that do not make the checksum save nothing", async (w) => {
  const later = (answer) => (start) => start > 10e6 ? answer(start) : undefined;
  const lying = rangeServer(w, later(() => ({ bytes: OTHER })));
  const stdin = line([link("f", `${lying.url}/f`, BYTES)]);
  await w.run(`decode --store ${lying.url} --out out`, { stdin, code: 6, said: /checksum mismatch/ });
  assert.deepEqual(w.list("out"), []);
});

e2e("a dead link's error says whether it expired", async (w) => {
  const server = w.http(() => new Response("", { status: 404 }));
  const dead = (expires) => line([{ ...link("f", `${server.url}/f`, "x"), metadata: { expires } }]);
  const decode = (expires, said) =>
    w.run(`decode --store ${server.url}`, { stdin: dead(expires), code: 7, said });
  await decode("2020-01-01T00:00:00Z", /it expired at 2020-01-01/);
  await decode("2999-01-01T00:00:00Z", /it was to last until 2999-01-01/);
});

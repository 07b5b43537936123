// What `download -o` does with interruptions, and with files that are there already.
import assert from "node:assert/strict";
import { noise, sha256 } from "../support/data.ts";
import { e2e } from "../support/world.ts";

const [SIZE, HALF] = [600_000, 300_000];
const partIn = (w) => w.list("out").find((name) => name.endsWith(".part"));

/** A store with ranges and an ETag but no checksum, as S3 is. While `hang` is set, it stops after half. */
function rangeStore(w) {
  Deno.mkdirSync(w.path("out"));
  const state = { seed: 1, hang: true, plain: false };
  const server = w.http(({ headers: asked }) => {
    const from = state.plain ? 0 : Number(/\d+/.exec(asked.get("range"))?.[0] ?? 0);
    const bytes = noise(SIZE, state.seed);
    const half = new ReadableStream({
      start(controller) {
        controller.enqueue(bytes.subarray(0, HALF));
        controller.enqueue(bytes.subarray(HALF, HALF + 100_000));
      },
    });
    const headers = state.plain ? {} : { etag: `"${state.seed}"`, "accept-ranges": "bytes" };
    if (from) headers["content-range"] = `bytes ${from}-${SIZE - 1}/${SIZE}`;
    return new Response(state.hang ? half : bytes.subarray(from), { status: from ? 206 : 200, headers });
  });
  const command = `download ${server.url}/f -o out/f`;
  const begin = async (flags) => {
    state.hang = true;
    const process = w.start(command + flags);
    const written = () => partIn(w) && w.read(`out/${partIn(w)}`).length > 0;
    const noted = () => /"size":[1-9]/.test(w.text(`out/${partIn(w).replace(".part", ".note")}`));
    await process.until(() => written() && (!flags || noted()));
    state.hang = false;
    return process;
  };
  const interrupt = async (flags, signal) => await (await begin(flags)).kill(signal).child.status;
  const finish = async (flags, said) => {
    await w.run(command + flags, { said });
    assert.deepEqual(w.list("out"), ["f"]);
    assert.equal(sha256(w.read("out/f")), sha256(noise(SIZE, state.seed)));
    return server.requests.at(-1).headers.get("range");
  };
  return { state, command, begin, interrupt, finish };
}

e2e("--continue goes on after SIGKILL and SIGINT, and one process has the part at a time", async (w) => {
  const { command, begin, interrupt, finish } = rangeStore(w);
  const first = await begin(" -C");
  await w.run(`${command} -C`, { code: 1, said: /another download is writing it/ });
  await first.kill().child.status;
  assert.match(await finish(" -C"), /^bytes=[1-9]\d*-$/);
  await interrupt(" -C", "SIGINT");
  assert.match(await finish(" -C"), /^bytes=[1-9]\d*-$/);
});

e2e("--continue starts again if the source changed, the part is damaged, or nothing can tell", async (w) => {
  const { state, interrupt, finish } = rangeStore(w);
  await interrupt(" -C");
  state.seed++;
  await finish(" -C", /has changed.*starting again/);
  await interrupt(" -C");
  w.file(`out/${partIn(w)}`, w.read(`out/${partIn(w)}`).map((byte, at) => at === 9 ? ~byte : byte));
  await finish(" -C", /damaged; starting again/);
  state.plain = true;
  await interrupt(" -C");
  state.seed++;
  await finish(" -C", /cannot go on.*starting again/);
});

e2e("a retry does not join the halves of two different files", async (w) => {
  const { state, begin } = rangeStore(w);
  const download = await begin(" -C --stall-timeout 2s");
  state.seed++;
  await download.exits(0, /has changed/);
  assert.equal(sha256(w.read("out/f")), sha256(noise(SIZE, state.seed)));
});

e2e("a later download clears the part of a killed one, but not of a live one", async (w) => {
  const { command, begin, interrupt, finish } = rangeStore(w);
  const live = await begin("");
  await w.run(command);
  assert.ok(partIn(w));
  await live.kill().child.status;
  await finish("");
  await interrupt(" -C");
  assert.equal(await finish(""), "bytes=0-");
});

e2e("--continue goes on from the middle of a chunk, with serve and the Object Store", async (w) => {
  await w.serve();
  const bytes = noise(3_000_000);
  for (const store of [w.env.NATSBRIDGE_STORE, "nats-obj://b"]) {
    const [url] = (await w.run(["upload", w.file("f", bytes), "--store", store])).lines;
    // A limit on the size of files interrupts it as a full disk would.
    await w.shell(`trap '' XFSZ; ulimit -f 2000; natsbridge download ${url} -C -o out/`, { code: 1 });
    assert.equal(w.read(`out/${partIn(w)}`).length, 2000 * 1024);
    const { stderr } = await w.run(`download ${url} -C -o out/`);
    assert.doesNotMatch(stderr, /starting again/);
    assert.deepEqual([w.list("out"), sha256(w.read("out/f"))], [["f"], sha256(bytes)]);
  }
});

e2e("-o new/ makes the folder; replacing gets a notice, or with --no-clobber a refusal", async (w) => {
  const { url, requests } = w.http((_, count) => {
    if (count === 3) w.file("late", "mine");
    return new Response(`take ${count}`);
  });
  assert.equal((await w.run(`download ${url}/f -o a/b/`)).stderr, "");
  await w.run(`download ${url}/f -o a/b`, { said: /replaced a\/b\/f/ });
  await w.run(`download ${url}/f -o a/b --no-clobber`, { code: 1, said: /a\/b\/f exists already/ });
  assert.deepEqual([w.text("a/b/f"), requests.length], ["take 2", 2]);
  await w.run(`download ${url}/f -o late --no-clobber`, { code: 1, said: /exists already/ });
  assert.equal(w.text("late"), "mine");
  await w.run(`download ${url}/f -C`, { code: 2, said: /needs a file or folder/ });
});

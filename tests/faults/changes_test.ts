// `pub --changes` when it is killed, or its file, stream or servers fail it.
import assert from "node:assert/strict";
import { newsOf, SEND, told, withStream } from "../support/changes.ts";
import { noise } from "../support/data.ts";
import { startRelay } from "../support/relay.ts";
import { restartableServe } from "../support/restartable.ts";
import { e2e } from "../support/world.ts";

/** Kills a sender as its first message passes, before any answer. With `lose`, the broker never gets that message. */
async function killWhilePublishing(w, { lose = false } = {}) {
  const { streams } = await w.jetstream();
  const lastSeq = async () => (await streams.info("S")).state.last_seq;
  const before = await lastSeq();
  const watch = (direction, chunk) => {
    if (direction !== "up" || !chunk.includes("HPUB s ")) return;
    sender.kill();
    if (lose) chunk.fill("\n");
  };
  const relay = await startRelay(w, w.env.NATS_URL, { roundTrip: 100, watch });
  const sender = w.start(`${SEND} --delete`, { env: { NATS_URL: relay.url } });
  await sender.exits(137);
  if (!lose) await w.until(async () => await lastSeq() > before);
}

/** Waits until the stream has forgotten the ids that it has had so far. */
async function passDuplicateWindow(w) {
  const js = (await w.jetstream()).jetstream();
  const msgID = w.unique("probe");
  await js.publish("t", "{}", { msgID });
  await w.until(async () => !(await js.publish("t", "{}", { msgID })).duplicate);
}

async function withShortWindow(w, flags = "") {
  await w.serve();
  await w.run(`stream add S s t --duplicate-window 100ms ${flags}`.trim());
  const news = await newsOf(w);
  return async () => (await news()).filter(({ payloads }) => payloads).map(told);
}

e2e("a sender that is killed, and down past the duplicate window, stores each version once", async (w) => {
  const news = await withShortWindow(w);
  const resume = async () => {
    await passDuplicateWindow(w);
    assert.equal((await w.run(`${SEND} --delete`)).stderr, "");
    return news();
  };
  for (const name of ["a", "b", "c"]) w.file(`in/${name}`, "A");
  await killWhilePublishing(w);
  assert.deepEqual(await resume(), ["a=A", "b=A", "c=A"]);

  w.file("in/a", "B");
  await killWhilePublishing(w);
  w.file("in/a", "A");
  assert.deepEqual(await resume(), ["a=B", "a=A"]);

  w.file("in/a", "B");
  await killWhilePublishing(w, { lose: true });
  w.file("in/a", "A");
  assert.deepEqual(await resume(), []);

  Deno.removeSync(w.path("in/b"));
  w.file("in/c", "C");
  await killWhilePublishing(w);
  assert.deepEqual(await resume(), ["b removed", "c=C"]);
});

e2e("what a worker may have taken from a queue goes again under its id, with a warning", async (w) => {
  await w.serve();
  await w.run("stream add S s --retention work");
  const work = async () => (await w.run("replay s --durable w --consume --format raw")).stdout;
  w.file("in/a", "A");
  w.file("in/b", "B");
  await killWhilePublishing(w);
  assert.equal(await work(), "A");
  await w.run(SEND, { said: /2 messages had no acknowledgement, and may have left the stream/ });
  assert.equal(await work(), "B");

  w.file("in/a", "C");
  await killWhilePublishing(w);
  assert.equal(await work(), "C");
  w.file("in/a", "A");
  await w.run(SEND);
  assert.equal(await work(), "A");
});

e2e("a queue that fills up gets the rest later, and nothing twice", async (w) => {
  await withShortWindow(w, "--retention work --max-msgs 3");
  for (const name of "abcde") w.file(`in/${name}`, name);
  const work = async () => (await w.run("replay s --durable w --consume --format raw")).stdout;
  await w.run(SEND, { code: 3, said: /maximum messages/ });
  assert.equal(await work(), "abc");
  assert.equal((await w.run(SEND)).stderr, "");
  assert.equal(await work(), "de");
});

for (const [how, append] of [["grows", true], ["is rewritten", false]]) {
  e2e(`a file that ${how} during its upload is stored only as it is afterwards`, async (w) => {
    const news = await withStream(w);
    const path = w.file("in/large", noise(3_000_000));
    let isChanged = false;
    const watch = () => {
      if (!isChanged && relay.bytes > 100_000) {
        isChanged = true;
        using file = Deno.openSync(path, { write: true, append });
        file.writeSync(new Uint8Array(100));
      }
    };
    const relay = await startRelay(w, w.env.NATSBRIDGE_STORE, { watch });
    w.env.NATSBRIDGE_STORE = relay.url;
    await w.run(`${SEND} --limit-rate 6MB`);
    assert.ok(isChanged);
    assert.equal((await news()).length, 1);
    await w.shell("natsbridge replay s --format raw | cmp - in/large");
    await w.until(() => w.stored().length === 1);
  });
}

e2e("a follower outlasts its servers, its folder and its stream", async (w) => {
  const serve = await restartableServe(w);
  await w.run("stream add S s");
  const paths = async () =>
    (await w.run("replay s")).json.map(({ payloads: [file] }) => file?.dataname).join();
  w.file("in/a", "A");
  const follower = w.start(`${SEND} --follow --delete --timeout 500ms`);
  const stores = (expected) => follower.until(async () => await paths() === expected);
  const says = (text) => follower.until(() => follower.stderr.includes(text));
  await stores("a");

  await serve.stop();
  Deno.renameSync(w.file("b", noise(1_500_000)), w.path("in/b"));
  await says("trying again");
  await serve.start();
  await stores("a,b");

  await w.shell("mv in away; mkdir in");
  await says("has become empty");
  w.file("away/c", "C");
  await w.shell("mv -T away in");
  await stores("a,b,c");

  await (await w.jetstream()).streams.delete("S");
  await w.run("stream add S s");
  await stores("a,b,c");
  await follower.kill("SIGTERM").exits();
});

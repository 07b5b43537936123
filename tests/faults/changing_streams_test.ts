// Readers of a stream from which messages leave meanwhile, or which goes back.
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import {
  BODY,
  COUNT,
  filled,
  following,
  PLAIN,
  put,
  stalled,
  WENT_BACK,
  whileFrozen,
} from "../support/stream_readers.ts";
import { startRelay } from "../support/relay.ts";
import { e2e } from "../support/world.ts";

// tests/interop imports this file again, and names the newest nats-server in its URL.
const program = new URL(import.meta.url).searchParams.get("broker") ?? undefined;
const test = (name, body) => e2e(name, async (w) => body(w, await w.broker({}, { program })));

const BUCKET = { name: "KV_b", subjects: ["$KV.b.>"], max_msgs_per_subject: 1, allow_rollup_hdrs: true };

const records = (output) => output.toString().trim().split("\n").map((line) => JSON.parse(line));
const subjectsIn = (output) => new Set(output.toString().match(/"subject":"[^"]+"/g));
const countSaid = ({ process }) => Number(/(\d+) (message|revision)s? left/.exec(process.stderr)[1]);

test("every key that is overwritten during an export or a replay is there", async (w) => {
  const { write, streams } = await filled(w, BUCKET);
  const [exporter, newest, plain, last] = await Promise.all([
    "stream export KV_b -",
    "replay $KV.b.> --last-per-subject",
    "replay $KV.b.odd.> $KV.b.even.>",
    "replay $KV.b.> --last 900",
  ].map((args) => stalled(w, args)));
  let writing = true;
  await write("new");
  const writer = (async () => {
    while (writing) await write("newer", COUNT / 10);
  })();
  try {
    w.file("b.tar", await exporter.finish(0, /newer messages stand in for \d+ messages/));
    assert.equal(subjectsIn(await newest.finish()).size, COUNT);
    assert.equal(subjectsIn(await plain.finish()).size, COUNT);
    assert.equal(records(await last.finish()).length, 900);
    assert.equal((await w.run("kv ls b")).lines.length, COUNT);
  } finally {
    writing = false;
    await writer;
  }
  await streams.delete("KV_b");
  await w.run("stream import b.tar");
  assert.equal((await streams.info("KV_b")).state.num_subjects, COUNT);
});

test("--last-per-subject has every key of a bucket with history", async (w) => {
  const { write } = await filled(w, { ...BUCKET, max_msgs_per_subject: 2 }, 300);
  const reader = await stalled(w, "replay $KV.b.> --last-per-subject");
  await write("new");
  await write("newer");
  const output = await reader.finish();
  assert.deepEqual([records(output).length, subjectsIn(output).size], [300, 300]);
});

test("what a purge takes from ahead of a reader is counted, and is exit 6", async (w) => {
  const { streams } = await filled(w, { ...BUCKET, max_msgs_per_subject: -1, allow_rollup_hdrs: false });
  const totals = {
    "stream export KV_b -": COUNT,
    "replay $KV.b.>": COUNT,
    "replay $KV.b.odd.>": COUNT / 2,
    "replay $KV.b.> --last 900": 900,
    "replay $KV.b.> --last-per-subject": COUNT,
    "kv watch b --wait 500ms": COUNT,
  };
  const readers = await Promise.all(Object.keys(totals).map((args) => stalled(w, args)));
  await streams.purge("KV_b", { keep: 10 });
  await Promise.all(readers.map(async (reader, index) => {
    const read = subjectsIn(await reader.finish(6, /left the stream KV_b/)).size;
    assert.equal(read + countSaid(reader), Object.values(totals)[index], reader.process.name);
  }));
});

test("limits that overtake a reader are exit 6, and those that stay behind it are not", async (w) => {
  const { write } = await filled(w, { ...PLAIN, max_msgs: COUNT });
  const [ahead, overtaken] = await Promise.all([stalled(w, "replay s.>"), stalled(w, "replay s.>")]);
  await write("new", 1);
  assert.equal(records(await ahead.finish()).length, COUNT);
  await write("new");
  assert.equal(records(await overtaken.finish(6)).length + countSaid(overtaken), COUNT);
});

test("an export of a full stream under a writer accounts for every message", async (w) => {
  const { write } = await filled(w, { ...PLAIN, max_msgs: COUNT }, 1);
  await write("old", COUNT);
  let writing = true;
  const writer = (async () => {
    while (writing) await write("new", 1);
  })();
  const { stderr } = await w.run("stream export S s.tar", { code: [0, 6] }).finally(() => writing = false);
  await writer;
  const count = (pattern) => Number(pattern.exec(stderr)?.[1] ?? 0);
  assert.equal(count(/exported (\d+)/) + count(/(\d+) messages? left/), COUNT, stderr);
});

/** Starts a follower with these arguments, and waits until it has printed a live message on `s.odd.>`. */
async function live(w, nc, args, options) {
  const follower = await w.listen(`replay ${args} --follow`, options);
  const name = w.unique("s.odd.mark");
  await nc.request(name, "");
  return follower.until(() => follower.stdout.includes(name));
}

test("a follower that a purge overtakes is exit 6", async (w) => {
  const { write, streams, nc } = await filled(w, PLAIN, 2);
  const followers = [await live(w, nc, "s.>"), await live(w, nc, "s.odd.>")];
  await whileFrozen(followers, async () => {
    await write(BODY, COUNT);
    await streams.purge("S", { keep: 2 });
  });
  for (const follower of followers) await follower.until(() => follower.stdout.includes("s.odd.999"));
  const [all, some] = followers;
  await all.kill("SIGTERM").exits(6, /error: \d+ messages \(sequences/);
  assert.equal(all.lines.length + Number(/(\d+) messages \(/.exec(all.stderr)[1]), COUNT + 4);
  await some.kill("SIGTERM").exits(6, /may have missed messages on s\.odd\.>/);
});

test(
  "messages that go while the broker restarts are exit 6, though nothing follows them",
  async (w, broker) => {
    const { nc } = await filled(w, { ...PLAIN, storage: "file" }, 2);
    const followers = [];
    for (const args of ["s.>", "s.odd.>", "s.odd.> --durable d"]) followers.push(await live(w, nc, args));
    await whileFrozen(followers, async () => {
      await broker.restart();
      const { streams, nc } = await w.jetstream();
      await put(nc, ["s.odd.lost"]);
      await streams.purge("S");
    });
    for (const follower of followers) {
      await follower.until(() => /left the stream S/.test(follower.stderr));
      await follower.kill("SIGTERM").exits(6, /1 message \(sequence 6\)/);
    }
  },
);

test("a follower that keeps up is told of no loss, however fast other subjects come and go", async (w) => {
  const { nc } = await filled(w, { ...PLAIN, max_msgs: 5 }, 2);
  const followers = [await live(w, nc, "s.odd.>"), await live(w, nc, "s.odd.> --durable d")];
  const { consumers } = await w.jetstream();
  await w.until(async () => (await consumers.list("S").next()).every(({ num_waiting }) => num_waiting > 0));
  // Only time shows that nothing is said: a first look at the stream, and then two heartbeats.
  const end = Date.now() + 500;
  await w.until(() => Date.now() > end);
  await w.until(async () => {
    await put(nc, Array(10).fill("s.even.other"));
    return Date.now() > end + 2000;
  });
  await nc.request("s.odd.last", "");
  for (const follower of followers) {
    await follower.until(() => follower.stdout.includes("s.odd.last"));
    await follower.kill("SIGTERM").exits(0);
  }
});

test("a durable that the stream's start has passed says so once, with exit 6", async (w) => {
  const { nc } = await filled(w, { ...PLAIN, max_msgs: 3 }, 2);
  const workers = ["replay s.> --durable all", "replay s.odd.> --durable some"];
  for (const args of workers) await w.run(args);
  await put(nc, ["s.odd.lost", "s.even.a", "s.even.b", "s.even.c"]);
  const said = /may have missed messages.*\(sequence 3\) left the stream S/;
  for (const [index, args] of workers.entries()) {
    assert.equal((await w.run(args, { code: 6, said })).lines.length, [3, 0][index]);
    await w.run(args);
  }
});

test("a durable is told of no loss for what it has passed over, or what left before it began", async (w) => {
  const { nc } = await filled(w, { ...PLAIN, max_msgs: 3 }, 10);
  for (let round = 0; round < 3; round++) {
    await w.run("replay s.quiet --durable d");
    await put(nc, ["s.a", "s.b", "s.c"]);
  }
  await w.run("durable reset S d --force");
  await w.run("replay s.quiet --durable d");
});

test("jobs that leave while a worker is busy are exit 6", async (w) => {
  const { nc, streams } = await filled(w, PLAIN, 1);
  const exec = "echo started; until [ -e go ]; do sleep 0.05; done";
  await put(nc, ["s.lost", "s.kept"]);
  const workers = await Promise.all([["s.>"], ["s.even.>", "s.lost"]].map((subjects, index) => {
    const worker = w.start(["replay", ...subjects, "--durable", `d${index}`, "--exec", exec]);
    return worker.until(() => worker.stdout);
  }));
  await streams.purge("S", { keep: 1 });
  w.file("go", "");
  for (const worker of workers) await worker.exits(6, /may have missed messages.*\(sequence 2\)/);
});

test(
  "a stream that is restored from an older copy is exit 6, however far it has grown since",
  async (w, broker) => {
    const { streams, nc } = await w.jetstream();
    await streams.add(BUCKET);
    await streams.add({ name: "SHORT", subjects: ["short"] });
    await streams.add({ name: "QUEUE", subjects: ["queue"], retention: "workqueue" });
    const keys = (names) => [...names].map((name) => `$KV.b.${name}`);
    await put(nc, [...keys("a"), "short", "queue"]);
    const stop = () => broker.process.kill("SIGTERM").child.status;
    await stop();
    cpSync(w.path(broker.name), w.path("copy"), { recursive: true });
    await broker.start();
    await put((await w.jetstream()).nc, [...keys("bc"), "short", "short", "queue", "queue"]);
    const readers = await following(
      w,
      3,
      "kv watch b",
      "replay $KV.b.> --follow",
      "replay $KV.b.> --follow --durable d",
      "replay short --follow",
      "replay queue --follow",
    );
    await whileFrozen(readers, async () => {
      await stop();
      await broker.start({ jetstream: { store_dir: w.path("copy") } });
      await put((await w.jetstream()).nc, [...keys("xyz"), "queue", "queue", "queue"]);
    });
    for (const reader of readers) assert.equal((await reader.exits(6, WENT_BACK)).lines.length, 3);
  },
);

test("a stream that is made anew under a reader of its history is exit 6", async (w) => {
  const { streams, write } = await filled(w, { ...BUCKET, max_msgs_per_subject: 2 });
  const readers = await Promise.all([
    "stream export KV_b -",
    "replay $KV.b.>",
    "replay $KV.b.> --last-per-subject",
    "kv watch b",
  ].map((args) => stalled(w, `${args} --timeout 1s`)));
  await whileFrozen(readers.map(({ process }) => process), async () => {
    const { config } = await streams.info("KV_b");
    await streams.delete("KV_b");
    await streams.add(config);
    await write("new");
  });
  await Promise.all(readers.map((reader) => reader.finish(6, /made anew/)));
});

test("a follower goes on through a restart and a purge that lose it nothing", async (w, broker) => {
  const { streams, nc } = await w.jetstream();
  await streams.add({ name: "S", subjects: ["s"] });
  await put(nc, ["s", "s"]);
  const commands = ["", " --durable d"].map((flags) => `replay s --follow --count 3${flags}`);
  const readers = await following(w, 2, ...commands);
  await whileFrozen(readers, async () => {
    await streams.purge("S");
    await broker.restart();
    await put((await w.jetstream()).nc, ["s"]);
  });
  for (const reader of readers) await reader.exits();
});

test("a follower notices a stream that is made anew just as its history ends", async (w, broker) => {
  const { streams, nc } = await filled(w, PLAIN, 3);
  let consumers = 0;
  const watch = async (direction, chunk) => {
    // The first consumer is for the history, and the second for live messages.
    if (direction !== "up" || !chunk.includes("CONSUMER.CREATE.") || ++consumers !== 2) return;
    await streams.delete("S");
    await streams.add(PLAIN);
    await put(nc, ["s.a", "s.b", "s.c", "s.d"]);
  };
  const relay = await startRelay(w, broker.url, { watch });
  const { lines } = await w.run(`replay s.> --follow --count 4 -s ${relay.url}`, {
    code: 6,
    said: WENT_BACK,
  });
  assert.equal(lines.length, 3);
});

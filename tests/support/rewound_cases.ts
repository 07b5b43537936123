// Readers of a stream that goes back. They are frozen meanwhile, so that they see only the outcome.
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { patiently } from "./brokers.ts";
import { filled, stalled } from "./leaving_cases.ts";

const WENT_BACK = /older copy, while it was being read/;
const BUCKET = { name: "KV_b", subjects: ["$KV.b.>"], max_msgs_per_subject: 1 };

async function whileFrozen(processes, change) {
  await Promise.all(processes.map((process) => process.freeze()));
  await change();
  for (const process of processes) process.kill("SIGCONT");
}

/** Starts listeners, and waits until each has printed `count` lines. */
function following(w, count, ...commands) {
  return Promise.all(commands.map(async (args) => {
    const process = await w.listen(args);
    return process.until(() => process.lines.length === count);
  }));
}

const put = async (nc, subjects) => {
  for (const subject of subjects) await patiently(() => nc.request(subject, "value"));
};

export const REWOUND_CASES = {
  async "a stream that is restored from an older copy is exit 6, however far it has grown since"(w, broker) {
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
      // The bucket has no message at the readers' position any more.
      await put((await w.jetstream()).nc, [...keys("xyyz"), "queue", "queue", "queue"]);
    });
    for (const reader of readers) assert.equal((await reader.exits(6, WENT_BACK)).lines.length, 3);
  },

  async "a stream that is made anew under a reader of its history is exit 6"(w) {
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
  },

  async "a follower goes on through a restart and a purge that lose it nothing"(w, broker) {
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
  },
};

/** On a cluster, such a stream comes back by itself, empty and with its old `created`. */
export async function memoryStreamRestarts(w, options) {
  const brokers = await w.cluster({}, options);
  const { streams, nc } = await w.jetstream();
  const { cluster } = await patiently(() => streams.add({ name: "S", subjects: ["s"], storage: "memory" }));
  const node = brokers.find(({ name }) => name === cluster.leader);
  w.env.NATS_URL = brokers.find((broker) => broker !== node).url;
  await put(nc, ["s", "s", "s"]);
  const readers = await following(w, 3, "replay s --follow", "replay s --follow --durable d");
  await whileFrozen(readers, async () => {
    await node.restart();
    await put(await w.client(), ["s", "s", "s", "s"]);
  });
  for (const reader of readers) await reader.exits(6, WENT_BACK);
}

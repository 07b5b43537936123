import { patiently } from "../support/brokers.ts";
import { following, put, WENT_BACK, whileFrozen } from "../support/stream_readers.ts";
import { e2e } from "../support/world.ts";

// tests/interop imports this file again, and names the newest nats-server in its URL.
const program = new URL(import.meta.url).searchParams.get("broker") ?? undefined;

// On a cluster, such a stream comes back by itself, empty and with its old `created`.
e2e("a memory stream whose node restarts ends its readers with exit 6", async (w) => {
  const brokers = await w.cluster({}, { program });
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
});

import assert from "node:assert/strict";
import { OLD_BROKER, OLD_VERSION } from "../../.scripts/old_broker.ts";
import { e2e } from "../support/world.ts";

e2e(`on nats-server ${OLD_VERSION}, JetStream commands are refused, and the others work`, async (w) => {
  await w.broker({}, { program: OLD_BROKER });
  const { streams } = await w.jetstream();
  await streams.add({ name: "S", subjects: ["s"] });
  const said = /needs nats-server 2\.10 or newer, and this broker is 2\.9\.10/;
  for (
    const args of [
      "stream add T t",
      "pub s x -J",
      "replay s --follow",
      "replay s --durable d",
      "kv put b k v",
    ]
  ) {
    await w.run(args, { code: 3, said });
  }
  await w.run("upload - --store nats-obj://files", { stdin: "x", code: 7, said });
  assert.equal((await streams.info("S")).state.messages, 0);

  const listener = await w.listen("sub plain --count 1 --format lines");
  await w.run("pub plain hello");
  assert.equal((await listener.exits()).stdout, "hello\n");
});

import assert from "node:assert/strict";
import { OLD_BROKER, OLD_VERSION } from "../../.scripts/old_broker.ts";
import { brokerSuite } from "../support/broker_suite.ts";
import { e2e } from "../support/world.ts";

brokerSuite(`on nats-server ${OLD_VERSION}`, async (w) => {
  await w.broker({}, { program: OLD_BROKER });
  assert.equal((await w.client()).info.version, OLD_VERSION);
});

e2e(`on nats-server ${OLD_VERSION} an object stays, and only a --ttl is warned of`, async (w) => {
  await w.broker({}, { program: OLD_BROKER });
  w.env.NATSBRIDGE_STORE = "nats-obj://files";
  await w.run("upload - --ttl 1s", { stdin: "x", said: /outlasts --ttl.*2\.11/ });
  const { json, stderr } = await w.run("upload - --format json", { stdin: "x" });
  assert.deepEqual([json[0].expiry, stderr], [null, ""]);
  assert.deepEqual((await w.run("store ls")).json.map(({ expires }) => expires), [null, null]);
});

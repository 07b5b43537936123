import assert from "node:assert/strict";
import { NEW_BROKER, NEW_VERSION } from "../../.scripts/new_broker.ts";
import { brokerSuite } from "../faults/broker_suite/suite.ts";

brokerSuite(`on nats-server ${NEW_VERSION}`, async (w) => {
  await w.broker({}, { program: NEW_BROKER });
  assert.equal((await w.client()).info.version, NEW_VERSION);
});

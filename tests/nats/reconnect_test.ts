import assert from "node:assert/strict";
import { connectBroker } from "../../src/nats/connect/connect.ts";
import { JetStream } from "../../src/jetstream/jetstream.ts";
import { StreamPublisher } from "../../src/jetstream/stream_publisher.ts";
import { numbers } from "../support/data.ts";
import { e2e } from "../support/world.ts";

// A disconnection takes the client several promise steps. No command line can aim at those, so this test drives the
// publisher itself.
e2e("a message published at any step of a disconnection does not overtake one that was lost", async (w) => {
  const { url } = await w.broker();
  await w.run("stream add S s");
  const broker = await connectBroker({ url }, { ownsProcess: true });
  broker.connection.options.reconnectDelayHandler = () => 0;
  const publisher = new StreamPublisher(new JetStream(broker));
  let count = 0;
  const publish = () => {
    const id = String(++count);
    const data = new TextEncoder().encode(id);
    return publisher.publish([{ subject: "s", data, headers: [["Nats-Msg-Id", id]] }]);
  };
  try {
    for (let steps = 0; steps < 16; steps++) {
      await publish();
      await publisher.confirm();
      publish();
      broker.connection.reconnect();
      for (let step = 0; step < steps; step++) await null;
      await publish();
      await publisher.confirm();
    }
  } finally {
    publisher.close();
    await broker.close();
  }
  assert.equal(broker.outages, 16);
  assert.equal((await w.run("replay s --format lines")).stdout, numbers(count));
});

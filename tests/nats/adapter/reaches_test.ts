// One test for each reach into the NATS client. A failure after an upgrade names what the client has changed.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { jetstream } from "@nats-io/jetstream";
import { enableReconnect, watchStatus } from "../../../src/nats/adapter/connection.ts";
import { connectPlain } from "../../../src/nats/adapter/deno_transport.ts";
import { headerBlockOf, rawHeaders, rawMessage } from "../../../src/nats/adapter/messages.ts";
import { deadline } from "../../../src/common/wait.ts";
import { as, user } from "../../support/brokers.ts";
import { e2e } from "../../support/world.ts";

const text = (bytes) => Buffer.from(bytes).toString();
const ODD_HEADERS = "NATS/1.0\r\nb: 1\r\nodd name:  2 \r\nb: 3\r\n\r\n";

function reach(name, test, config = { jetstream: false }) {
  e2e(`the client still allows: ${name}`, async (w) => {
    await w.broker(config);
    await deadline(test(w), 20_000, () => new Error(`no result from ${name}`));
  });
}

function collect(connection, subject) {
  const messages = [];
  const subscription = connection.subscribe(subject, { callback: (_, msg) => messages.push(msg) });
  return { messages, subscription };
}

function record(connection) {
  const heard = [];
  const stop = watchStatus(connection, {
    status: ({ type }) => heard.push(type),
    closed: () => heard.push("closed for good"),
  });
  return { heard, stop };
}

reach("setTransportFactory and NatsConnectionImpl.connect, from its /internal entry", async (w) => {
  const connection = await connectPlain({ servers: w.env.NATS_URL });
  w.defer(() => connection.close());
  assert.equal(connection.protocol.transport.constructor.name, "DenoTransport");
  await connection.flush();
});

reach("raw headers out, and _msg and _rdata in", async (w) => {
  const connection = await w.client();
  const { messages } = collect(connection, "s");
  connection.publish("s", "hi", { reply: "r", headers: rawHeaders(Buffer.from(ODD_HEADERS)) });
  connection.publish("s");
  await connection.flush();
  const parts = messages.map(rawMessage).map((
    raw,
  ) => [raw.subject, raw.reply, text(raw.header), text(raw.data)]);
  assert.deepEqual(parts, [["s", "r", ODD_HEADERS, "hi"], ["s", "", "", ""]]);
  assert.deepEqual(messages.map(headerBlockOf).map(text), [ODD_HEADERS, ""]);
});

reach("the core message inside a JetStream one, as msg", async (w) => {
  const manager = await w.jetstream();
  await manager.streams.add({ name: "S", subjects: ["s"] });
  const js = jetstream(await w.client());
  await js.publish("s", "hi", { msgID: "1" });
  const consumer = await js.consumers.get("S");
  assert.equal(text(headerBlockOf(await consumer.next())), "NATS/1.0\r\nNats-Msg-Id: 1\r\n\r\n");
}, {});

reach("setting options.reconnect on an open connection", async (w) => {
  const connection = await w.client({ reconnect: false });
  const { heard } = record(connection);
  enableReconnect(connection);
  await connection.reconnect();
  await w.until(() => heard.includes("reconnect") || connection.isClosed());
  assert.ok(!connection.isClosed());
});

reach("replacing the status queue's push, to hear a refusal before the next line is read", async (w) => {
  const connection = await w.client(as("u"));
  const { heard } = record(connection);
  connection.subscribe("allowed", { callback: () => heard.push("message") });
  connection.publish("denied");
  connection.publish("allowed");
  await connection.flush();
  assert.deepEqual(heard.filter((type) => type !== "update"), ["error", "message"]);
}, { jetstream: false, authorization: { users: [user("u", { publish: ["allowed"] })] } });

reach("replacing the status queue's push, to hear a disconnection before the next dial", async (w) => {
  const connection = await w.client();
  const first = connection.protocol.transport;
  const disconnected = Promise.withResolvers();
  watchStatus(connection, {
    status: ({ type }) => type === "disconnect" && disconnected.resolve(connection.protocol.transport),
    closed() {},
  });
  await connection.reconnect();
  assert.ok(await disconnected.promise === first);
});

reach("the status queue's stop and iterClosed", async (w) => {
  const connection = await w.client();
  const kept = record(connection);
  const stopped = record(connection);
  stopped.stop();
  await w.until(() => connection.protocol.listeners.length === 1);
  await connection.close();
  await w.until(() => kept.heard.includes("closed for good"));
  assert.deepEqual(stopped.heard, []);
});

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { fetch_with_backoff, smartreceive, smartreceive_stream, smartsend } from "../../src/mod.ts";
import { direct, envelope, noise } from "../support/data.ts";
import { e2e } from "../support/world.ts";

function assertOwn(bytes) {
  assert.equal(bytes.buffer.byteLength, bytes.byteLength);
}

e2e("a stream's chunks reach no bytes but their own", async (w) => {
  const { broker: broker_url, store } = await w.serve();
  const linked = async (fileserver_url) => {
    const options = { broker_url, fileserver_url, size_threshold: 1 };
    const { env, env_json_str } = await smartsend("s", [["b", noise(300_000), "binary"]], options);
    assertOwn(await fetch_with_backoff(env.payloads[0].data, 0, 0, 0, "", options));
    return [env_json_str, options];
  };
  const messages = [
    ["plain words"],
    [JSON.stringify(envelope([direct("a", "short")]))],
    await linked(store),
    await linked("nats-obj://b"),
  ];
  for (const [message, options] of messages) {
    const chunks = await Array.fromAsync(smartreceive_stream(message, options).payloads[0].stream());
    assert.ok(chunks.length > 0);
    chunks.forEach(assertOwn);
  }
});

e2e("a table's buffers hold no other message", async () => {
  const { env_json_str } = await smartsend("s", [["t", [{ n: 1.5 }], "table"]], { is_publish: false });
  await smartreceive(JSON.stringify(envelope([direct("a", "a secret")])));
  const { payloads: [{ data: table }] } = await smartreceive(env_json_str);
  assert.ok(!Buffer.from(table.getChild("n").data[0].values.buffer).includes("a secret"));
});

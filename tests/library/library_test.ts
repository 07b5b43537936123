import assert from "node:assert/strict";
import { BridgeError, publish_message, smartreceive, smartreceive_stream, smartsend } from "../../src/mod.ts";
import { direct, envelope, link, noise, PNG, sha256 } from "../support/data.ts";
import { e2e } from "../support/world.ts";

const kind = (kind, pattern) => (error) =>
  error instanceof BridgeError && error.kind === kind && pattern.test(error.message);

e2e("smartsend and smartreceive carry every form of data, on a connection that stays open", async (w) => {
  const { store: fileserver_url } = await w.serve();
  const nats_connection = await w.client();
  const messages = nats_connection.subscribe("s")[Symbol.asyncIterator]();
  const big = noise(2_000_000);
  const { env, env_json_str } = await smartsend("s", [
    ["t", "\uFEFFhé", "text"],
    {
      dataname: "d",
      data: { n: 2n ** 63n - 1n, s: "x" },
      payload_type: "dictionary",
      metadata: { unit: "m" },
    },
    ["word", "just a string", "dictionary"],
    ["i", PNG, "image"],
    ["blob", new Blob([big]), "video"],
    { dataname: "stream", data: new Blob([big]).stream(), type: "binary" },
  ], { nats_connection, fileserver_url, msg_purpose: "ACK", metadata: { a: 1 }, dialect: "camel" });
  const { value: msg } = await messages.next();
  assert.equal(msg.string(), env_json_str);
  assert.deepEqual(env.payloads.map((p) => p.transport), [
    "direct",
    "direct",
    "direct",
    "direct",
    "link",
    "link",
  ]);
  for (const input of [msg, msg.data, env_json_str]) {
    const got = await smartreceive(input, { fileserver_url });
    assert.deepEqual([got.msg_purpose, got.metadata, got.msg_id, got.payloads[1].metadata.unit], [
      "ACK",
      { a: 1 },
      env.msg_id,
      "m",
    ]);
    assert.deepEqual(got.payloads.slice(0, 4).map((p) => p.data), [
      "\uFEFFhé",
      { n: 2n ** 63n - 1n, s: "x" },
      "just a string",
      new Uint8Array(PNG),
    ]);
    assert.deepEqual(got.payloads.slice(4).map((p) => sha256(p.data)), [sha256(big), sha256(big)]);
  }
  await publish_message(nats_connection, "s", "one", "c");
  await publish_message(w.env.NATS_URL, "s", "two");
  await smartsend("s", [], { broker_url: w.env.NATS_URL, msg_id: "three" });
  assert.deepEqual([
    (await messages.next()).value.string(),
    (await messages.next()).value.string(),
    (await messages.next()).value.json().msg_id,
  ], ["one", "two", "three"]);
});

e2e("handlers replace the store, and what they fetch is still verified", async () => {
  const calls = [];
  let kept;
  const { env_json_str } = await smartsend("s", [["a", "hello", "text"]], {
    is_publish: false,
    size_threshold: 1,
    correlation_id: "c",
    fileserver_url: "mine",
    fileserver_upload_handler(url, name, bytes) {
      calls.push([url, name]);
      kept = bytes;
      return { status: 200, uploadid: "u", fileid: "f", url: "https://store.invalid/f" };
    },
  });
  const fileserver_download_handler = (...args) => (calls.push(args), kept);
  assert.equal((await smartreceive(env_json_str, { fileserver_download_handler })).payloads[0].data, "hello");
  assert.deepEqual(calls, [["mine", "a"], ["https://store.invalid/f", 5, 100, 5000, "c"]]);
  await assert.rejects(
    smartreceive(env_json_str, { fileserver_download_handler: () => noise(5) }),
    kind("data", /checksum/),
  );
  await assert.rejects(
    smartreceive(env_json_str, { fileserver_download_handler, allow_links: [] }),
    kind("store", /not allowed/),
  );
  await assert.rejects(smartreceive(env_json_str), kind("store", /not allowed/));
  const failing = {
    is_publish: false,
    size_threshold: 0,
    fileserver_upload_handler: () => ({ status: 500 }),
  };
  await assert.rejects(smartsend("s", [["a", "x", "text"]], failing), kind("store", /500/));
});

e2e("the streaming variant fetches a payload only when it is opened", async (w) => {
  const store = w.http(() => new Response("linked"));
  const message = JSON.stringify(envelope([direct("a", "x"), link("b", `${store.url}/b`, "linked")]));
  const { payloads: [a, b] } = smartreceive_stream(message, { allow_links: [store.url] });
  assert.deepEqual([await a.value(), store.requests.length], ["x", 0]);
  assert.equal(await new Response(b.stream()).text(), "linked");
});

e2e("mistakes and cancellation reject with the cause", async (w) => {
  const offline = { is_publish: false };
  await assert.rejects(smartsend("a b", [], offline), kind("usage", /invalid subject/));
  await assert.rejects(
    smartsend("s", [["a", 5, "image"]], offline),
    kind("usage", /number data cannot be sent as image/),
  );
  await assert.rejects(smartsend("s", ["a", "b", "text"], offline), kind("usage", /a payload is/));
  await assert.rejects(smartsend("s", [], { broker_url: w.env.NATS_URL }), kind("broker", /cannot connect/));
  const cancel = new AbortController();
  const store = w.http(() => new Promise(() => cancel.abort(new Error("enough"))));
  const message = JSON.stringify(envelope([link("b", store.url, "x")]));
  await assert.rejects(smartreceive(message, { fileserver_url: store.url, signal: cancel.signal }), /enough/);
});

e2e("rows go in, and an Arrow table over the received bytes comes out", async () => {
  const rows = Array.from(
    { length: 5000 },
    (_, n) => ({ n, when: new Date(n), half: n / 2, tags: n % 2 ? ["a"] : undefined }),
  );
  let kept;
  const fileserver_upload_handler = (
    _url,
    _name,
    bytes,
  ) => (kept = bytes, { url: "https://store.invalid/t" });
  const { env_json_str } = await smartsend("s", [["t", rows, "table"]], {
    is_publish: false,
    size_threshold: 0,
    fileserver_upload_handler,
  });
  kept = new Uint8Array(kept);
  const [{ data: table }] = (await smartreceive(env_json_str, {
    fileserver_download_handler: () => kept,
  })).payloads;
  assert.deepEqual(table.schema.fields.map(String), [
    "n: Int64",
    "when: Timestamp<MILLISECOND, UTC>",
    "half: Float64",
    "tags: Utf8",
  ]);
  assert.deepEqual([table.numRows, table.get(3).toJSON()], [5000, {
    n: 3n,
    when: 3,
    half: 1.5,
    tags: '["a"]',
  }]);
  assert.equal(table.getChild("half").data[0].values.buffer, kept.buffer);
  await assert.rejects(
    smartsend("s", [["t", [1], "table"]], { is_publish: false }),
    kind("data", /row 1 is not an object/),
  );
});

e2e("a refusal is heard on a connection from another copy of the client", async (w) => {
  await w.broker({
    authorization: { users: [{ user: "u", password: "p", permissions: { publish: { deny: ["s"] } } }] },
  });
  const nats_connection = await w.client({ user: "u", pass: "p" });
  const { dispatchStatus } = nats_connection.protocol;
  // As from another copy: the same name and fields, and a different class.
  nats_connection.protocol.dispatchStatus = function (status) {
    dispatchStatus.call(
      this,
      status.error ? { ...status, error: Object.assign(new Error(), status.error) } : status,
    );
  };
  await assert.rejects(smartsend("s", [], { nats_connection }), kind("broker", /permission refused/));
});

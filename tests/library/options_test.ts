import assert from "node:assert/strict";
import * as arrow from "apache-arrow";
import * as compat from "../../src/compat.ts";
import * as bridge from "../../src/mod.ts";
import { envelope, link, noise, sha256 } from "../support/data.ts";
import { e2e, FIXTURES, freePort } from "../support/world.ts";

const { fetch_with_backoff, plik_oneshot_upload, smartreceive, smartsend } = bridge;
const nowhere = () => `nats://127.0.0.1:${freePort()}`;

e2e("options count in either case, and a wrong one is refused", async () => {
  const natsUrl = nowhere();
  const { env } = await smartsend("s", [], { natsUrl, isPublish: false, replyToMsgId: "m", ttl: null });
  assert.deepEqual([env.broker_url, env.reply_to_msg_id], [natsUrl, "m"]);
  await assert.rejects(smartsend("s", [], { natsUrl, is_publish: true, isPublish: false }), /given twice/);
  await assert.rejects(smartreceive("x", { tables: "row" }), /tables must be arrow or rows/);
  await assert.rejects(smartsend("s", [], { natsUrl, headers: { "a b": "c" } }), /invalid header/);
});

e2e("headers travel both ways", async (w) => {
  await w.broker();
  const natsConnection = await w.client();
  const messages = natsConnection.subscribe("s")[Symbol.asyncIterator]();
  const headers = { "X-One": "1", "X-Many": ["a", "b"] };
  await smartsend("s", [], { natsConnection, headers });
  const { value: msg } = await messages.next();
  assert.deepEqual(msg.headers.values("X-Many"), ["a", "b"]);
  assert.deepEqual((await smartreceive(msg)).headers, headers);
  assert.deepEqual((await smartreceive({ data: msg.data, headers: msg.headers })).headers, headers);
  assert.deepEqual((await smartreceive(msg.data)).headers, {});
});

e2e("rows are plain, with a number wherever that is exact", async () => {
  const rowsOf = async (data) => {
    const { env_json_str } = await smartsend("s", [["t", data, "table"]], { is_publish: false });
    return (await smartreceive(env_json_str, { tables: "rows" })).payloads[0].data;
  };
  const rows = [
    {
      id: 1,
      big: 2n ** 53n + 1n,
      x: 0.5,
      ok: true,
      name: "007",
      day: "2024-02-29",
      at: "2024-02-29T01:02:03.456Z",
    },
    { id: -2, big: 3, x: null, ok: false, name: "", day: null, at: null },
  ];
  assert.deepEqual(await rowsOf(rows), rows);
  assert.deepEqual(await rowsOf([]), []);
  const floats = [{ a: 1.5, b: NaN }, { a: NaN, b: NaN }, { a: -Infinity, b: null }];
  assert.deepEqual(await rowsOf(floats), floats);
  const field = (name, type) => new arrow.Field(name, type, true);
  const table = new arrow.Table({
    list: arrow.vectorFromArray([[1n, 2n ** 60n]], new arrow.List(field("item", new arrow.Int64()))),
    struct: arrow.vectorFromArray([{ a: "x" }], new arrow.Struct([field("a", new arrow.Utf8())])),
    bytes: arrow.vectorFromArray([Uint8Array.of(1)], new arrow.Binary()),
    money: arrow.vectorFromArray([Uint32Array.of(1234, 0, 0, 0)], new arrow.Decimal(2, 30, 128)),
    long: arrow.vectorFromArray([Uint32Array.of(0, 0, 1, 0)], new arrow.Decimal(2, 30, 128)),
    nan: arrow.vectorFromArray([NaN], new arrow.Float64()),
  });
  assert.deepEqual(await rowsOf(table), [{
    list: [1, 2n ** 60n],
    struct: { a: "x" },
    bytes: Uint8Array.of(1),
    money: 12.34,
    long: "184467440737095516.16",
    nan: NaN,
  }]);
});

e2e("the default handlers can be wrapped, and every step is traced", async (w) => {
  const { store } = await w.serve("--no-broker");
  const [big, ids, traces] = [noise(1_000_000), [], []];
  const options = {
    isPublish: false,
    fileserverUrl: store,
    onTrace: (id, text) => traces.push([id, text.split(" ")[0]]),
    fileserverUploadHandler: (...args) => (ids.push(args[3]), plik_oneshot_upload(...args)),
    fileserverDownloadHandler: (...args) => (ids.push(args[4]), fetch_with_backoff(...args)),
  };
  const { env: { correlation_id: id }, env_json_str } = await smartsend("s", [["b", big, "binary"]], options);
  assert.equal(sha256((await smartreceive(env_json_str, options)).payloads[0].data), sha256(big));
  assert.deepEqual(ids, [id, id]);
  assert.deepEqual(traces, ["uploaded", "sent", "received", "fetching"].map((step) => [id, step]));
  await smartreceive(env_json_str, { fileserver_url: store });

  const { url, uploadid, fileid } = await plik_oneshot_upload(store, "n", big, "c", { one_shot: true });
  assert.equal(url, `${store}/file/${uploadid}/${fileid}/n`);
  await fetch_with_backoff(url);
  await assert.rejects(fetch_with_backoff(url), /expired, spent or deleted/);
  const flaky = w.http((_, count) => new Response("ok", { status: count < 3 ? 503 : 200 }));
  assert.equal((await fetch_with_backoff(flaky.url, 2, 1, 1)).length, 2);
  const away = w.http(() => Response.redirect(flaky.url));
  await assert.rejects(fetch_with_backoff(away.url), /not allowed/);
});

e2e("errors name options, and never flags", async (w) => {
  const locked = w.http(() => new Response("", { status: 401 }));
  const linked = JSON.stringify(envelope([link("b", `${locked.url}/b`, "linked")]));
  const [text, dry] = [[["t", "x", "text"]], { is_publish: false, size_threshold: 0 }];
  for (
    const [call, said] of [
      [() => smartsend("s", [], { broker_url: nowhere() }), /Check broker_url/],
      [() => bridge.publish_message(nowhere(), "s", "x"), /Check broker_url/],
      [() => bridge.smartsubscribe("s", { broker_url: nowhere() }), /Check broker_url/],
      [() => bridge.smartreply("s", () => {}, { broker_url: nowhere() }), /Check broker_url/],
      [() => smartsend("s", text, { ...dry, fileserver_url: locked.url }), /fileserver_token/],
      [() => smartsend("s", [["t", Uint8Array.of(255), "text"]], { is_publish: false }), /type "binary"/],
      [() => smartreceive(linked), /add "http:.*" to allow_links/],
      [() => bridge.smartreceive_stream(linked).payloads[0].stream().getReader().read(), /allow_links/],
      [() => smartreceive(linked, { fileserver_url: locked.url, max_size: 1 }), /than max_size/],
    ]
  ) {
    await assert.rejects(call, (error) => {
      assert.equal(error.constructor, bridge.BridgeError);
      assert.match(`${error.message} ${error.hint}`, said);
      assert.doesNotMatch(Deno.inspect(error), /\s--[a-z]|NATS_URL/);
      return true;
    });
  }
});

e2e("compat writes camel, and gives what release 0.4.2 gives", async (w) => {
  const { broker: natsUrl, store: fileserverUrl } = await w.serve();
  const client = await w.client();
  const messages = client.subscribe("/chat")[Symbol.asyncIterator]();
  await client.flush();
  const items = [
    { dataname: "t", data: "hé", type: "text" },
    { dataname: "d", data: { a: [1] }, type: "dictionary" },
    { dataname: "r", data: [{ id: 1, name: "a" }], type: "table" },
    { dataname: "b", data: new Uint8Array(noise(5000)), type: "image" },
  ];
  const options = {
    natsUrl,
    fileserverUrl,
    sizeThreshold: 5000,
    replyTo: "/back",
    fileserverUploadHandler: null,
  };
  const sent = await compat.smartsend("/chat", items, options);
  const { value: msg } = await messages.next();
  assert.ok(sent instanceof compat.MessageEnvelope && sent.payloads[0] instanceof compat.MessagePayload);
  assert.deepEqual([String(sent), JSON.stringify(sent)], [msg.string(), msg.string()]);
  assert.deepEqual([msg.json().replyTo, sent.payloads[3].transport], ["/back", "link"]);
  for (const given of [msg, { payload: msg.string() }, { payload: msg.data }]) {
    assert.deepEqual(await compat.smartreceive(given, { fileserverUrl }), { ...msg.json(), payloads: items });
  }
  await assert.rejects(compat.smartreceive(msg), { message: /not allowed/, hint: /to allowLinks/ });
  await compat.smartreceive(msg, { allowLinks: [fileserverUrl] });

  const payloads = [new compat.MessagePayload({ dataname: "m", type: "text", size: 2, data: btoa("hi") })];
  const built = new compat.MessageEnvelope({ sendTo: "/chat", payloads });
  const read = await compat.smartreceive({ payload: built.toString() });
  assert.deepEqual([read.msgId, read.payloads], [built.msgId, [{ dataname: "m", data: "hi", type: "text" }]]);
  const old = await compat.smartreceive({ payload: w.read(`${FIXTURES}/envelopes/camel-mixed.json`) });
  assert.deepEqual([old.replyTo, old.payloads[1].data.iterations], ["/chat/replies", 1000]);
});

e2e("a wrong value of any option is a usage error that names it", async () => {
  const wrong = {
    ttl: [0, -1, "1h", NaN],
    size_threshold: [-1, "1MB", NaN],
    max_size: [-1, "1GB"],
    max_retries: [-1, 1.5, "3"],
    base_delay: [-1, "1s"],
    max_delay: [-1, "1s"],
    concurrency: [0, 0.5],
    one_shot: ["false"],
    is_publish: ["false"],
    metadata: ["a=b", [1], new Map()],
    sender_name: [{}],
    broker_url: [4222],
    fileserver_url: [{}],
    fileserver_token: [1],
    nats_connection: ["nats://127.0.0.1:1", Promise.resolve()],
    signal: [new AbortController()],
    aws: ["profile"],
    allow_links: ["*", [1]],
    queue: [true],
  };
  for (const [name, values] of Object.entries(wrong)) {
    for (const value of values) {
      const refusal = { kind: "usage", message: new RegExp(`^${name} must be`) };
      await assert.rejects(smartsend("s", [], { is_publish: false, [name]: value }), refusal);
    }
  }
  await assert.rejects(fetch_with_backoff("http://127.0.0.1:1/a", -1), /max_retries must be/);
});

e2e('a ttl of "never" asks the store for a link that stays', async (w) => {
  const options = { is_publish: false, size_threshold: 0, ttl: "never" };
  const { store } = await w.serve("--no-broker", "--max-ttl", "0");
  const { env } = await smartsend("s", [["t", "x", "text"]], { ...options, fileserver_url: store });
  const id = env.payloads[0].data.split("/").at(-3);
  assert.equal((await (await fetch(`${store}/upload/${id}`)).json()).ttl, -1);
});

e2e("a wrong argument is a usage error", async () => {
  const broker_url = nowhere();
  for (
    const call of [
      () => smartsend(undefined, [], { broker_url }),
      () => bridge.smartsubscribe(["a", "b"], { broker_url }),
      () => smartsend("s", [["t", "x", "text", "a=b"]], { broker_url }),
      () => bridge.publish_message(broker_url, "s", { a: 1 }),
      () => bridge.publish_message({}, "s", "x"),
    ]
  ) await assert.rejects(call, { kind: "usage" }, String(call));
});

e2e("a hint's advice can be followed in the library", async (w) => {
  const { broker: broker_url, store } = await w.serve("--max-ttl", "1h", "--token", "secret-token");
  w.env.NATS_TOKEN = "secret-token";
  const nats_connection = await w.client({ token: "secret-token" });
  const options = { broker_url, nats_connection, fileserver_url: store, fileserver_token: "secret-token" };
  const hintOf = (call) => call.then(() => assert.fail("it was not refused"), ({ hint }) => hint);

  const linking = { ...options, use_fileserver: true, size_threshold: 0 };
  const refused = await hintOf((await bridge.kv_open("b", linking)).put("k", noise(9)));
  const ttl = Number(/set ttl to (\d+) /.exec(refused)?.[1]);
  assert.equal(ttl, 3_600_000);
  const bucket = await bridge.kv_open("b", { ...linking, ttl });
  await bucket.put("k", noise(9));
  assert.doesNotMatch(await hintOf(bucket.put("k", "x", { revision: 0 })), /natsbridge/);
  const inOwnStore = await bridge.kv_open("b", { ...linking, ttl, use_fileserver: false });
  await inOwnStore.put("k", noise(9));
  assert.equal((await inOwnStore.get("k")).payloads[0].metadata.expires, undefined);

  const claim = await (await bridge.store_open(options)).put("x");
  const stranger = await bridge.store_open({ ...options, fileserver_token: undefined });
  assert.equal(await hintOf(stranger.delete({ ...claim, delete_token: "wrong" })), undefined);

  await w.run("stream add Q q --retention work");
  const working = { ...options, durable: "w" };
  assert.match(await hintOf(bridge.smartwork("q", () => {}, working)), /^Use smartreplay .* consume/);
});

import assert from "node:assert/strict";
import { smartreply, smartrequest, smartsend, smartsubscribe } from "../../src/mod.ts";
import { direct, envelope, noise, sha256 } from "../support/data.ts";
import { e2e } from "../support/world.ts";

const text = (data) => [["t", data, "text"]];
const said = ({ payloads }) => payloads[0].data;

e2e("a subscription outlasts a bad message, and ends in each of four ways", async (w) => {
  await w.broker();
  const nats_connection = await w.client();
  const errors = [];
  const options = { nats_connection, on_error: (error) => errors.push(error.message) };
  const messages = await smartsubscribe("s.>", options);
  await w.publish("s.a", "plain", envelope([{ ...direct("a", "x"), size: 9 }]));
  await smartsend("s.b", text("last"), { ...options, headers: { A: "1" } });
  const got = [];
  for await (const message of messages) if (got.push([said(message), message.headers]) === 2) break;
  assert.deepEqual(got, [["plain", {}], ["last", { A: "1" }]]);
  assert.match(errors.join("|"), /^skipped a message on "s.a": payload "a"[^|]*$/);

  await smartsubscribe("s", options).close();
  const cancel = new AbortController();
  const ways = [
    [{}, (subscription) => subscription.close()],
    [{ signal: cancel.signal }, () => cancel.abort()],
    [{}, () => (assert.equal(nats_connection.protocol.subscriptions.size(), 1), nats_connection.close())],
  ];
  for (const [more, end] of ways) {
    const subscription = smartsubscribe("s", { ...options, ...more });
    const all = Array.fromAsync(subscription);
    await end(await subscription);
    assert.deepEqual(await all, []);
  }
});

e2e("what does not fit max_pending is reported, and a refusal is thrown", async (w) => {
  await w.broker({
    authorization: { users: [{ user: "u", password: "p", permissions: { subscribe: { deny: ["no"] } } }] },
  });
  const nats_connection = await w.client({ user: "u", pass: "p" });
  const errors = [];
  const messages = await smartsubscribe("s", {
    nats_connection,
    maxPending: 1,
    onError: (e) => errors.push(e),
  });
  for (const word of ["a", "b", "c"]) await smartsend("s", text(word), { nats_connection });
  assert.equal(said((await messages.next()).value), "a");
  assert.match(errors[0].message, /lost 2 messages.*max_pending/);
  await messages.close();
  await assert.rejects(Array.fromAsync(smartsubscribe("no", { nats_connection })), /permission refused/);
});

e2e("requests and replies cross between the library and the commands", async (w) => {
  const { broker: broker_url } = await w.serve();
  const errors = [];
  const options = { broker_url, fileserver_url: "nats-obj://b", on_error: (error) => errors.push(error) };
  const service = await smartreply("lib", (request) => {
    if (said(request) === "fail") throw new Error("out of paper");
    return said(request) === "wrong" ? "not a list" : request.payloads;
  }, { ...options, headers: { By: "lib" } });
  w.defer(() => service.close());

  const big = noise(2_000_000);
  const answer = await smartrequest("lib", [["b", big, "binary"]], {
    ...options,
    msgId: "m",
    correlationId: "c",
  });
  assert.deepEqual(
    [
      sha256(said(answer)),
      answer.payloads[0].transport,
      answer.reply_to_msg_id,
      answer.correlation_id,
      answer.headers,
    ],
    [sha256(big), "link", "m", "c", { By: "lib" }],
  );
  await assert.rejects(smartrequest("lib", text("fail"), options), {
    kind: "handler",
    message: /500.*out of paper/,
  });
  await assert.rejects(smartrequest("lib", text("wrong"), options), /payloads must be an array/);
  assert.equal(errors[0].cause.message, "out of paper");
  const client = await w.client();
  assert.equal((await client.request("lib", "plain")).string(), "plain");
  const broken = await client.request("lib", JSON.stringify(envelope([{ ...direct("a", "x"), size: 9 }])));
  assert.deepEqual([broken.headers.get("Nats-Service-Error-Code"), broken.json().msg_purpose], [
    "400",
    "NACK",
  ]);
  await w.run("request lib fail", { code: 8, said: /out of paper/ });

  await w.listen("reply cli pong");
  assert.equal(said(await smartrequest("cli", [], options)), "pong");
  await assert.rejects(smartrequest("nobody", [], options), { kind: "no-responders", hint: /smartreply/ });
  client.subscribe("mute");
  await client.flush();
  await assert.rejects(smartrequest("mute", [], { nats_connection: client, timeout: 20 }), {
    kind: "timeout",
  });
  const signal = AbortSignal.timeout(20);
  await assert.rejects(smartrequest("mute", [], { nats_connection: client, signal }), {
    name: "TimeoutError",
  });
});

e2e("a responder works on several requests at once, and finishes them when it is closed", async (w) => {
  await w.broker();
  const broker_url = w.env.NATS_URL;
  const gate = Promise.withResolvers();
  let started = 0;
  const handler = async (request) => (started++, await gate.promise, request.payloads);
  const service = await smartreply("s", handler, { broker_url, concurrency: 2 });
  const answers = ["a", "b"].map((word) => smartrequest("s", text(word), { broker_url, reply_to: "shared" }));
  await w.until(() => started === 2, "both requests");
  const closing = service.close();
  gate.resolve();
  assert.deepEqual((await Promise.all(answers)).map(said), ["a", "b"]);
  await closing;
  assert.equal(await service.closed, undefined);
  await assert.rejects(smartrequest("s", [], { broker_url }), { kind: "no-responders" });
});

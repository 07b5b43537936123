import assert from "node:assert/strict";
import { headers } from "nats-transport";
import { direct, envelope, link, noise, PNG, sha256 } from "../support/data.ts";
import { e2e } from "../support/world.ts";

async function respond(w, subject, answer) {
  const client = await w.client();
  client.subscribe(subject, { callback: (_, msg) => void answer(msg, client) });
  await client.flush();
}

e2e("a responder that only publishes to reply_to, and echoes no id, answers request", async (w) => {
  await w.serve();
  await w.run("stream add S s");
  await respond(
    w,
    "s",
    (msg, client) => client.publish(msg.json().reply_to, JSON.stringify(envelope([direct("a", "pong")]))),
  );
  assert.equal((await w.run("request s ping --format raw")).stdout, "pong");
  assert.equal((await w.run("request s ping --format raw --reply-to /chat/replies")).stdout, "pong");
});

e2e(
  "reply answers reply_to, the NATS reply subject, or both, once each and in the request's dialect",
  async (w) => {
    await w.serve();
    const reply = await w.listen("reply s pong --purpose ACK --count 4");
    const client = await w.client();
    const answers = [];
    client.subscribe("to.*", { callback: (_, msg) => answers.push([msg.subject, msg.json()]) });
    client.publish(
      "s",
      JSON.stringify({ correlationId: "c", msgId: "m", sendTo: "s", replyTo: "to.a", senderName: "old" }),
    );
    client.publish("s", JSON.stringify(envelope([], { reply_to: "to.b" })), { reply: "to.b" });
    client.publish("s", JSON.stringify(envelope([], { reply_to: "to.c" })), { reply: "to.d" });
    assert.equal((await client.request("s", "plain", { timeout: 30_000 })).string(), "pong");
    assert.equal((await reply.exits()).json.length, 4);
    assert.deepEqual(answers.map(([subject]) => subject), ["to.a", "to.b", "to.c", "to.d"]);
    const { correlationId, replyToMsgId, msgPurpose, receiverName, payloads } = answers[0][1];
    assert.deepEqual([correlationId, replyToMsgId, msgPurpose, receiverName, payloads[0].type], [
      "c",
      "m",
      "ACK",
      "old",
      "text",
    ]);
    assert.equal(answers[1][1].payloads[0].payload_type, "text");
  },
);

e2e("a 20 MB request gets a 20 MB reply, by echo, by command and from a pipe", async (w) => {
  await w.serve();
  const bytes = noise(20_000_000);
  w.file("big", bytes);
  for (const [how, stdin] of [["--echo"], ["--exec cat"], ["--name answer", bytes]]) {
    const reply = await w.listen(`reply s --count 2 --format raw ${how}`, { stdin });
    for (const _ of [1, 2]) {
      assert.equal(
        sha256((await w.run("request s -f big --one-shot --format raw --timeout 60")).bytes),
        sha256(bytes),
      );
    }
    assert.equal((await reply.exits()).bytes.length, 2 * bytes.length);
  }
});

e2e("--exec answers with its stdout, then its files", async (w) => {
  await w.serve();
  w.file("pic.png", PNG);
  await w.listen([
    "reply",
    "s",
    "--type",
    "dictionary",
    "--exec",
    'echo "{\\"got\\": $(wc -c)}"; cp pic.png "$NATSBRIDGE_REPLY_DIR"',
  ]);
  const [{ payloads, correlation_id, reply_to_msg_id }] =
    (await w.run("request s four --correlation-id c --msg-id m")).json;
  assert.deepEqual(payloads.map((p) => [p.dataname, p.payload_type, p.data]), [["message", "dictionary", {
    got: 4,
  }], ["pic.png", "image", PNG.toString("base64")]]);
  assert.deepEqual([correlation_id, reply_to_msg_id], ["c", "m"]);
  await w.until(() => w.list("tmp").length === 0);
});

e2e("no responders, a timeout and a failure are exits 5, 4 and 8", async (w) => {
  await w.serve();
  await w.run("request nobody hi", { code: 5, said: /no responders on "nobody"/ });
  await respond(w, "silent", () => {});
  await w.run("request silent hi --timeout 1s", { code: 4, said: /within --timeout 1s/ });
  await respond(
    w,
    "nack",
    (msg) => msg.respond(JSON.stringify(envelope([direct("why", "too hot")], { msg_purpose: "NACK" }))),
  );
  await w.run("request nack hi", { code: 8, said: /too hot/ });
  await respond(w, "micro", (msg) => {
    const error = headers();
    error.set("Nats-Service-Error", "broken");
    error.set("Nats-Service-Error-Code", "503");
    msg.respond("", { headers: error });
  });
  await w.run("request micro hi", { code: 8, said: /503.*broken/ });
});

e2e("a failure is answered with a NACK, and the responder goes on", async (w) => {
  await w.serve();
  const reply = await w.listen(["reply", "s", "--exec", "grep good", "--count", "5"]);
  const [nack] = (await w.run("request s bad", { code: 8, said: /status 1/ })).json;
  assert.deepEqual([nack.msg_purpose, nack.headers["Nats-Service-Error-Code"]], ["NACK", "500"]);
  assert.equal((await w.run("request s bad --format raw", { code: 8 })).stdout, "");
  const client = await w.client();
  for (
    const payload of [
      { ...direct("a", "x"), size: 9 },
      link("a", `${w.env.NATSBRIDGE_STORE}/file/a/b/c`, "x"),
    ]
  ) {
    const answer = await client.request("s", JSON.stringify(envelope([payload])), { timeout: 30_000 });
    assert.match(answer.headers.get("Nats-Service-Error"), /size mismatch|expired/);
  }
  assert.equal((await w.run("request s good --plain --format raw")).stdout, "good\n");
  await reply.exits(8);
});

e2e("one member of a queue group answers, and --replies gathers from several groups", async (w) => {
  await w.serve();
  for (const flags of ["a", "a", "b --queue other"]) await w.listen(`reply s ${flags}`);
  assert.deepEqual((await w.run("request s hi --replies 2 --format lines")).lines.sort(), ["a", "b"]);
  assert.deepEqual((await w.run("request s hi --replies 0 --timeout 2s --format lines")).lines.sort(), [
    "a",
    "b",
  ]);
  await w.run("request s hi --replies 3 --timeout 2s", { code: 4, said: /only 2 of 3 answers/ });
});

e2e("the timeout starts after the upload", async (w) => {
  await w.serve();
  await w.listen("reply s ok --no-fetch");
  const request = w.start("request s --timeout 2s --format raw", { stdin: "open" });
  const start = Date.now();
  while (Date.now() - start < 2500) await request.write(noise(2_000_000));
  await request.end();
  assert.equal((await request.exits()).stdout, "ok");
});

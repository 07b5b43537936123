// Requests that name one subject for their answers.
import assert from "node:assert/strict";
import { direct, envelope } from "../support/data.ts";
import { e2e } from "../support/world.ts";

/** A responder that answers only when the test does. */
async function heldRequests(w) {
  const client = await w.client();
  const requests = [];
  client.subscribe("s", { callback: (_, msg) => requests.push(msg.json()) });
  await client.flush();
  const answer = (payload, fields) => client.publish("answers", JSON.stringify(envelope([payload], fields)));
  return { requests, answer };
}

e2e("requests that share --reply-to each take only their own answer", async (w) => {
  await w.broker();
  const { requests, answer } = await heldRequests(w);
  const ask = (id) => w.start(`request s hi --msg-id ${id} --reply-to answers --format raw --timeout 60`);
  const slow = ask("slow");
  const fast = ask("fast");
  await w.until(() => requests.length === 2);
  answer({ ...direct("a", "damaged"), size: 1 }, { reply_to_msg_id: "third" });
  answer(direct("a", "no"), { reply_to_msg_id: "third", msg_purpose: "NACK" });
  answer(direct("a", "for fast"), { reply_to_msg_id: "fast" });
  assert.equal((await fast.exits()).stdout, "for fast");
  answer(direct("a", "for slow"), { reply_to_msg_id: "slow" });
  assert.equal((await slow.exits()).stdout, "for slow");
  assert.equal(slow.stderr + fast.stderr, "");
});

e2e("an answer on a shared subject that names no request is taken, with a warning", async (w) => {
  await w.broker();
  const { requests, answer } = await heldRequests(w);
  const request = w.start("request s hi --reply-to answers --format raw --timeout 60");
  await w.until(() => requests.length === 1);
  answer(direct("a", "pong"));
  assert.equal((await request.exits(0, /names no request/)).stdout, "pong");
});

e2e("a request is not its own answer", async (w) => {
  await w.broker();
  const { stdout } = await w.run("request s hi --reply-to s --timeout 1s", { code: 4 });
  assert.equal(stdout, "");
});

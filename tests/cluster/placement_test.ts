// For minutes after a node has died, the cluster still picks it for one new consumer in three, and then never answers.
import assert from "node:assert/strict";
import { startRelay } from "../support/relay.ts";
import { e2e } from "../support/world.ts";

e2e("a reader outlasts eight consumers in a row that a dead node was to make", async (w) => {
  const { broker } = await w.serve();
  await w.run("stream add S s");
  await w.run("pub s --lines -J", { stdin: "a\nb\n" });
  let unanswered = 0;
  const misdirect = (direction, chunk) => {
    const request = direction === "up" ? chunk.indexOf("CONSUMER.CREATE.") : -1;
    if (request < 0 || unanswered === 8) return;
    chunk.write("_OTHER", chunk.indexOf("_INBOX", request));
    unanswered++;
  };
  const relay = await startRelay(w, broker, { watch: misdirect });
  const { stdout } = await w.run(`replay s --format lines --timeout 2s -s ${relay.url}`, {
    said: /still trying/,
  });
  assert.equal(stdout, "a\nb\n");
  assert.equal(unanswered, 8);
});

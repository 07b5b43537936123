import assert from "node:assert/strict";
import { smartsubscribe } from "../../../src/mod.ts";
import { e2e } from "../../support/world.ts";

e2e("a leading wildcard gives a stored message once, and no system traffic", async (w) => {
  await w.broker();
  const run = await w.listen(["sub", ">", "--count", "2", "--exec", 'echo "$NATSBRIDGE_SUBJECT"']);
  const both = await w.listen("sub *.> lab.a --count 2 --format lines");
  const member = await w.listen("sub > --queue q --count 2 --format lines");
  const named = await w.listen("sub > natsbridge.tunnel.> --count 3 --format lines");
  const library = await smartsubscribe(">", { broker_url: w.env.NATS_URL });
  w.defer(() => library.close());
  await w.run("stream add S lab.a");
  await w.run("pub lab.a first -J");
  await Promise.all([w.run("replay lab.a"), w.run("replay lab.a --durable d")]);
  await w.publish("natsbridge.tunnel.t.open.0000000000000000", "frame");
  await w.publish("lab.end", "last");
  assert.deepEqual((await run.exits()).lines, ["lab.a", "lab.end"]);
  assert.deepEqual((await both.exits()).lines, ["first", "last"]);
  assert.deepEqual((await member.exits()).lines, ["first", "last"]);
  assert.deepEqual((await named.exits()).lines, ["first", "frame", "last"]);
  for (const text of ["first", "last"]) assert.equal((await library.next()).value.payloads[0].data, text);
});

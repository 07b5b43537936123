// What `serve` must do when its broker fails to write, on any release of the broker.
import assert from "node:assert/strict";
import { noise } from "./data.ts";
import { BIN, exists } from "./world.ts";

export const health = async (store) => {
  const response = await fetch(`${store}/health`);
  await response.body.cancel();
  return response.status;
};

/** Starts `serve` after these lines of bash, with a stream that holds "before". */
export async function serveWithStream(w, setup = "") {
  const command = `${setup}\nexec "$0" serve --port 0 --http-port 0 --data data --ready-file ready`;
  const serve = w.spawn("bash", ["-c", command, BIN]);
  await serve.until(() => exists(w.path("ready")));
  const { broker, store } = JSON.parse(w.text("ready"));
  Object.assign(w.env, { NATS_URL: broker, NATSBRIDGE_STORE: store });
  await w.run("stream add S s");
  await w.run("pub s -J", { stdin: "before" });
  return Object.assign(serve, { store });
}

/** Publishes until the broker cannot write, and gives how many messages it acknowledged. */
export async function publishUntilFailure(w) {
  const client = await w.client({ reconnect: false });
  for (let stored = 0; stored < 100; stored++) {
    const answer = await client.request("s", noise(500_000), { timeout: 700 }).then(
      (m) => m.json(),
      () => ({}),
    );
    if (!answer.seq) return stored;
  }
  assert.fail("every message was stored");
}

/** Checks that the broker is back, with its first message and the `stored` ones after it. */
export async function checkRecovered(w, serve, stored) {
  await serve.until(() => /has been restarted/.test(serve.stderr));
  assert.equal(await health(serve.store), 200);
  await w.run("pub s -J", { stdin: "after" });
  const { streams } = await w.jetstream();
  assert.ok((await streams.info("S")).state.messages >= stored + 2);
  assert.deepEqual((await w.run("replay s --count 1 --format lines")).lines, ["before"]);
  assert.deepEqual((await w.run("replay s --last 1 --format lines")).lines, ["after"]);
}

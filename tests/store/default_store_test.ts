import assert from "node:assert/strict";
import { claimPort } from "../support/brokers.ts";
import { e2e, exists, ROOT } from "../support/world.ts";

const DEFAULT = "localhost:8080";

/** Gives what starts natsbridge with no store named. Its requests for the default address go to `port` instead. */
function withDefaultAt(w, port) {
  const preload = w.file(
    "preload.js",
    `const { fetch } = globalThis;
    globalThis.fetch = (url, init) => fetch(String(url).replace("//${DEFAULT}/", "//127.0.0.1:${port}/"), init);`,
  );
  const flags = ["--quiet", "--allow-all", `--deny-net=${DEFAULT}`, "--config", `${ROOT}/deno.json`];
  const deno = ["run", ...flags, "--preload", preload, `${ROOT}/src/main.ts`];
  return (line) => w.spawn(Deno.execPath(), [...deno, ...line.split(" ")], { env: { NATSBRIDGE_STORE: "" } });
}

e2e(
  "with no store named, Plik on port 8080 is used if it answers, and otherwise the Object Store",
  async (w) => {
    await w.broker();
    const port = claimPort(w);
    const start = withDefaultAt(w, port);
    const sub = await start("sub s --count 2 --ready-file ready").until(() => exists(w.path("ready")));
    await start("pub s one --threshold 0").exits(0, /no file server answers.*nats-obj:\/\/natsbridge/);
    await w.serve("--no-broker", "--http-port", String(port));
    assert.equal((await start("pub s two --threshold 0").exits()).stderr, "");
    const got = (await sub.exits()).json.map(({ payloads: [{ url, data }] }) => [new URL(url).host, data]);
    assert.deepEqual(got, [["natsbridge", "one"], [DEFAULT, "two"]]);
  },
);

// Only a tunnel may need foreign calls. Deno cannot allow one library alone without also closing /proc and /dev.
import assert from "node:assert/strict";
import { bundleCommand } from "../.scripts/bundle.ts";
import { RUN_FLAGS } from "../.scripts/launcher.ts";
import { noise, sha256 } from "./support/data.ts";
import { e2e, exists } from "./support/world.ts";

e2e("the main commands work with --deny-ffi", async (w) => {
  await bundleCommand(w.path("lib"));
  const start = (line, ...more) =>
    w.spawn(Deno.execPath(), [...RUN_FLAGS, "--deny-ffi", "lib/main.js", ...line.split(" "), ...more]);
  const listen = (line, ready) => start(line, "--ready-file", ready).until(() => exists(w.path(ready)));
  const run = async (line) => {
    const { stdout, stderr } = await start(line).exits();
    assert.doesNotMatch(stderr, /ffi|allow-all/i);
    return stdout;
  };

  await listen("serve --port 0 --http-port 0 --data data", "serving");
  const { broker, store } = JSON.parse(w.text("serving"));
  Object.assign(w.env, { NATS_URL: broker, NATSBRIDGE_STORE: store });
  await run("stream add S text file table");

  await run("pub text hello -J");
  assert.equal(await run("replay text --exec cat"), "hello");

  const big = noise(3_000_000);
  w.file("big", big);
  const sub = await listen("sub file --count 1 --out inbox", "subscribed");
  await run("pub file --file big");
  assert.equal((await sub.exits()).json[0].payloads[0].transport, "link");
  assert.equal(sha256(w.read("inbox/big")), sha256(big));

  const csv = "id,name\n1,Zoë\n";
  w.file("run.csv", csv);
  await run("pub table -J --table run.csv");
  assert.equal(await run("replay table --format raw --table-format csv"), csv);
});

// `serve` on a disk that really fills. Mounting one takes root on Linux.
import assert from "node:assert/strict";
import { NEW_BROKER } from "../../.scripts/new_broker.ts";
import { checkRecovered, health, publishUntilFailure, serveWithStream } from "../support/full_disk.ts";
import { e2e, LINUX_ONLY } from "../support/world.ts";

const rootOnly = { ignore: Deno.build.os !== "linux" || Deno.uid() !== 0 };

for (const [name, program] of [["the usual broker", ""], ["the newest broker", NEW_BROKER]]) {
  e2e(`on a full disk serve is unhealthy until space is freed, with ${name}`, async (w) => {
    await w.shell("mkdir data && mount -t tmpfs -o size=32m tmpfs data");
    w.defer(() => new Deno.Command("umount", { args: [w.path("data")] }).output());
    w.env.NATSBRIDGE_NATS_SERVER = program;
    const serve = await serveWithStream(w);
    await w.shell("cat /dev/zero > data/filler", { code: 1 });
    const stored = await publishUntilFailure(w);
    await w.until(
      () => /ritical write error.*no space left/.test(serve.stderr),
      "the broker's error",
      20_000,
    );
    await w.run("pub s -J --timeout 1s --max-retries 0", { stdin: "refused", code: [3, 4] });
    assert.equal(await health(serve.store), 503);
    Deno.removeSync(w.path("data/filler"));
    await checkRecovered(w, serve, stored);
  }, rootOnly);

  e2e(`serve exits when restarts do not help, with ${name}`, async (w) => {
    w.env.NATSBRIDGE_NATS_SERVER = program;
    const serve = await serveWithStream(w, "trap '' XFSZ; ulimit -f 2048");
    for (let restarts = 1; restarts <= 3; restarts++) {
      await publishUntilFailure(w);
      await serve.until(() => serve.stderr.match(/has been restarted/g)?.length === restarts);
    }
    await publishUntilFailure(w);
    await serve.exits(3, /cannot store messages after 3 restarts.*file too large/);
  }, LINUX_ONLY);
}

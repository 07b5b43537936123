// Release 0912ff9 as the client and as the server, and `zstd` as the reader.
import assert from "node:assert/strict";
import { releasedCommand } from "../../.scripts/released.ts";
import { noise, numbers, sha256 } from "../support/data.ts";
import { BIN, e2e, exists } from "../support/world.ts";

e2e("this build and the release exchange large payloads, through either one's serve", async (w) => {
  const released = await releasedCommand("0912ff9");
  const bytes = noise(30e6);
  for (const server of [released, BIN]) {
    const ready = w.unique("ready");
    const flags = `serve --no-broker --http-port 0 --data ${w.unique("data")} --ready-file ${ready}`;
    await w.spawn(server, flags.split(" ")).until(() => exists(w.path(ready)));
    w.env.NATSBRIDGE_STORE = JSON.parse(w.text(ready)).store;
    for (const [sender, receiver] of [[BIN, released], [released, BIN]]) {
      const { stdout } = await w.spawn(sender, ["pub", "s", "--no-publish"], { stdin: bytes }).exits();
      const received = await w.spawn(receiver, ["decode", "--format", "raw"], { stdin: stdout }).exits();
      assert.equal(sha256(received.bytes), sha256(bytes));
    }
  }
  w.file("app.log", numbers(3e6));
  await w.shell(`natsbridge pub s --no-publish --compress --file app.log | ${released} decode --out out`);
  await w.shell("zstd -dc out/app.log.zst | cmp - app.log");
});

e2e(
  "release 1a0de60 answers a request for a stream in one piece, and reads a NACK that has output",
  async (w) => {
    const released = await releasedCommand("1a0de60");
    await w.serve();
    const old = w.spawn(released, "reply old --exec cat --count 1 --ready-file ready".split(" "));
    await old.until(() => exists(w.path("ready")));
    assert.equal((await w.run("request old hello --stream --timeout 60s")).stdout, "hello");
    await old.exits();

    const reply = await w.listen(["reply", "new", "--exec", "grep good || ! echo log", "--count", "2"]);
    const ask = (word) => w.spawn(released, ["request", "new", word, "--timeout", "60s"]);
    assert.equal((await ask("good").exits()).json[0].payloads[0].data, "good\n");
    assert.equal((await ask("bad").exits(8, /status 1/)).json[0].payloads[1].data, "log\n");
    await reply.exits(8);
  },
);

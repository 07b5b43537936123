// The edges of docs/reliability.md's table of what exit 0 means.
import assert from "node:assert/strict";
import { e2e } from "../support/world.ts";

e2e("a worker's exit 0 says nothing of an earlier run's dead letters", async (w) => {
  await w.serve();
  await w.run("stream add JOBS jobs");
  await w.run("pub jobs one -J");
  await w.run(["replay", "jobs", "--durable", "d", "--exec", "exit 65"], { code: 8 });
  await w.run("replay jobs --durable d --exec true");
  assert.equal(JSON.parse((await w.run("durable ls JOBS")).stdout).failed, 1);
});

e2e("a signal before a folder's changes are sent is not exit 0, and the next run sends them", async (w) => {
  await w.serve();
  await w.run("stream add LAB lab");
  w.file("files/a.txt", "a");
  const sender = w.start("pub lab --changes files --state state --settle 10m");
  await sender.until(() => w.list(".").some((name) => name.startsWith("state")));
  await sender.kill("SIGTERM").exits(143);
  await w.run("pub lab --changes files --state state --settle 0");
  assert.equal((await w.run("replay lab --format raw")).stdout, "a");
});

e2e("a closed stdout fails a mirror, and the next run completes the copy", async (w) => {
  await w.serve();
  await w.run("stream add LAB lab");
  const names = Array.from({ length: 30 }, (_, n) => `${n + 10}.txt`);
  for (const name of names) w.file(`files/${name}`, name);
  await w.run("pub lab --changes files --state state --settle 0");
  const mirror = "replay lab --durable d --ack-wait 1s --out copy --mirror";
  const closed = w.start(mirror, { hold: true });
  await closed.closeStdout();
  await closed.exits(1, /more may be left to save/);
  await w.run(mirror);
  assert.deepEqual(w.list("copy"), names);
});

e2e("a closed stdout fails a replay that has messages left to forward", async (w) => {
  await w.serve();
  await w.run("stream add A a");
  await w.run("stream add B b");
  await w.run("pub a --lines -J", { stdin: "line\n".repeat(3000) });
  const closed = w.start("replay a --to b --format json", { hold: true });
  await closed.closeStdout();
  await closed.exits(1, /more may be left to forward\n.*\/dev\/null/);
  await w.run("stream purge B --force");
  await w.shell("natsbridge replay a --to b --format json >/dev/null");
  assert.equal((await w.run("replay b --format wire")).lines.length, 3000);
});

// The end of the answer reaches stdout's reader while stdin is still open.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { receive, send, target } from "../../support/tunnel.ts";
import { BIN, e2e, LINUX_ONLY } from "../../support/world.ts";

/** Exposes a target that answers and closes its half first. Gives what it then receives. */
async function answerFirst(w) {
  await w.broker();
  const { address, served } = target(w, async (socket) => {
    await send(socket, "answer");
    await socket.closeWrite();
    return (await receive(socket)).text;
  });
  await w.listen(`tunnel expose t ${address}`);
  return served;
}

e2e("a pipe on stdout ends before stdin does", async (w) => {
  const served = await answerFirst(w);
  await w.shell("mkfifo in; natsbridge tunnel connect t < in | { exec 3> in; cat > got; echo late >&3; }");
  assert.deepEqual([w.text("got"), await served[0]], ["answer", "late\n"]);
}, LINUX_ONLY);

e2e("a pipe that a later command shares stays open, and blocking", async (w) => {
  await answerFirst(w);
  const flags = "grep flags /proc/self/fdinfo/1";
  const { stdout } = await w.shell(`{ ${flags}; natsbridge tunnel connect t; echo; ${flags}; } | cat`);
  const [before, answer, after] = stdout.split("\n");
  assert.deepEqual([answer, after], ["answer", before]);
}, LINUX_ONLY);

e2e("one socket as both stdin and stdout is half closed", async (w) => {
  const served = await answerFirst(w);
  const server = createServer({ pauseOnConnect: true }).listen(w.path("socket"));
  w.defer(() => server.close());
  await once(server, "listening");
  const ours = connect({ path: w.path("socket"), allowHalfOpen: true });
  const [theirs] = await once(server, "connection");
  const child = spawn(BIN, ["tunnel", "connect", "t"], { env: w.env, stdio: [theirs, theirs, "inherit"] });
  w.defer(() => child.kill());
  w.defer(() => theirs.destroy());
  const exited = once(child, "exit");
  let answer = "";
  ours.on("data", (bytes) => answer += bytes);
  await once(ours, "end");
  ours.end("late");
  assert.deepEqual([answer, (await exited)[0], await served[0]], ["answer", 0, "late"]);
}, LINUX_ONLY);

import assert from "node:assert/strict";
import { connect } from "node:net";
import { noise } from "../support/data.ts";
import { dial, playedEnd, receive, send, target, tunnel } from "../support/tunnel.ts";
import { e2e, LINUX_ONLY } from "../support/world.ts";

const SENT = noise(200_000);

for (const victim of ["broker", "exposer", "connector"]) {
  e2e(`a killed ${victim} resets both sides of a connection, with no wrong byte`, async (w) => {
    const broker = await w.broker();
    const { address, served } = target(w, (socket) => socket);
    const ends = await tunnel(w, address);
    const sockets = [await dial(w, ends.connector), await w.until(() => served[0])];
    await Promise.all(sockets.map((socket) => send(socket, SENT)));
    const firsts = await Promise.all(sockets.map((socket) => receive(socket, 100_000)));
    ({ broker, ...ends })[victim].kill();
    for (const [index, socket] of sockets.entries()) {
      const { bytes, ending } = await receive(socket);
      assert.equal(ending, "ConnectionReset");
      assert.ok(firsts[index].bytes.equals(SENT.subarray(0, 100_000)));
      assert.ok(bytes.equals(SENT.subarray(100_000, 100_000 + bytes.length)));
    }
  }, victim === "broker" ? {} : LINUX_ONLY);
}

e2e("an application's own reset reaches the other side as one", async (w) => {
  await w.broker();
  const { address, served } = target(w, receive);
  const { connector } = await tunnel(w, address);
  const client = connect(Number(connector.ready.split(":")[1]), "127.0.0.1");
  await w.until(() => served.length > 0);
  client.write("half", () => client.resetAndDestroy());
  assert.equal((await served[0]).ending, "ConnectionReset");
  await connector.until(() => /lost the client: connection reset by peer/.test(connector.stderr));
});

e2e("a signal resets what is still open, and fails a connection on stdin", async (w) => {
  await w.broker();
  const { address, served } = target(w, (socket) => send(socket, "hello").then(() => receive(socket)));
  const exposer = await w.listen(`tunnel expose t ${address}`);
  const start = () => w.start("tunnel connect t", { stdin: "open" });
  const [first, second] = [start(), start()];
  for (const piped of [first, second]) await piped.until(() => piped.stdout === "hello");
  await first.kill("SIGTERM").exits(143);
  await exposer.kill("SIGINT").until(() => /reset the connection: "stopped by SIGTERM/.test(exposer.stderr));
  await exposer.kill("SIGTERM").exits();
  await second.exits(6, /reset the connection: "stopped by SIG/);
  for (const { ending } of await Promise.all(served)) assert.equal(ending, "ConnectionReset");
});

e2e("a lost frame resets the connection, and nothing behind it is written", async (w) => {
  await w.broker();
  const [peer, connector] = await Promise.all([
    playedEnd(w, "expose"),
    w.listen("tunnel connect t --listen 0"),
  ]);
  const cases = [
    ["data", 3, /frame was lost/],
    ["end", 3, /frame was lost/],
    // The sign of life that follows a last frame.
    ["credit", 3, /frame was lost/],
    ["data", 1, /frame was lost/],
    ["done", 2, /out of turn/],
  ];
  for (const [type, seq, said] of cases) {
    peer.frames.length = 0;
    const [socket, open] = [await dial(w, connector), await peer.next("open")];
    peer.send(open, "accept", 0);
    peer.send(open, "data", 1, "one");
    peer.send(open, type, seq, type === "data" ? "three" : "");
    const { text, ending } = await receive(socket);
    assert.deepEqual([text, ending], ["one", "ConnectionReset"]);
    assert.match((await peer.next("reset", open.id)).body.toString(), said);
  }

  // Without the last frame of all, nobody knows that the target got everything.
  peer.frames.length = 0;
  const [piped, open] = [w.start("tunnel connect t", { stdin: "x" }), await peer.next("open")];
  peer.send(open, "accept", 0);
  peer.send(open, "end", 1);
  await Promise.all([peer.next("end", open.id), peer.next("done", open.id)]);
  await peer.client.close();
  await piped.exits(6, /the other end has gone/);
});

e2e("an exposer cuts off a peer that ignores the window, and answers only under its prefix", async (w) => {
  await w.broker();
  const { address, served } = target(w, receive);
  const [peer, watcher, subjects] = [await playedEnd(w, "connect"), await w.client(), new Set()];
  watcher.subscribe(">", { callback: (_, { subject }) => subjects.add(subject.split(".", 3).join(".")) });
  await watcher.flush();
  await w.listen(`tunnel expose t ${address}`);
  const [id, newer] = ["1".repeat(16), "2".repeat(16)];
  peer.client.publish(`natsbridge.tunnel.t.open.${id}`, "not a frame", { reply: "elsewhere" });
  peer.send({ id: newer }, "open", 0, [2, 0, 16, 0, 0], { reply: "elsewhere" });
  assert.match((await peer.next("reset", newer)).body.toString(), /different versions/);
  peer.send({ id }, "open", 0, undefined, { reply: "elsewhere" });
  const accept = await peer.next("accept");
  await w.until(() => served.length > 0);
  peer.send(accept, "data", 1, noise(accept.credit + 1));
  assert.match((await peer.next("reset", id)).body.toString(), /more was sent than the window allows/);
  const { text, ending } = await served[0];
  assert.deepEqual([text, ending, served.length], ["", "ConnectionReset", 1]);
  await watcher.flush();
  assert.deepEqual([...subjects], ["natsbridge.tunnel.t"]);
});

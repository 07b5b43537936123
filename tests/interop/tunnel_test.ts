import assert from "node:assert/strict";
import { claimPort } from "../support/brokers.ts";
import { noise, sha256 } from "../support/data.ts";
import { dial, echo, exchange, hashOf, pour, receive, send, target, tunnel } from "../support/tunnel.ts";
import { e2e, ROOT } from "../support/world.ts";

e2e("redis-cli talks to Redis through a tunnel, as the manual shows", async (w) => {
  await w.broker();
  const [far, near] = [claimPort(w), claimPort(w)].map(String);
  const redis = w.spawn("redis-server", ["--bind", "127.0.0.1", "--port", far, "--save", ""]);
  await redis.until(() => redis.stdout.includes("Ready to accept"));
  const [expose, connect, ping] = /```sh\n([^]*?)```/.exec(Deno.readTextFileSync(`${ROOT}/docs/tunnel.md`))[1]
    .replace(/\b63(79|80)\b/g, (port) => port === "6379" ? far : near)
    .replace(/^natsbridge | &.*/gm, "").split("\n");
  await Promise.all([w.listen(expose), w.listen(connect)]);
  assert.equal((await w.shell(ping)).stdout, "PONG\n");
  const value = noise(5_000_000);
  await w.shell(`redis-cli -p ${near} -x set k`, { stdin: value });
  for (const port of [near, far]) {
    assert.equal(sha256((await w.shell(`redis-cli -p ${port} get k`)).bytes.subarray(0, -1)), sha256(value));
  }
  assert.equal((await w.run("tunnel connect redis", { stdin: "STRLEN k\r\n" })).stdout, ":5000000\r\n");
});

/** Resolves once `count` has stood still for fifty polls. */
function stalled(w, count) {
  let [last, polls] = [0, 0];
  return w.until(() => {
    [polls, last] = [count() === last ? polls + 1 : 0, count()];
    return last > 0 && polls >= 50;
  });
}

e2e("1 GiB arrives through a tunnel with the same hash, though the reader stalls", async (w) => {
  await w.broker();
  const progress = { sent: 0 };
  const { address, served } = target(w, (socket) => pour(socket, 1024, progress));
  const socket = await dial(w, (await tunnel(w, address)).connector);
  await stalled(w, () => progress.sent);
  assert.ok(progress.sent < 100, `${progress.sent} MiB were taken for a reader that took none`);
  assert.equal(await hashOf(socket), await served[0]);
});

e2e("100 stalled connections make no slow consumer of a frozen end, and hold up no other", async (w) => {
  const broker = await w.broker({ http: "127.0.0.1:-1" });
  const flood = noise(20_000_000);
  const { address, served } = target(w, (socket) => served.length < 100 ? send(socket, flood) : echo(socket));
  const { connector } = await tunnel(w, address, "--timeout", "20s");
  const sockets = await Promise.all(Array.from({ length: 100 }, () => dial(w, connector)));
  await w.until(() => served.length === 100);
  await connector.freeze();
  let [bytes, calm] = [0, 0];
  await w.until(async () => {
    const { in_bytes } = await broker.ask("varz");
    [calm, bytes] = [in_bytes - bytes < 65_536 ? calm + 1 : 0, in_bytes];
    return calm >= 30;
  });
  connector.kill("SIGCONT");
  const sent = noise(3_000_000);
  assert.equal(sha256((await exchange(await dial(w, connector), sent)).bytes), sha256(sent));
  assert.equal(sha256((await receive(sockets[7], flood.length)).bytes), sha256(flood));
  assert.equal((await broker.ask("varz")).slow_consumers, 0);
  assert.doesNotMatch(connector.stderr, /error/);
});

e2e("an idle connection outlasts the silence that resets one to a frozen peer", async (w) => {
  await w.broker();
  const { address } = target(w, echo);
  const { connector } = await tunnel(w, address, "--timeout", "2s");
  const idle = await dial(w, connector);
  await send(idle, "before");
  assert.equal((await receive(idle, 6)).text, "before");
  const frozen = await w.listen(`tunnel expose other ${address}`);
  const piped = w.start("tunnel connect other --timeout 2500ms", { stdin: "open" });
  await piped.write("x");
  await piped.until(() => piped.stdout === "x");
  await frozen.freeze();
  await w.run("tunnel connect other --timeout 1s", {
    code: 4,
    said: /no answer from anybody who exposes other/,
  });
  await piped.exits(4, /the other end was silent/);
  assert.equal((await exchange(idle, "after")).text, "after");
});

e2e("a tunnel's ends outlast a restart of the cluster, which resets their connections", async (w) => {
  const brokers = await w.cluster();
  w.env.NATS_URL = brokers[0].url;
  const ends = await tunnel(w, target(w, echo).address);
  const [socket, sent] = [await dial(w, ends.connector), noise(100_000)];
  const [{ bytes }] = await Promise.all([receive(socket, sent.length), send(socket, sent)]);
  assert.ok(bytes.equals(sent), ends.connector.stderr);
  await Promise.all(brokers.map(({ kill }) => kill()));
  assert.equal((await receive(socket)).ending, "ConnectionReset");
  await brokers[1].start();
  for (const end of Object.values(ends)) await end.until(() => /reconnected/.test(end.stderr));
  await w.until(() =>
    dial(w, ends.connector).then((again) => exchange(again, "again")).then(
      ({ text }) => text === "again",
      () => false,
    )
  );
});

// The tunnel's throughput beside `nats bench`, the round trip that it adds, and its memory under stalled readers.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { noise } from "../support/data.ts";
import { dial, echo, hashOf, pour, send, target, tunnel } from "../support/tunnel.ts";
import { compare, launch, median, monitoredBroker, peakOf, report, timed } from "./harness.ts";

const BLOCK = noise(2 ** 20);
const peaksOf = (ends) => Object.values(ends).map(({ child }) => peakOf(child.pid));
const stop = (ends) => Promise.all(Object.values(ends).map((end) => end.kill().child.status));

async function repeat(socket, mebibytes) {
  for (let count = 0; count < mebibytes; count++) await send(socket, BLOCK);
  socket.close();
}

export async function tunnelThroughput(w) {
  const broker = await monitoredBroker(w);
  const ours = async () => {
    const ends = await tunnel(w, target(w, (socket) => repeat(socket, 1024)).address);
    const start = performance.now();
    const socket = await dial(w, ends.connector);
    const buffer = new Uint8Array(2 ** 20);
    let bytes = 0;
    for (let size; (size = await socket.read(buffer)) !== null;) bytes += size;
    const result = { seconds: (performance.now() - start) / 1000, peak: Math.max(...peaksOf(ends)) };
    assert.equal(bytes, 2 ** 30);
    await stop(ends);
    return result;
  };
  const theirs = async () => {
    const flags = "s --msgs 16384 --size 65536 --no-progress";
    const sub = launch(w, `$NATS bench sub ${flags}`);
    await w.until(async () => (await broker.ask("subsz?subs=1&test=s")).subscriptions_list?.length);
    const start = performance.now();
    const peaks = (await Promise.all([timed(w, `$NATS bench pub ${flags}`), sub.done])).map(({ peak }) =>
      peak
    );
    return { seconds: (performance.now() - start) / 1000, peak: Math.max(...peaks) };
  };
  await compare("1 GiB through a tunnel, against nats bench pub and sub in 64 KiB messages", ours, theirs);
}

export async function tunnelRoundTrip(w) {
  await w.broker();
  const { address } = target(w, echo);
  const { connector } = await tunnel(w, address);
  const trip = async (to) => {
    const socket = await dial(w, to);
    const byte = new Uint8Array(1);
    const times = [];
    for (let count = 0; count < 3000; count++) {
      const start = performance.now();
      await socket.write(byte);
      await socket.read(byte);
      times.push(performance.now() - start);
    }
    return median(times);
  };
  const direct = await trip({ ready: address });
  const through = await trip(connector);
  const [added, ...each] = [through - direct, through, direct].map((ms) => `${ms.toFixed(2)} ms`);
  report(`a tunnel adds ${added} to a round trip: median ${each[0]}, and ${each[1]} without it`, {
    "round trip through a tunnel": { seconds: through / 1000 },
  });
}

export async function tunnelMemory(w) {
  await w.broker();
  const start = performance.now();
  const finish = async (what, ends) => {
    const peaks = peaksOf(ends);
    const seconds = (performance.now() - start) / 1000;
    report(`${what}: expose ${peaks[0].toFixed(0)} MB, connect ${peaks[1].toFixed(0)} MB`, {
      [`${what}, expose`]: { seconds, peak: peaks[0] },
      [`${what}, connect`]: { seconds, peak: peaks[1] },
    });
    await stop(ends);
    return Math.max(...peaks);
  };
  const { address, served } = target(w, (socket) => pour(socket, 1024));
  const one = await tunnel(w, address);
  const socket = await dial(w, one.connector);
  await sleep(5000);
  assert.equal(await hashOf(socket), await served[0]);
  assert.ok(await finish("1 GiB through a tunnel to a reader that stalls", one) < 150);

  const many = await tunnel(w, target(w, (socket) => repeat(socket, 1024)).address);
  for (let count = 0; count < 100; count++) await dial(w, many.connector);
  await sleep(8000);
  await finish("100 stalled connections", many);
}

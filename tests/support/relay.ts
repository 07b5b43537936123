// A TCP relay that stands for distance, or for a bad line.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

/** Bytes that may be on their way in one direction of one connection. */
const IN_FLIGHT = 1_000_000;

/** Gives the time at which bytes have passed a link of this rate, after those before them. */
function link(bytesPerSecond) {
  let freeAt = 0;
  return (bytes) => freeAt = Math.max(freeAt, performance.now()) + bytes / bytesPerSecond * 1000;
}

function carry(from, to, { delay, openAt, own, shared, seen }) {
  let inFlight = 0;
  let delivered = Promise.resolve();
  const later = (time, action) => {
    delivered = delivered.then(async () => {
      const left = time - performance.now();
      if (left > 0) await sleep(left);
      await action();
    });
  };
  from.on("data", (chunk) => {
    const held = seen(chunk);
    inFlight += chunk.length;
    if (inFlight > IN_FLIGHT) from.pause();
    later(Math.max(openAt, own(chunk.length), shared(chunk.length)) + delay, async () => {
      await held;
      if (!to.destroyed && !to.write(chunk)) await new Promise((go) => to.write("", go));
      inFlight -= chunk.length;
      if (inFlight <= IN_FLIGHT) from.resume();
    });
  });
  from.on("end", () => later(performance.now() + delay, () => to.end()));
  from.on("error", () => to.destroy());
  from.on("close", () => later(performance.now() + delay, () => to.destroySoon()));
}

/**
 * Relays to the port of `target`, and gives its `url` there. A connection takes a `roundTrip` to open, and has `each`
 * bytes a second each way, of `total` for all. `cutAfter` gives the bytes after which a new connection is cut, and
 * `watch(direction, chunk)` sees all that passes, and can hold a chunk back by giving a promise.
 */
export async function startRelay(w, target, options = {}) {
  const { roundTrip = 0, each = Infinity, total = Infinity, cutAfter = () => Infinity, watch } = options;
  const url = new URL(target);
  const port = Number(url.port);
  const relay = { cuts: 0, bytes: 0 };
  const shared = { up: link(total), down: link(total) };
  const sockets = new Set();
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (near) => {
    const far = connect({ host: "127.0.0.1", port, allowHalfOpen: true, noDelay: true });
    const now = performance.now();
    let left = cutAfter();
    for (const [direction, from, to] of [["up", near, far], ["down", far, near]]) {
      const seen = (chunk) => {
        const held = watch?.(direction, chunk);
        relay.bytes += chunk.length;
        left -= chunk.length;
        if (left >= 0 || near.destroyed) return held;
        relay.cuts++;
        near.destroy();
        far.destroy();
      };
      sockets.add(from.on("close", () => sockets.delete(from)));
      const openAt = now + roundTrip;
      carry(from, to, { delay: roundTrip / 2, openAt, own: link(each), shared: shared[direction], seen });
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  w.defer(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  url.port = server.address().port;
  return Object.assign(relay, { url: url.href.replace(/\/$/, "") });
}

// Streamed answers from far away: the first byte beside a plain answer, and a large answer beside a tunnel.
import assert from "node:assert/strict";
import { smartrequest, smartrequest_stream } from "../../src/mod.ts";
import { startRelay } from "../support/relay.ts";
import { send, target } from "../support/tunnel.ts";
import { compare, DISTANCE, median, report, timed } from "./harness.ts";

/** Starts a broker, which commands reach directly, and gives its distant address. */
async function farBroker(w) {
  return (await startRelay(w, (await w.broker()).url, DISTANCE)).url;
}

export async function answerFirstByte(w) {
  const far = await farBroker(w);
  const distant = await w.client({ servers: far });
  await w.listen(["reply", "near", "--exec", "printf a"]);
  await w.listen(["reply", "far", "--exec", "printf a", "--server", far]);
  await firstByte("requester", "near", distant, distant);
  await firstByte("responder", "far", await w.client(), distant);
}

/** `farEnd` names the end that is far from the broker. `distant` is any connection from there. */
async function firstByte(farEnd, subject, nats_connection, distant) {
  const times = { trip: [], plain: [], streamed: [] };
  const measure = async (name, step) => {
    const start = performance.now();
    await step();
    times[name].push(performance.now() - start);
  };
  for (let round = 0; round < 31; round++) {
    await measure("trip", () => distant.flush());
    await measure("plain", () => smartrequest(subject, [], { nats_connection }));
    const stream = smartrequest_stream(subject, [], { nats_connection });
    await measure("streamed", () => stream[Symbol.asyncIterator]().next());
    await stream.answer();
  }
  const [trip, plain, streamed] = Object.values(times).map(median);
  report(
    `with a far ${farEnd}, a stream's first byte comes ${
      ((streamed - plain) / trip).toFixed(2)
    } round trips after a plain answer` +
      ` | streamed ${streamed.toFixed(1)} ms | plain ${plain.toFixed(1)} ms | round trip ${
        trip.toFixed(1)
      } ms`,
    { [`first byte of a stream, with a far ${farEnd}`]: { seconds: streamed / 1000 } },
  );
}

export async function answerThroughput(w) {
  const far = await farBroker(w);
  const size = 100e6;
  await w.listen(["reply", "s", "--exec", `head -c ${size} /dev/zero`]);
  const { address } = target(w, async (socket) => {
    await send(socket, new Uint8Array(size));
    socket.close();
  });
  await w.listen(["tunnel", "expose", "t", address]);
  const fetching = (command) => async () => {
    const result = await timed(w, `$NB ${command} --server ${far} > out`);
    assert.equal(Deno.statSync(w.path("out")).size, size);
    return result;
  };
  await compare(
    "100 MB streamed from far away",
    fetching("request s go --stream"),
    fetching("tunnel connect t"),
    "tunnel",
  );
}

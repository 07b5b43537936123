// Streamed answers from far away: the first byte beside a plain answer, and a large answer beside a tunnel.
import assert from "node:assert/strict";
import { smartrequest, smartrequest_stream } from "../../src/mod.ts";
import { startRelay } from "../support/relay.ts";
import { send, target } from "../support/tunnel.ts";
import { compare, DISTANCE, median, report, timed } from "./harness.ts";

/** Starts a broker, which responders reach directly. Gives its distant address, for requesters. */
async function farBroker(w) {
  return (await startRelay(w, (await w.broker()).url, DISTANCE)).url;
}

export async function answerFirstByte(w) {
  const far = await farBroker(w);
  await w.listen(["reply", "s", "--exec", "printf a"]);
  const nats_connection = await w.client({ servers: far });
  const times = { trip: [], plain: [], streamed: [] };
  const measure = async (name, step) => {
    const start = performance.now();
    await step();
    times[name].push(performance.now() - start);
  };
  for (let round = 0; round < 31; round++) {
    await measure("trip", () => nats_connection.flush());
    await measure("plain", () => smartrequest("s", [], { nats_connection }));
    const stream = smartrequest_stream("s", [], { nats_connection });
    await measure("streamed", () => stream[Symbol.asyncIterator]().next());
    await stream.answer();
  }
  const [trip, plain, streamed] = Object.values(times).map(median);
  report(
    `a streamed answer's first byte comes ${
      ((streamed - plain) / trip).toFixed(2)
    } round trips after a plain answer` +
      ` | streamed ${streamed.toFixed(1)} ms | plain ${plain.toFixed(1)} ms | round trip ${
        trip.toFixed(1)
      } ms`,
    { "first byte of a streamed answer": { seconds: streamed / 1000 } },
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

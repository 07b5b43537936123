// Starting up, round trips, and the codec alone.
import assert from "node:assert/strict";
import { pack } from "../../src/core/sending/pack.ts";
import { unpack } from "../../src/core/unpack.ts";
import { EMPTY } from "../../src/common/bytes.ts";
import { SILENT } from "../../src/common/reporter.ts";
import { direct, envelope, noise } from "../support/data.ts";
import { ROOT } from "../support/world.ts";
import { BASELINE, launch, median, monitoredBroker, report } from "./harness.ts";

export async function startup(w) {
  const broker = await monitoredBroker(w);
  const commands = [
    [Deno.execPath(), "run", "--no-config", w.file("empty.js", "")],
    [w.bin, "pub", "s", "hello"],
  ];
  if (!BASELINE) commands.push([`${ROOT}/.cache/go/nats`, "pub", "s", "hello"]);
  const rounds = Array.from({ length: 61 }, () =>
    commands.map(([program, ...args]) => {
      const start = performance.now();
      assert.ok(new Deno.Command(program, { args, env: w.env, cwd: w.dir }).outputSync().success);
      return performance.now() - start;
    }));
  assert.equal((await broker.ask("varz")).in_msgs, (commands.length - 1) * rounds.length);
  const [empty, ours, theirs] = commands.map((_, index) =>
    median(rounds.map((round) => round[index])).toFixed(1)
  );
  report(
    `one pub: ${
      median(rounds.map(([a, b]) => b / a)).toFixed(2)
    }x an empty script | ours ${ours} ms | empty ${empty} ms | nats pub ${theirs} ms`,
    { "one pub": { seconds: ours / 1000 } },
  );
}

export async function roundtrip(w) {
  await w.broker();
  const client = await w.client();
  const request = JSON.stringify(envelope([direct("a", "x".repeat(100))]));
  for (const [index, responder] of (BASELINE ? ["$NB"] : ["$NB", "$NATS"]).entries()) {
    const { process, done } = launch(w, `${responder} reply s${index} --echo > /dev/null 2>&1`);
    done.catch(() => {});
    await w.until(() => client.request(`s${index}`, request).catch(() => false));
    const times = [];
    for (let n = 0; n < 12_000; n++) {
      const start = performance.now();
      const answer = await client.request(`s${index}`, request);
      if (n >= 2000) times.push(performance.now() - start);
      assert.equal(answer.json().payloads[0].size, 100);
    }
    process.kill();
    times.sort((a, b) => a - b);
    report(
      `round trip to ${index ? "nats " : ""}reply --echo: median ${
        times[5000].toFixed(2)
      } ms, 99th percentile ${times[9900].toFixed(2)} ms`,
      { "round trip to reply --echo": { seconds: times[5000] / 1000 } },
    );
  }
}

export async function codec() {
  for (const size of [100, 10_000, 700_000]) {
    const draft = {
      subject: "s",
      fields: {},
      dialect: "snake",
      payloads: [{ dataname: "a", type: "text", source: noise(size).map((byte) => 97 + byte % 26) }],
    };
    const encode = () => pack(draft, { threshold: 1e6, maxBytes: 1 << 20, reporter: SILENT });
    const message = { subject: "s", reply: "", header: EMPTY, data: (await encode()).data };
    const micros = async (step) => {
      let count = 0;
      for (const end = performance.now() + 1000; performance.now() < end; count++) await step();
      return (1e6 / count).toFixed(1);
    };
    assert.equal(unpack(message).payloads[0].bytes.length, size);
    console.log(
      `codec, ${size} bytes: encode ${await micros(encode)} µs, decode ${await micros(() =>
        unpack(message)
      )} µs`,
    );
  }
}

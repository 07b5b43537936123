import assert from "node:assert/strict";
import { condaProgram } from "../../.scripts/conda.ts";
import { noise, PNG } from "../support/data.ts";
import { e2e, ROOT } from "../support/world.ts";

e2e("payloads go both ways with Julia, direct and linked, in both dialects and with a header", async (w) => {
  const julia = await condaProgram("julia", "1.12.5");
  await w.serve();
  w.file("image", PNG);
  w.file("binary", noise(100_000));
  w.file("table.csv", "id,name\n1,Zoë\n");
  const payloads =
    '--text text=สวัสดี👋 --dict dictionary={"n":[1.5,null]} --table table.csv --file image --file binary';
  const seen = ({ json: [{ payloads }] }) =>
    payloads.map((p) => [p.dataname, p.payload_type, p.transport, p.data]);
  for (
    const [dialect, threshold] of [["snake", "700000"], ["snake", "0"], ["camel", "700000"], ["camel", "0"]]
  ) {
    const flags = [
      "--startup-file=no",
      "--compile=min",
      `${ROOT}/docs/examples/peer.jl`,
      dialect,
      threshold,
    ];
    const peer = w.spawn(julia, flags);
    await peer.until(() => peer.stdout === "ready\n");
    const [sent, back] = await Promise.all(
      ["to", "from"].map((way) => w.listen(`sub ${way}.julia --count 1`)),
    );
    await w.run(
      `pub to.julia ${payloads} --dialect ${dialect} --threshold ${threshold} -H X:y --correlation-id a"é`,
    );
    await peer.exits();
    assert.deepEqual(seen(await back.exits()), seen(await sent.exits()));
    assert.deepEqual([back.json[0].sender_name, back.json[0].correlation_id], ["Julia", 'a"é']);
  }
});

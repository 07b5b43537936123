import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { noise, sha256 } from "../support/data.ts";
import { peer } from "../support/python.ts";
import { e2e } from "../support/world.ts";

const FRAME = Buffer.from(Array.from({ length: 10_240 }, (_, index) => index % 256));

for (const [transport, threshold] of [["direct", "700000"], ["link", "0"]]) {
  e2e(`a MicroPython device sends and receives ${transport} payloads, with default flags`, async (w) => {
    const { broker, store } = await w.serve();
    const sub = await w.listen("sub device.up --count 1");
    const device = w.spawn(peer("micropython"), [
      `${import.meta.dirname}/device.py`,
      broker,
      store,
      threshold,
    ]);
    await device.until(() => sub.status);
    const { json: [{ payloads }] } = await sub.exits(0);
    assert.deepEqual(payloads.map((p) => [p.transport, p.payload_type, p.data]), [
      [transport, "text", "grüße"],
      [transport, "dictionary", { celsius: 21.5, broken: "NaN", range: ["-Infinity", "Infinity"] }],
      [transport, "binary", FRAME.toString("base64")],
    ]);

    const firmware = noise(20_000);
    w.file("firmware", firmware);
    const { json: [answer] } = await w.run(
      `request device.down Zoë --dict set={"n":3} --file firmware --threshold ${threshold} --timeout 60`,
    );
    assert.deepEqual(
      answer.payloads[0].data,
      ["Zoë", { n: 3 }, sha256(firmware)].map((value) => [transport, value]),
    );
    await device.exits();
  });
}

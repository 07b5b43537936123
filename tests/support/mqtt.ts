// A real MQTT client, and what `--retained` must do with its messages on any broker.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import mqtt from "npm:mqtt@5.17.0";
import { direct, envelope } from "./data.ts";

export async function device(w, url, options) {
  const client = mqtt.connect(url, { reconnectPeriod: 0, ...options });
  w.defer(() => client.endAsync(true));
  const heard = [];
  client.on("message", (topic, body) => heard.push(`${topic} ${body}`));
  const { sessionPresent } = await new Promise((resolve, reject) =>
    client.once("connect", resolve).on("error", reject).once("close", () => reject(new Error("closed")))
  );
  const retain = (topic, body) => client.publishAsync(topic, body, { qos: 1, retain: true });
  return Object.assign(client, { heard, sessionPresent, retain });
}

/** The MQTT address of a broker from `w.broker`. */
export const mqttUrl = ({ process }) => /mqtt:\/\/\S+/.exec(process.stderr)[0];

export const MQTT = { mqtt: { host: "127.0.0.1", port: -1 } };

/** What a receiving command printed, as a subject and a first payload to a line. */
export const printed = ({ json }) => json.map(({ subject, payloads }) => `${subject} ${payloads[0].data}`);

/** Checks `sub` and `reply`, with these `flags`, against a device at `url`. */
export async function checkRetained(w, url, { flags = [] } = {}) {
  const sensor = await device(w, url);
  const wrapped = JSON.stringify(envelope([direct("t", "wrapped")]));
  const topics = [
    ["a/x", "old"],
    ["a/gone", "soon"],
    ["a/x", "new"],
    ["a/gone", ""],
    ["b/x", wrapped],
    ["/lead", "slash"],
    ["a//é/", "levels"],
    ["a/v1.2", "dots"],
    ["bin/1", Buffer.from([0xff, 0, 13, 10])],
    ["bin/2", '\ufeff{"msg":"eA=="}\r\n'],
  ];
  for (const [topic, body] of topics) await sensor.retain(topic, body);
  await sensor.publishAsync("a/passing", "not retained", { qos: 1 });

  const kept = ["a.x new", "b.x wrapped", "/.lead slash", "a./.é./ levels", "a.v1//2 dots"];
  const [sub] = await Promise.all([
    w.listen(["sub", "a.>", "*.x", "a.x", "/.*", "--retained", "--count", `${kept.length + 2}`, ...flags]),
    w.listen(["reply", "ask", "--retained", ...flags]),
  ]);
  await sub.until(() => sub.lines.length >= kept.length);
  await sensor.retain("a/x", "newer");
  await sensor.publishAsync("a/y", "live", { qos: 1 });
  assert.deepEqual(printed(await sub.exits()), [...kept, "a.x newer", "a.y live"]);

  const client = await w.client();
  const ask = async (pattern) => (await client.request("ask", pattern, { timeout: 30_000 })).json();
  assert.deepEqual(await ask("bin.*"), [
    { subject: "bin.1", data: "/wANCg==", encoding: "base64" },
    { subject: "bin.2", data: '\ufeff{"msg":"eA=="}\r\n' },
  ]);
  assert.deepEqual(await ask("*.x\n"), [{ subject: "b.x", data: wrapped }, {
    subject: "a.x",
    data: "newer",
  }]);
  assert.deepEqual(await ask("a.gone"), []);
  return { sensor, client };
}

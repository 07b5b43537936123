import assert from "node:assert/strict";
import { OLD_BROKER } from "../../.scripts/old_broker.ts";
import { claimPort, startLeaf } from "../support/brokers.ts";
import { checkRetained, device, MQTT, mqttUrl, printed } from "../support/mqtt.ts";
import { operatorMode } from "../support/operator.ts";
import { e2e, FIXTURES } from "../support/world.ts";

const HOST = "127.0.0.1";
const says = (edge, pattern) => edge.until(() => pattern.test(edge.stderr));

e2e("retained messages on a cluster", async (w) => {
  const [first, , last] = await w.cluster(MQTT);
  w.env.NATS_URL = last.url;
  await checkRetained(w, mqttUrl(first));
});

e2e("a leaf's retained messages, from its hub", async (w) => {
  const { hub, leaf } = await startLeaf(w, { leaf: MQTT });
  w.env.NATS_URL = hub.url;
  await checkRetained(w, mqttUrl(leaf), { flags: ["--js-domain", "leaf"] });
});

e2e("devices with one client id, on a hub and on two edges, leave each other alone", async (w) => {
  const serve = (...flags) => w.serve("--mqtt-port", "0", "--data", w.unique("data"), ...flags);
  const hub = await serve("--leaf-port", "0");
  const servers = [hub, await serve("--upstream", hub.leaf), await serve("--upstream", hub.leaf)];
  for (const edge of servers.slice(1)) await says(edge, /is up/);
  const devices = [];
  for (const { mqtt } of servers) {
    devices.push(await device(w, mqtt, { clientId: "same", clean: false }));
    await devices.at(-1).subscribeAsync("s/#", { qos: 1 });
  }
  for (const [index, one] of devices.entries()) await one.retain(`s/${index}`, "on");
  await w.until(() => devices.every(({ heard }) => heard.length >= 3));
  for (const { connected, heard } of devices) {
    assert.deepEqual([connected, heard.sort()], [true, ["s/0 on", "s/1 on", "s/2 on"]]);
  }
  for (const { stderr } of servers) assert.doesNotMatch(stderr, /permissions|refused/);
});

e2e("a move of the MQTT sessions that was cut short is finished", async (w) => {
  const session = { clientId: "pump", clean: false };
  const edge = await w.serve("--mqtt-port", "0", "--upstream", `${HOST}:${claimPort(w)}`);
  await (await device(w, edge.mqtt, session)).endAsync();
  await (await w.jetstream()).streams.update("$MQTT_sess", { subjects: ["$MQTT.sess.>", "$MQTT.moving"] });
  await edge.kill("SIGTERM").exits();
  assert.ok((await device(w, (await w.serve("--mqtt-port", "0")).mqtt, session)).sessionPresent);
});

e2e("mosquitto_pub reaches a hub that takes only a credentials file", async (w) => {
  const port = claimPort(w);
  const { config, creds } = operatorMode({ leaf: -1 });
  const hub = await w.broker({ ...config, jetstream: false, leafnodes: { host: HOST, port } });
  const join = (file, ...flags) =>
    w.serve("--upstream", `${HOST}:${port}`, "--upstream-creds", file, ...flags);
  await says(await join(w.file("other.creds", operatorMode().creds), "--data", "other"), /is refused \(Auth/);
  const edge = await says(await join(w.file("edge.creds", creds), "--mqtt-port", "0", "-v"), /is up/);
  const publish = (topic, ...flags) =>
    w.spawn("mosquitto_pub", ["-L", `${edge.mqtt}/${topic}`, "-V", "311", "-q", "1", ...flags]).exits();

  await publish("site/door", "-r", "-m", "shut");
  await publish("site/gone", "-r", "-m", "soon");
  await publish("site/gone", "-r", "-n");
  Object.assign(w.env, { NATS_URL: hub.url, NATS_CREDS: "edge.creds" });
  const sub = await w.listen(`sub site.> --retained --js-domain ${edge.domain} --count 2`);
  await publish("site/celsius", "-m", "21");
  assert.deepEqual(printed(await sub.exits()), ["site.door shut", "site.celsius 21"]);
  assert.doesNotMatch(edge.stderr + edge.ready, /eyJ|\bSU[A-Z2-7]{50}/);
});

e2e("an edge joins over TLS or WebSocket, and tls:// never goes in the clear", async (w) => {
  const [secure, plain, ws] = [claimPort(w), claimPort(w), claimPort(w)];
  const tls = { cert_file: `${FIXTURES}/tls/server.pem`, key_file: `${FIXTURES}/tls/server.key` };
  await w.broker({ leafnodes: { host: HOST, port: secure, tls } });
  await w.broker({
    leafnodes: { host: HOST, port: plain },
    websocket: { host: HOST, port: ws, no_tls: true },
  }, {
    program: OLD_BROKER,
  });
  const join = (url) => w.serve("--upstream", url, "--data", w.unique("data"));
  await says(await join(`tls://${HOST}:${secure}`), /is refused .*SSL_CERT_FILE/);
  await says(await join(`tls://${HOST}:${plain}`), /is refused .*TLS/i);
  w.env.SSL_CERT_FILE = `${FIXTURES}/tls/ca.pem`;
  const edges = [await join(`tls://${HOST}:${secure}`), await join(`ws://${HOST}:${ws}`)];
  for (const edge of edges) await says(edge, /is up/);
});

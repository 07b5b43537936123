import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { claimPort } from "../../support/brokers.ts";
import { device, printed } from "../../support/mqtt.ts";
import { e2e, FIXTURES } from "../../support/world.ts";

const says = (edge, pattern) => edge.until(() => pattern.test(edge.stderr));
const stop = (edge) => edge.kill("SIGTERM").exits();

e2e("edges start before their hub, and their devices reach its clients", async (w) => {
  const port = claimPort(w);
  const upstream = `nats://edge:${encodeURIComponent("s3cret/,@")}@127.0.0.1:${port}`;
  const other = await w.serve("--upstream", upstream, "--data", "other");
  const edge = await w.serve("--upstream", upstream, "--mqtt-port", "0");
  assert.notEqual(edge.domain, other.domain);
  await says(edge, /link to nats:\/\/127\.0\.0\.1:\d+ is down \(connection refused\)/);
  await says(edge, new RegExp(`domain ${edge.domain}`));
  const sensor = await device(w, edge.mqtt);
  await sensor.retain("site/door", "shut");
  await w.listen("reply site1.retained --retained");

  const authorization = { user: "edge", password: "s3cret/,@" };
  const hub = await w.broker({ leafnodes: { host: "127.0.0.1", port, authorization } });
  await Promise.all([says(edge, /is up/), says(other, /is up/)]);
  const sub = await w.listen(`sub site.> --retained --js-domain ${edge.domain} --count 2`);
  await sensor.publishAsync("site/celsius", "21", { qos: 1 });
  assert.deepEqual(printed(await sub.exits()), ["site.door shut", "site.celsius 21"]);
  const answer = await (await w.client()).request("site1.retained", "site.>", { timeout: 30_000 });
  assert.deepEqual(answer.json(), [{ subject: "site.door", data: "shut" }]);
  assert.doesNotMatch(hub.process.stderr, /duplicate/i);

  await hub.kill();
  await says(edge, /is up[^]*is down/);
  const visible = Deno.build.os === "linux" ? Deno.readTextFileSync(`/proc/${edge.child.pid}/cmdline`) : "";
  assert.doesNotMatch(edge.stderr + edge.ready + visible, /s3cret/);
});

e2e("a refused link is told with its cause, and without the login", async (w) => {
  const hub = await w.serve("--leaf-port", "0", "--token", "right");
  const join = (url) => w.serve("--upstream", url, "--data", w.unique("data"), "--verbose");
  const cases = [
    [hub.leaf, /is refused \(Authorization Violation\).*Check the login/],
    [hub.leaf.replace("//", "//edge:s3cret@"), /is refused \(Authorization Violation\)/],
    [hub.broker, /is refused .*port for clients/],
    [hub.leaf.replace("//", "//edge:right@"), /is up/],
  ];
  await Promise.all(cases.map(async ([url, said]) => {
    assert.doesNotMatch((await says(await join(url), said)).stderr, /s3cret|right/);
  }));
  const broken = await w.run("serve --upstream nats://me:12/s3cret@127.0.0.1:1 -- true", { code: 2 });
  assert.doesNotMatch(broken.stderr, /s3cret/);
  await w.run("serve --upstream 127.0.0.1:1 --upstream-creds none -- true", { code: 2, said: /file none/ });
});

e2e(
  "a data folder keeps its streams, sessions and retained messages as --upstream comes and goes",
  async (w) => {
    cpSync(`${FIXTURES}/release-0.1.0/data`, w.path("data"), { recursive: true });
    const joined = ["--upstream", `127.0.0.1:${claimPort(w)}`];
    const session = { clientId: "pump", clean: false };
    const domains = [];
    for (const [round, flags] of [[], joined, [], joined].entries()) {
      const edge = await w.serve("--mqtt-port", "0", ...flags);
      domains.push(edge.domain);
      const pump = await device(w, edge.mqtt, session);
      assert.equal(pump.sessionPresent, round > 0);
      if (round === 0) {
        await pump.subscribeAsync("orders", { qos: 1 });
        await pump.retain("state", "on");
      } else await w.until(() => pump.heard.includes(`orders ${round - 1}`));
      await pump.endAsync();
      await (await device(w, edge.mqtt)).publishAsync("orders", `${round}`, { qos: 1 });
      if (round === 3) {
        assert.deepEqual(printed(await w.run("sub state --retained --count 1")), ["state on"]);
        assert.equal((await w.run("replay jobs.> --count 4")).json[3].payloads[0].data, "in the bucket");
      }
      await stop(edge);
    }
    assert.match(domains[1], /^edge-/);
    assert.deepEqual(domains, [undefined, domains[1], undefined, domains[1]]);
  },
);

e2e(
  "a hub and an edge with buckets of one name keep their objects apart, and can read each other's",
  async (w) => {
    const hub = await w.serve("--leaf-port", "0");
    const edge = await w.listen(`serve --port 0 --http-port 0 --data edge --upstream ${hub.leaf}`);
    await edge.until(() => /is up/.test(edge.stderr));
    const { broker, domain } = JSON.parse(edge.ready);
    w.env.NATSBRIDGE_STORE = "nats-obj://app";
    const names = async (url) => (await w.run(`store ls -s ${url}`)).json.map(({ name }) => name);
    for (
      const [name, url] of [["hub1", hub.broker], ["edge1", broker], ["hub2", hub.broker], ["edge2", broker]]
    ) {
      await w.run(["upload", w.file(name, name), "-s", url]);
    }
    assert.deepEqual([await names(hub.broker), await names(broker)], [["hub1", "hub2"], ["edge1", "edge2"]]);
    const [{ url }] = (await w.run(`store ls --js-domain ${domain}`)).json;
    assert.equal((await w.run(`download ${url} --js-domain ${domain}`)).stdout, "edge1");
    await w.run(`delete ${url} --js-domain ${domain}`);
    assert.deepEqual(await names(broker), ["edge2"]);
    await w.run(`upload hub1 -s ${broker} --js-domain ${domain}`);
    await w.run(`upload hub1 --store nats-obj://far --js-domain ${domain}`, {
      code: 7,
      said: /leaf link carries no uploads/,
    });
  },
);

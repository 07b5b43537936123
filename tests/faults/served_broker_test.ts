// What `serve` says and does when its broker fails, or cannot be started.
import assert from "node:assert/strict";
import { USUAL_BROKER } from "../support/brokers.ts";
import { checkRecovered, health, publishUntilFailure, serveWithStream } from "../support/full_disk.ts";
import { device } from "../support/mqtt.ts";
import { e2e, exists, LINUX_ONLY } from "../support/world.ts";

e2e("a broker that failed to write is reported, unhealthy, and restarted", async (w) => {
  const serve = await serveWithStream(w, "trap '' XFSZ; ulimit -f 2048");
  const [stored] = await Promise.all([
    publishUntilFailure(w),
    w.until(async () => await health(serve.store) === 503, "a 503 from /health", 20_000),
  ]);
  await serve.until(() => /broker: .*ritical write error.*file too large/.test(serve.stderr));
  await checkRecovered(w, serve, stored);
  await serve.kill("SIGTERM").exits();
}, LINUX_ONLY);

e2e("serve says why the broker dropped a device, once", async (w) => {
  const serve = await w.serve("--mqtt-port", "0", "--ws-port", "0", "--token", "s3cret");
  for (let round = 0; round < 2; round++) {
    const sensor = await device(w, serve.mqtt, { clientId: "sensor", username: "u", password: "s3cret" });
    sensor.publish("living room/t", "21");
    await w.until(() => !sensor.connected);
  }
  const { stderr } = await serve.kill("SIGTERM").exits(0, /broker: .*sensor.*cannot hold a space/);
  assert.equal(stderr.match(/^broker: /gm).length, 1, stderr);
});

e2e("a command or a broker that dies of a signal with no name is reported as such", async (w) => {
  await w.run(["serve", "--no-broker", "--", "sh", "-c", "kill -40 $$"], { code: 168 });
  Deno.chmodSync(w.file("broker", "#!/bin/sh\nkill -40 $$\n"), 0o755);
  const env = { NATSBRIDGE_NATS_SERVER: w.path("broker") };
  await w.run("serve -- true", { env, code: 3, said: /the broker stopped: signal 40/ });
}, LINUX_ONLY);

e2e(
  "a start that runs out of descriptors, at whichever step, leaves no configuration and no broker",
  async (w) => {
    const env = { NATSBRIDGE_NATS_SERVER: USUAL_BROKER };
    const isRunning = (text) =>
      [...Deno.readDirSync("/proc")].some(({ name }) => {
        try {
          return Deno.readTextFileSync(`/proc/${name}/cmdline`).includes(text);
        } catch {
          return false;
        }
      });
    const idle = await w.serve("--no-broker");
    const least = [...Deno.readDirSync(`/proc/${idle.child.pid}/fd`)].length;
    await idle.kill("SIGTERM").exits();
    let said = "";
    for (let limit = least + 1; limit < least + 20; limit++) {
      const command = `ulimit -n ${limit}; natsbridge serve --data data --token s3cret -- true`;
      const { status, stderr } = await w.shell(command, { env, code: [0, 1] });
      assert.ok(!exists(w.path("data/nats-server.conf")), stderr);
      assert.ok(!isRunning(w.path("data/nats-server.conf")), stderr);
      said += stderr;
      if (status.success) break;
    }
    assert.match(said, /cannot run \/bin\/sh.*ulimit -n/);
  },
  LINUX_ONLY,
);

e2e("serve says which settings it does not use as given", async (w) => {
  const env = { NATSBRIDGE_SERVE_TOKEN: "t", NATSBRIDGE_UPSTREAM: "nats://127.0.0.1:1" };
  const flags = ["--no-broker", "--no-auth", "--public-url", "", "--max-ttl", "1500ms"];
  await w.run(["serve", ...flags, "--", "true"], {
    env,
    said: /--public-url is empty[^]*SERVE_TOKEN is ignored[^]*UPSTREAM is ignored[^]*rounded up to 2s/,
  });
});

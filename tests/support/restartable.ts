// A `serve` that can be stopped and started on the same ports, and whose broker can be frozen.
import { claimPort, USUAL_BROKER } from "./brokers.ts";

export async function restartableServe(w, ...flags) {
  const ports = ["--port", "--http-port", "--ws-port"].flatMap((flag) => [flag, String(claimPort(w))]);
  Deno.chmodSync(
    w.file("broker.sh", `#!/bin/sh\necho $$ > ${w.path("broker.pid")}\nexec "${USUAL_BROKER}" "$@"\n`),
    0o755,
  );
  w.env.NATSBRIDGE_NATS_SERVER = w.path("broker.sh");
  let serve = await w.serve(...ports, ...flags);
  const signalBroker = (signal) => Deno.kill(Number(w.text("broker.pid")), signal);
  return {
    ws: serve.ws,
    store: serve.store,
    freezeBroker: () => signalBroker("SIGSTOP"),
    thawBroker: () => signalBroker("SIGCONT"),
    stop: () => serve.kill("SIGTERM").exits(),
    start: async () => serve = await w.serve(...ports, ...flags),
  };
}

// More connections at once than a process has descriptors for.
import assert from "node:assert/strict";
import { dial, echo, exchange, target } from "../support/tunnel.ts";
import { BIN, e2e, exists, LINUX_ONLY } from "../support/world.ts";

const LIMIT_NAMED = /Too many open files.*ulimit -n/;

async function startLimited(w, args) {
  const process = w.spawn("bash", ["-c", `ulimit -n 64; exec "$0" ${args} --ready-file ready`, BIN]);
  await process.until(() => exists(w.path("ready")));
  return Object.assign(process, { ready: w.text("ready") });
}

/** Holds 100 connections to `address` until `process` names the limit. */
async function burst(w, process, address) {
  const sockets = await Promise.all(Array.from({ length: 100 }, () => dial(w, { ready: address })));
  await w.until(() => LIMIT_NAMED.test(process.stderr), () => `the limit in: ${process.stderr}`, 20_000);
  for (const socket of sockets) socket.close();
}

const answers = (url) => fetch(url, { signal: AbortSignal.timeout(20_000) }).then((response) => response.ok);
const echoes = (w, connector) =>
  w.until(async () => (await exchange(await dial(w, connector), "hello").catch(() => ({}))).text === "hello");

e2e("the file server says that a burst is too much, and recovers", async (w) => {
  const serve = await startLimited(w, "serve --no-broker --http-port 0 --data data");
  const { store } = JSON.parse(serve.ready);
  await burst(w, serve, store);
  assert.ok(await answers(`${store}/health`));
  await w.run(["upload", "-", "--store", store], { stdin: "after" });
}, LINUX_ONLY);

e2e("the web page says that a burst is too much, and recovers", async (w) => {
  await w.broker();
  const sub = await startLimited(w, "sub s --format web");
  const [url] = await w.until(() => /http:\S+token=\w+/.exec(sub.stdout + sub.stderr));
  await burst(w, sub, new URL(url).host);
  assert.ok(await answers(url));
}, LINUX_ONLY);

e2e("tunnel connect says that a burst is too much, and recovers", async (w) => {
  await w.broker();
  await w.listen(["tunnel", "expose", "t", target(w, echo).address]);
  const connector = await startLimited(w, "tunnel connect t --listen 0");
  const descriptors = () => [...Deno.readDirSync(`/proc/${connector.child.pid}/fd`)].length;
  await echoes(w, connector);
  const before = descriptors();
  await burst(w, connector, connector.ready);
  await echoes(w, connector);
  await connector.until(() => descriptors() <= before + 1);
}, LINUX_ONLY);

e2e("tunnel expose says that a burst is too much, and recovers", async (w) => {
  await w.broker();
  const exposer = await startLimited(w, `tunnel expose t ${target(w, echo).address}`);
  const connector = await w.listen("tunnel connect t --listen 0");
  await burst(w, exposer, connector.ready);
  await echoes(w, connector);
}, LINUX_ONLY);

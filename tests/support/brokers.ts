// Starts any nats-server that a test needs. A `config` is the server's own, as JSON. Each launcher points the
// world's later commands at what it started.
import { join } from "node:path";
import { cachedBroker } from "../../.scripts/broker.ts";
import { until } from "./process.ts";

const HOST = "127.0.0.1";
const PASSWORD = "secret";
const cached = cachedBroker(Deno.build.target);

/** The nats-server that tests start, unless they want another. */
export const USUAL_BROKER = Deno.env.get("NATSBRIDGE_NATS_SERVER") ||
  (cached ? join(cached, "nats-server") : "nats-server");

/**
 * A port that stays this world's while its server is down. It lies below those that the system hands out, and
 * the next one up is held open as the claim that other tests respect.
 */
export function claimPort(w) {
  for (let tries = 1;; tries++) {
    const port = 12_000 + 2 * Math.floor(10_000 * Math.random());
    try {
      const claim = Deno.listen({ hostname: HOST, port: port + 1 });
      w.defer(() => claim.close());
      Deno.listen({ hostname: HOST, port }).close();
      return port;
    } catch (error) {
      if (!(error instanceof Deno.errors.AddrInUse) || tries === 100) throw error;
    }
  }
}

/** An entry of `users`. Each of `publish` and `subscribe` is a list of allowed subjects, or `{ allow, deny }`. */
export const user = (name, permissions) => ({ user: name, password: PASSWORD, permissions });

/** An entry of `accounts`, with these JetStream limits and other settings. */
export const account = (users, limits = "enabled", settings) => ({ users, jetstream: limits, ...settings });

/** The options with which `w.client` and `w.jetstream` connect as a `user`. */
export const as = (name) => ({ user: name, pass: PASSWORD });

/** Makes later commands connect as a `user`. */
export const logIn = (w, name) => Object.assign(w.env, { NATS_USER: name, NATS_PASSWORD: PASSWORD });

/** One server. `config.jetstream` needs no `store_dir`. `program` is another nats-server than the usual one. */
export async function startBroker(w, config = {}, { program } = {}) {
  const name = w.unique("broker");
  const { jetstream = {} } = config;
  const settings = {
    server_name: name,
    host: HOST,
    port: claimPort(w),
    ...config,
    jetstream: typeof jetstream === "object" ? { store_dir: w.path(name), ...jetstream } : jetstream,
  };
  program ??= USUAL_BROKER;
  const write = (changes) =>
    w.file(`${name}.conf`, JSON.stringify(Object.assign(settings, changes), null, 1));
  const broker = {
    name: settings.server_name,
    start: async (changes) => {
      const process = broker.process = w.spawn(program, ["-c", write(changes)]);
      w.defer(() => process.kill());
      await process.until(() => process.stderr.includes("Server is ready"));
      settings.port = broker.port = Number(/client connections on .*:(\d+)/.exec(process.stderr)[1]);
      broker.url = `nats://${HOST}:${broker.port}`;
    },
    reload: async (changes) => {
      const { process } = broker;
      const from = process.stderr.length;
      write(changes);
      await process.kill("SIGHUP").until(() =>
        process.stderr.includes("Reloaded server configuration", from)
      );
    },
    kill: () => broker.process.kill().child.status,
    restart: () => broker.kill().then(() => broker.start()),
    freeze: () => broker.process.freeze(),
    thaw: () => broker.process.kill("SIGCONT"),
    /** A page of the monitor, such as `jsz`. The config needs `http`, which clusters, hubs and leaves have. */
    ask: async (page) => {
      const [address] = /(?<=http monitor on )\S+/.exec(broker.process.stderr);
      return (await fetch(`http://${address}/${page}`)).json();
    },
  };
  await broker.start();
  w.env.NATS_URL = broker.url;
  return broker;
}

/** Whether a failed JetStream request may succeed once an election is over. */
const isPassing = ({ code }) => typeof code !== "number" || code === 10005 || code === 10008;

/** Repeats a JetStream request for as long as the cluster has nobody to answer it. */
export async function patiently(request) {
  let last;
  const attempt = () =>
    request().then((value) => ({ value }), (error) => {
      if (!isPassing(last = error)) throw error;
    });
  return (await until(attempt, () => `${request}, which last said ${last}`)).value;
}

/**
 * Three servers, once they can place a stream on all three. `config` may be a function of the node's index.
 * Where the config asks for one, `login` is that of a user who may make streams, as in `as("admin")`.
 */
export async function startCluster(w, config = {}, { login, ...options } = {}) {
  const ports = [claimPort(w), claimPort(w), claimPort(w)];
  const routes = ports.map((port) => `nats://${HOST}:${port}`);
  const brokers = await Promise.all(ports.map((port, index) => {
    const own = typeof config === "function" ? config(index) : config;
    const cluster = { name: "c", host: HOST, port, routes, ...own.cluster };
    return startBroker(w, { http: `${HOST}:-1`, ...own, cluster }, options);
  }));
  w.env.NATS_URL = brokers.map(({ url }) => url).join();
  const { streams } = await w.jetstream(login);
  // An account's limits may refuse the probe, but only a cluster that has formed can say so.
  const probe = { name: "PROBE", num_replicas: 3, max_bytes: 1024 };
  const refused = (error) => isPassing(error) && Promise.reject(error);
  if (await patiently(() => streams.add(probe)).catch(refused)) {
    await patiently(() => streams.delete("PROBE")).catch(refused);
  }
  return brokers;
}

/** The node that leads a stream or consumer, once the other two are up to date. `info` asks for its state. */
export async function leaderOf(brokers, info) {
  // A node that has just started may answer by itself, and then lists no replicas.
  const settled = ({ cluster }) =>
    cluster?.replicas?.filter(({ current, offline }) => current && !offline).length === 2 && cluster.leader;
  let last;
  const ask = () => info().then((answer) => settled(last = answer), (error) => void (last = `${error}`));
  const leader = await until(ask, () => `a leader in ${info}, which last said ${JSON.stringify(last)}`);
  return brokers.find(({ name }) => name === leader);
}

/** Makes a node the leader of a stream, or of one of its consumers. */
export async function moveLeader({ nc, streams, consumers }, brokers, node, stream, consumer) {
  const info = () => consumer ? consumers.info(stream, consumer) : streams.info(stream);
  const subject = consumer
    ? `CONSUMER.LEADER.STEPDOWN.${stream}.${consumer}`
    : `STREAM.LEADER.STEPDOWN.${stream}`;
  const body = JSON.stringify({ placement: { preferred: node.name } });
  await until(async () => {
    if (await leaderOf(brokers, info) === node) return true;
    await nc.request(`$JS.API.${subject}`, body).catch(() => {});
  }, `${node.name} to lead ${consumer ?? stream}`);
}

/**
 * A hub and a leaf, with the JetStream domains `hub` and `leaf`, once they are linked. Later commands connect
 * to the leaf. `remote` adds to the leaf's entry for the hub, and `login` is the hub's user for it.
 */
export async function startLeaf(w, { hub = {}, leaf = {}, remote, login } = {}, options) {
  const port = claimPort(w);
  const node = (domain, config, leafnodes) => {
    const jetstream = config.jetstream !== false && { domain, ...config.jetstream };
    return startBroker(w, { http: `${HOST}:-1`, leafnodes, ...config, jetstream }, options);
  };
  const url = `nats://${login ? `${login.user}:${login.pass}@` : ""}${HOST}:${port}`;
  const both = {
    hub: await node("hub", hub, { host: HOST, port }),
    leaf: await node("leaf", leaf, { remotes: [{ url, ...remote }] }),
  };
  for (const broker of Object.values(both)) {
    await until(async () => (await broker.ask("leafz")).leafs?.[0]?.subscriptions > 0, "the leaf's link");
  }
  return both;
}

// What one test owns: a folder, an environment, and the servers and commands that it starts.
import assert from "node:assert/strict";
import { dirname, join, resolve } from "node:path";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "nats-transport";
import { startBroker, startCluster } from "./brokers.ts";
import { Process, until } from "./process.ts";

export const ROOT = dirname(dirname(import.meta.dirname));
export const FIXTURES = join(ROOT, "fixtures");
export const BIN = resolve(Deno.env.get("NATSBRIDGE_BIN") || join(ROOT, "dist", "natsbridge"));

/** The options of a test of what only Linux does, or that reads /proc or uses GNU's tools. */
export const LINUX_ONLY = { ignore: Deno.build.os !== "linux" };

export function exists(path) {
  try {
    return Boolean(Deno.lstatSync(path));
  } catch {
    return false;
  }
}

/** A loopback port on which nothing listens. */
export function freePort() {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

export function isAlive(pid) {
  try {
    Deno.kill(Number(pid), "SIGCONT");
    return Deno.build.os !== "linux" || !/\) Z /.test(Deno.readTextFileSync(`/proc/${pid}/stat`));
  } catch {
    return false;
  }
}

export class World {
  dir = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "nbtest-" }));
  #cleanups = [];
  #serial = 0;
  until = until;
  /** The command under test. */
  bin = BIN;

  constructor() {
    Deno.mkdirSync(this.path("tmp"));
    const inherited = Object.entries(Deno.env.toObject()).filter(([name]) =>
      !/^(NATS_|NATSBRIDGE_(?!NATS|CACHE_DIR)|AWS_)/.test(name)
    );
    // Until a test starts servers, all addresses lead nowhere, so that no default is ever contacted.
    this.env = {
      ...Object.fromEntries(inherited),
      PATH: Deno.env.get("PATH"),
      XDG_CONFIG_HOME: this.path("config"),
      XDG_DATA_HOME: this.path("share"),
      XDG_STATE_HOME: this.path("state-home"),
      TMPDIR: this.path("tmp"),
      AWS_EC2_METADATA_DISABLED: "true",
      AWS_CONFIG_FILE: this.path("aws/config"),
      AWS_SHARED_CREDENTIALS_FILE: this.path("aws/credentials"),
      AWS_ENDPOINT_URL: "http://127.0.0.1:1",
      // A sync at each write would only slow the tests that are not about it.
      NATSBRIDGE_SYNC_INTERVAL: "2m",
      NATS_URL: "nats://127.0.0.1:1",
      NATSBRIDGE_STORE: `http://127.0.0.1:${freePort()}`,
    };
  }

  defer(cleanup) {
    this.#cleanups.push(cleanup);
  }

  async close() {
    for (const cleanup of this.#cleanups.reverse()) await cleanup();
    // A child of one of the test's processes may be writing its last file.
    const remove = () => Deno.remove(this.dir, { recursive: true }).then(() => true, () => false);
    await until(remove, `the removal of ${this.dir}`);
  }

  /** A name that this world has not used yet. */
  unique(prefix) {
    return `${prefix}-${this.#serial++}`;
  }

  path(...parts) {
    return join(this.dir, ...parts);
  }

  /** Writes a file, and gives its path. */
  file(name, content) {
    Deno.mkdirSync(dirname(this.path(name)), { recursive: true });
    Deno.writeFileSync(
      this.path(name),
      typeof content === "string" ? new TextEncoder().encode(content) : content,
    );
    return this.path(name);
  }

  read(name) {
    return Deno.readFileSync(resolve(this.dir, name));
  }

  text(name) {
    return exists(resolve(this.dir, name)) ? Deno.readTextFileSync(resolve(this.dir, name)) : "";
  }

  list(name) {
    return [...Deno.readDirSync(this.path(name))].map((entry) => entry.name).sort();
  }

  spawn(program, args, { env, ...options } = {}) {
    const process = new Process(program, args, {
      cwd: this.dir,
      clearEnv: true,
      env: { ...this.env, ...env },
      ...options,
    });
    this.defer(async () => {
      if (Deno.build.os !== "windows") process.kill("SIGCONT");
      process.kill("SIGTERM");
      await until(() => process.status, "", 8000).catch(() => process.kill().child.status);
    });
    return process;
  }

  /** Starts natsbridge. `args` is a list, or a string that is split at spaces. */
  start(args, options) {
    return this.spawn(this.bin, typeof args === "string" ? args.split(" ") : args, options);
  }

  /** Runs natsbridge to its end. `code` and `said` are what is expected of it. */
  run(args, { code, said, ...options } = {}) {
    return this.start(args, options).exits(code, said);
  }

  /** A PATH on which `natsbridge` is the command under test. */
  pathWithCommand() {
    Deno.mkdirSync(this.path("bin"), { recursive: true });
    if (!exists(this.path("bin/natsbridge"))) Deno.symlinkSync(this.bin, this.path("bin/natsbridge"));
    return `${this.path("bin")}:${this.env.PATH}`;
  }

  /** Runs a line of bash in which `natsbridge` is the command under test. */
  shell(line, { code, said, ...options } = {}) {
    const env = { PATH: this.pathWithCommand(), ...options.env };
    return this.spawn("bash", ["-o", "pipefail", "-c", line], { ...options, env }).exits(code, said);
  }

  /** Starts a command, and waits for its ready file. */
  async listen(args, options) {
    const ready = this.path(this.unique("ready"));
    const process = this.start(
      [...typeof args === "string" ? args.split(" ") : args, "--ready-file", ready],
      options,
    );
    await process.until(() => exists(ready));
    return Object.assign(process, { ready: this.text(ready) });
  }

  /** Starts `natsbridge serve`, and points later commands at it. */
  async serve(...flags) {
    const ports = flags.includes("--no-broker") ? [] : ["--port", "0"];
    const process = await this.listen(["serve", ...ports, "--http-port", "0", "--data", "data", ...flags]);
    const urls = JSON.parse(process.ready);
    this.env.NATS_URL = urls.broker ?? this.env.NATS_URL;
    this.env.NATSBRIDGE_STORE = urls.store;
    return Object.assign(process, urls);
  }

  /** The stored files of `serve`, fragments included. */
  stored() {
    const uploads = this.list("data/files").flatMap((id) =>
      exists(this.path("data/files", id)) ? this.list(`data/files/${id}`) : []
    );
    return [...uploads.filter((name) => !name.startsWith("upload.json")), ...this.list("data/incoming")];
  }

  /** Starts a bare nats-server with this configuration, and points later commands at it. */
  broker(config, options) {
    return startBroker(this, config, options);
  }

  /** Starts three clustered brokers, and points later commands at all of them. */
  cluster(config, options) {
    return startCluster(this, config, options);
  }

  /** An independent JetStream manager. `options` are the client's, and the JetStream `domain`. */
  async jetstream({ domain, ...options } = {}) {
    return jetstreamManager(await this.client(options), { checkAPI: false, timeout: 2000, domain });
  }

  /** An independent client of the current broker. */
  async client(options) {
    const connection = await connect({
      servers: this.env.NATS_URL.split(","),
      maxReconnectAttempts: -1,
      reconnectTimeWait: 100,
      ...options,
    });
    this.defer(() => connection.close());
    return connection;
  }

  /** Publishes raw messages, and waits for the server. */
  async publish(subject, ...bodies) {
    const connection = await this.client();
    for (const body of bodies) {
      connection.publish(subject, body.constructor === Object ? JSON.stringify(body) : body);
    }
    await connection.flush();
    await connection.close();
  }

  /** An HTTP server that records its requests. */
  http(handler) {
    const requests = [];
    const stop = new AbortController();
    const options = {
      hostname: "127.0.0.1",
      port: 0,
      signal: stop.signal,
      onListen() {},
      onError: () => new Response(null, { status: 500 }),
    };
    const server = Deno.serve(options, (request, { remoteAddr }) => {
      requests.push({
        method: request.method,
        path: new URL(request.url).pathname,
        headers: new Headers(request.headers),
        port: remoteAddr.port,
        at: Date.now(),
      });
      return handler(request, requests.length);
    });
    this.defer(() => stop.abort());
    return { url: `http://127.0.0.1:${server.addr.port}`, requests };
  }
}

/** A test with a world of its own. It also fails if natsbridge left a temporary file. */
export function e2e(name, body, options) {
  Deno.test({ name, sanitizeOps: false, sanitizeResources: false, ...options }, async (t) => {
    const world = new World();
    try {
      await body(world, t);
      assert.deepEqual(world.list("tmp").filter((name) => name.startsWith("natsbridge-")), []);
    } finally {
      await world.close();
    }
  });
}

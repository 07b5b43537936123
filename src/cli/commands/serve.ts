import process from "node:process";
import { join } from "node:path";
import { quote, reason, usage, within } from "../../common/errors.ts";
import { LIMITS } from "../../common/limits.ts";
import { formatLimit, parseDuration } from "../../common/units.ts";
import { isLoopback } from "../../common/urls.ts";
import { pause } from "../../common/wait.ts";
import { userDataFolder } from "../../os/platform.ts";
import { onHangUp } from "../../os/processes.ts";
import { readUpstream, type Upstream } from "../../server/edge/upstream.ts";
import { parseOrigin } from "../../server/origins.ts";
import { type ServeOptions, type Servers, startServers } from "../../server/servers.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { refuseEmpty } from "../flags/groups/force.ts";
import type { Program } from "../process/program.ts";
import { cannotWrite, readyFile } from "../process/whole_file.ts";
import { runServedCommand } from "../process/served_command.ts";

const SERVING: FlagGroup = {
  title: "Serving",
  flags: [
    { name: "host", value: "HOST", default: "127.0.0.1", common: true, help: "The address to listen on" },
    {
      name: "port",
      value: "PORT",
      default: "4222",
      common: true,
      help: "The broker's port; 0 for a free one",
    },
    {
      name: "http-port",
      value: "PORT",
      default: "8080",
      common: true,
      help: "The file server's port; 0 for a free one",
    },
    { name: "mqtt-port", value: "PORT", help: "Also speak MQTT on this port; 0 for a free one" },
    {
      name: "ws-port",
      value: "PORT",
      help: "Also speak WebSocket, for browsers, on this port; 0 for a free one",
    },
    {
      name: "allow-origin",
      value: "ORIGIN",
      help: "Let web pages from here use both servers; repeatable, and * for any",
    },
    {
      name: "data",
      value: "DIR",
      common: true,
      help: "Where streams and files are kept; natsbridge in the user's data folder if unset",
    },
    {
      name: "public-url",
      value: "URL",
      help: "What links start with, when others reach the file server by another address",
    },
    {
      name: "max-file-size",
      value: "SIZE",
      default: formatLimit(LIMITS.transferBytes),
      help: "Refuse a larger upload",
    },
    {
      name: "max-uploads",
      value: "N",
      default: String(LIMITS.concurrentUploads),
      help: "Uploads to take at once",
    },
    {
      name: "max-ttl",
      value: "DURATION",
      help: "The longest that a link may live; no limit if unset or 0",
    },
    {
      name: "sync-interval",
      value: "DURATION",
      env: "NATSBRIDGE_SYNC_INTERVAL",
      help:
        "Sync streams to the disk this often, which is faster; at each write if unset, unless the folder is temporary",
    },
    { name: "no-broker", help: "Run the file server alone" },
    {
      name: "token",
      value: "TOKEN",
      env: "NATSBRIDGE_SERVE_TOKEN",
      common: true,
      help: "Guard the broker and uploads; needed off loopback",
    },
    { name: "no-auth", help: "Let anybody in, even off loopback" },
    { name: "ready-file", value: "PATH", help: 'Write {"broker":URL,"store":URL} here once both answer' },
  ],
};

const TEAM: FlagGroup = {
  title: "For a team",
  flags: [
    {
      name: "tlscert",
      value: "FILE",
      help: "Speak TLS on every port, with this certificate; SIGHUP reads it again",
    },
    { name: "tlskey", value: "FILE", help: "That certificate's key" },
    {
      name: "broker-config",
      value: "FILE",
      help: "More nats-server settings, such as users, accounts and limits; SIGHUP reads it again",
    },
    {
      name: "operator-token",
      value: "TOKEN",
      env: "NATSBRIDGE_OPERATOR_TOKEN",
      help:
        "What lists and deletes any upload, as --token does not with --broker-config; in operator.json if unset",
    },
    { name: "max-storage", value: "SIZE", help: "Refuse uploads beyond this much in all" },
    { name: "access-log", value: "FILE", help: "Append a line of JSON for each HTTP request; - for stderr" },
  ],
};

const EDGE: FlagGroup = {
  title: "Hubs and edges",
  flags: [
    {
      name: "upstream",
      value: "URL",
      env: "NATSBRIDGE_UPSTREAM",
      help: "Join the NATS system with this leaf port, in a JetStream domain of its own",
    },
    { name: "upstream-creds", value: "FILE", help: "The credentials file for --upstream" },
    { name: "leaf-port", value: "PORT", help: "Let edges join on this port; 0 for a free one" },
  ],
};

/** `natsbridge serve`. */
export const command: Command = {
  operands: "[-- COMMAND...]",
  about:
    `Runs a real nats-server with JetStream, and a Plik-compatible file server. With a COMMAND it uses free
    ports and a temporary folder, sets NATS_URL and NATSBRIDGE_STORE, and exits with the command's code.`,
  groups: [SERVING, TEAM, EDGE],
  examples: [
    ["Both servers, on this machine only", "natsbridge serve"],
    ["Throwaway servers for one command", "natsbridge serve -- ./integration-tests.sh"],
    ["For a web page of your own", "natsbridge serve --ws-port 4223 --allow-origin http://localhost:3000"],
    [
      "MQTT devices at the edge of a system",
      "natsbridge serve --mqtt-port 1883 --upstream nats://hub.example:7422",
    ],
    [
      "For other machines too",
      'natsbridge serve --host 0.0.0.0 --token "$SECRET" \\\n  --public-url http://files.example:8080',
    ],
  ],
  run,
};

/** Gives the function that logs a record. The file is opened for each line, so that it can be rotated at any time. */
function accessLog(path: string, { stderr }: Program): (record: object) => void {
  if (path === "-") return (record) => stderr.log(JSON.stringify(record));
  const append = (text: string): void => Deno.writeTextFileSync(path, text, { append: true });
  try {
    append("");
  } catch (cause) {
    throw cannotWrite(`the access log ${path}`, cause);
  }
  return (record) => {
    try {
      append(`${JSON.stringify(record)}\n`);
    } catch (error) {
      stderr.warn(`requests are missing from the access log ${path}: ${reason(error)}`);
    }
  };
}

function readOrigin(text: string): string {
  const origin = parseOrigin(text);
  if (origin) return origin;
  throw usage(
    `--allow-origin takes a scheme, a host and a port, such as http://localhost:3000, not ${quote(text, 40)}`,
  );
}

function parseSyncInterval(text: string): number | "always" | undefined {
  return text === "always" ? text : parseDuration(text) || undefined;
}

function readOptions(args: Arguments, program: Program, throwaway: boolean): Omit<ServeOptions, "data"> {
  args.exclude("no-auth", "token");
  args.exclude("no-broker", "port", "mqtt-port", "ws-port", "leaf-port", "upstream", "upstream-creds");
  args.exclude("no-broker", "broker-config", "sync-interval");
  args.require("tlscert", "tlskey");
  args.require("tlskey", "tlscert");
  refuseEmpty(args, "token", "data", ...TEAM.flags.map(({ name }) => name));
  const host = args.text("host")!.replace(/^\[|\]$/g, "");
  const token = args.has("no-auth") ? undefined : args.text("token");
  if (token && /[^!-~]/.test(token)) throw usage("--token must be printable ASCII without spaces");
  const operatorToken = args.text("operator-token");
  if (operatorToken && /[^!-~]/.test(operatorToken)) {
    throw usage("--operator-token must be printable ASCII without spaces");
  }
  if (operatorToken && operatorToken === token) {
    throw usage("--operator-token must differ from --token, which every sender knows");
  }
  if (!isLoopback(host) && !token && !args.has("no-auth")) {
    throw usage(
      `on ${host} anybody on the network could read and write`,
      "Add --token SECRET, or --no-auth if that is meant.",
    );
  }
  // A COMMAND keeps its user's store token, so servers that only this machine can reach take that one too.
  const usersToken = throwaway && isLoopback(host) ? program.env("NATSBRIDGE_STORE_TOKEN") : undefined;
  const port = (flag: string): number | undefined =>
    throwaway && !args.has(flag) ? 0 : args.integer(flag, 0, 65535);
  const httpUrl = (text: string): string | undefined =>
    /^https?:\/\/[^?#@\s]+$/.test(text) && URL.canParse(text) ? text.replace(/\/+$/, "") : undefined;
  return {
    host,
    token,
    operatorToken: operatorToken ?? (usersToken && usersToken !== token ? usersToken : undefined),
    port: port("port")!,
    httpPort: port("http-port")!,
    mqttPort: args.integer("mqtt-port", 0, 65535),
    wsPort: args.integer("ws-port", 0, 65535),
    leafPort: args.integer("leaf-port", 0, 65535),
    origins: args.all("allow-origin").map(readOrigin),
    broker: !args.has("no-broker"),
    publicUrl: args.parsed("public-url", httpUrl, "an http or https URL"),
    maxFileSize: args.size("max-file-size")!,
    maxUploads: args.integer("max-uploads")!,
    maxTtl: Math.ceil((args.duration("max-ttl", true) ?? 0) / 1000),
    syncInterval: args.parsed(
      "sync-interval",
      parseSyncInterval,
      "a duration above zero, such as 2m, or always",
    ),
    isTemporary: throwaway && !args.has("data"),
    maxStorage: args.size("max-storage") ?? Infinity,
    tls: args.has("tlscert") ? { cert: args.text("tlscert")!, key: args.text("tlskey")! } : undefined,
    brokerConfig: args.text("broker-config"),
    accessLog: args.has("access-log") ? accessLog(args.text("access-log")!, program) : undefined,
    notesAddress: !throwaway,
    env: program.env,
    reporter: program.stderr,
    signal: program.stop,
  };
}

async function readEdge(args: Arguments): Promise<Upstream | undefined> {
  // Every user can read a process's arguments, until a title overwrites them.
  if (args.all("upstream").some((url) => url.includes("@"))) process.title = "natsbridge serve";
  const list = args.has("no-broker") ? undefined : args.text("upstream");
  if (list) return await readUpstream(list, args.text("upstream-creds"));
  args.require("upstream", "upstream-creds");
  if (args.has("upstream") && !args.has("no-broker")) throw usage("--upstream needs a URL");
}

/** Says which of the settings will not be used as they were given. */
function warnOfChanged(args: Arguments, { env, stderr }: Program): void {
  for (const { name, value } of SERVING.flags) {
    if (value && args.all(name).at(-1) === "") stderr.warn(`--${name} is empty, so it is ignored`);
  }
  if (args.has("no-auth") && env("NATSBRIDGE_SERVE_TOKEN")) {
    stderr.warn("NATSBRIDGE_SERVE_TOKEN is ignored, because of --no-auth");
  }
  if (args.has("no-broker") && env("NATSBRIDGE_UPSTREAM")) {
    stderr.warn("NATSBRIDGE_UPSTREAM is ignored, because of --no-broker");
  }
  const maxTtl = args.duration("max-ttl", true) ?? 0;
  if (maxTtl % 1000 > 0) {
    stderr.warn(`--max-ttl is rounded up to ${Math.ceil(maxTtl / 1000)}s, since links last whole seconds`);
  }
}

async function chooseDataFolder(
  given: string | undefined,
  throwaway: boolean,
  program: Program,
): Promise<string> {
  if (given) return given;
  if (!throwaway) return join(userDataFolder(program.env), "natsbridge");
  const folder = await Deno.makeTempDir({ prefix: "natsbridge-" }).catch((cause) => {
    throw cannotWrite("a temporary folder", cause);
  });
  program.atExit(() => Deno.removeSync(folder, { recursive: true }));
  return folder;
}

/** Reloads at each SIGHUP, one at a time. */
function reloadOnHangUp(starting: Promise<Servers>, { stderr, stop }: Program): void {
  let last: Promise<unknown> = starting.catch(() => {});
  let isWaiting = false;
  const reload = async (): Promise<void> => {
    isWaiting = false;
    try {
      await (await starting).reload();
      stderr.notice("reloaded");
    } catch (error) {
      if (!stop.aborted) stderr.error(within("not reloaded, so all stays as it was", error));
    }
  };
  onHangUp(() => {
    if (!isWaiting && !stop.aborted) last = last.then(reload);
    isWaiting = true;
  });
}

async function run(args: Arguments, program: Program): Promise<void> {
  const throwaway = args.operands.length > 0;
  const options = { upstream: await readEdge(args), ...readOptions(args, program, throwaway) };
  warnOfChanged(args, program);
  const ready = readyFile(args.text("ready-file"), program);
  // Stopping has its own bounds, and must not be cut short while the broker writes its streams.
  program.grace = Infinity;
  const data = await chooseDataFolder(args.text("data"), throwaway, program);
  const starting = startServers({ ...options, data });
  // For a throwaway server with nothing to read again, a hang-up is the end of its terminal.
  if (!throwaway || options.tls || options.brokerConfig) reloadOnHangUp(starting, program);
  const servers = await starting;
  try {
    if (options.token && servers.urls.broker && !servers.tokens.broker) {
      program.stderr.notice("--broker-config says who may log in, so --token guards only the file server");
    }
    await ready(`${JSON.stringify(servers.urls)}\n`);
    if (throwaway && servers.urls.domain) program.stderr.notice(`domain ${servers.urls.domain}`);
    if (throwaway) return await runServedCommand(args.operands, servers, program);
    for (const [name, url] of Object.entries({ ...servers.urls, data })) {
      if (url) program.stderr.notice(`${name.padEnd(7)}${url}`);
    }
    await Promise.race([pause(Infinity, program.stop), servers.failed]);
  } finally {
    await servers.stop();
  }
}

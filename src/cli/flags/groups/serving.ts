// The flags of `serve`, and the options that they give.
import process from "node:process";
import { quote, reason, usage } from "../../../common/errors.ts";
import { LIMITS } from "../../../common/limits.ts";
import { formatLimit, parseDuration } from "../../../common/units.ts";
import { isLoopback } from "../../../common/urls.ts";
import { readUpstream, type Upstream } from "../../../server/edge/upstream.ts";
import { parseOrigin } from "../../../server/origins.ts";
import type { ServeOptions } from "../../../server/servers.ts";
import type { Program } from "../../process/program.ts";
import { cannotWrite } from "../../process/whole_file.ts";
import type { Arguments } from "../arguments.ts";
import type { FlagGroup } from "../command.ts";
import { refuseEmpty } from "./force.ts";

export const SERVING: FlagGroup = {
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

export const TEAM: FlagGroup = {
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

export const EDGE: FlagGroup = {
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

/** Reads all but the data folder. Servers are `throwaway` when they run for one command. */
export async function readServing(
  args: Arguments,
  program: Program,
  throwaway: boolean,
): Promise<Omit<ServeOptions, "data">> {
  const options = { upstream: await readEdge(args), ...readOptions(args, program, throwaway) };
  warnOfChanged(args, program);
  return options;
}

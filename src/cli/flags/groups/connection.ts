import { withContext } from "../../../nats/connect/context.ts";
import type { ConnectionSettings } from "../../../nats/settings.ts";
import type { Environment } from "../../../common/environment.ts";
import type { Reporter } from "../../../common/reporter.ts";
import type { Arguments } from "../arguments.ts";
import type { FlagGroup } from "../flag.ts";

/** How to reach the broker: the same flags, variables and contexts as the `nats` CLI. */
export const CONNECTION: FlagGroup = {
  title: "Connection",
  flags: [
    {
      name: "server",
      short: "s",
      value: "URL",
      env: "NATS_URL",
      common: true,
      help: "nats://, tls://, ws:// or wss:// servers, with commas between; nats://127.0.0.1:4222 if unset",
    },
    { name: "user", value: "USER", env: "NATS_USER", help: "User name; alone, a token" },
    { name: "password", value: "PASSWORD", env: "NATS_PASSWORD", help: "Password" },
    { name: "token", value: "TOKEN", env: "NATS_TOKEN", help: "Token" },
    { name: "creds", value: "FILE", env: "NATS_CREDS", help: "Credentials file" },
    { name: "nkey", value: "FILE", env: "NATS_NKEY", help: "NKey seed file" },
    { name: "tlscert", value: "FILE", env: "NATS_CERT", help: "Client certificate" },
    { name: "tlskey", value: "FILE", env: "NATS_KEY", help: "That certificate's key" },
    { name: "tlsca", value: "FILE", env: "NATS_CA", help: "Certificate authority to trust" },
    { name: "tlsfirst", help: "Start TLS before the server's greeting" },
    { name: "inbox-prefix", value: "PREFIX", help: "What reply subjects start with" },
    { name: "js-domain", value: "DOMAIN", help: "JetStream domain" },
    { name: "js-api-prefix", value: "PREFIX", help: "Subject prefix of the JetStream API" },
    {
      name: "timeout",
      value: "DURATION",
      env: "NATS_TIMEOUT",
      default: "5s",
      help: "The wait for any one answer",
    },
    { name: "context", value: "NAME", env: "NATS_CONTEXT", help: "A nats CLI context, or a .json file" },
    { name: "no-context", help: "Ignore contexts" },
  ],
};

/** Warns of each connection flag that was typed, and that another setting leaves without effect. */
export function warnOfIgnoredConnection(args: Arguments, reporter: Reporter): void {
  const ignored = (name: string, why: string): void => {
    if (args.has(name)) reporter.warn(`--${name} has no effect ${why}`);
  };
  const server = args.text("server") ?? "";
  if (/(?:^|,|\/\/)[^/,@]+@/.test(server)) {
    for (const name of ["user", "password", "token"]) ignored(name, "when the server's URL holds a login");
  } else if (!args.text("user") && args.has("no-context")) ignored("password", "without --user");
  if (/^wss?:/i.test(server)) ignored("tlsfirst", "on a WebSocket");
  if (args.text("creds")) ignored("nkey", "with --creds");
  if (args.text("js-domain")) ignored("js-api-prefix", "with --js-domain");
  if (args.has("no-context")) ignored("context", "with --no-context");
}

/** For each setting, the flag, then the environment, then the context. */
export async function readConnection(args: Arguments, env: Environment): Promise<ConnectionSettings> {
  const given: ConnectionSettings = {
    url: args.text("server"),
    user: args.text("user"),
    password: args.text("password"),
    token: args.text("token"),
    creds: args.text("creds"),
    nkey: args.text("nkey"),
    cert: args.text("tlscert"),
    key: args.text("tlskey"),
    ca: args.text("tlsca"),
    tls_first: args.has("tlsfirst"),
    inbox_prefix: args.text("inbox-prefix"),
    jetstream_domain: args.text("js-domain"),
    jetstream_api_prefix: args.text("js-api-prefix"),
    timeout: args.duration("timeout"),
  };
  return args.has("no-context") ? given : await withContext(given, args.text("context"), env);
}

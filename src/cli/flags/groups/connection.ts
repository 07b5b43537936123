import { withContext } from "../../../nats/connect/context.ts";
import type { ConnectionSettings } from "../../../nats/settings.ts";
import type { Environment } from "../../../common/environment.ts";
import { toBytes } from "../../../common/bytes.ts";
import { toBase64 } from "../../../envelope/base64.ts";
import type { Arguments } from "../arguments.ts";
import type { FlagGroup } from "../command.ts";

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
      help: "nats://, tls://, ws:// or wss:// servers, with commas; nats://127.0.0.1:4222 if unset",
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
    {
      name: "context",
      value: "NAME",
      env: "NATS_CONTEXT",
      help: "A saved context, or a nats context's .json file",
    },
    { name: "no-context", help: "Ignore contexts" },
  ],
  unused: [
    {
      flags: ["user", "password", "token"],
      why: ({ args }) =>
        /(?:^|,|\/\/)[^/,@]+@/.test(args.text("server") ?? "") && "when the server's URL holds a login",
    },
    {
      flags: ["password"],
      why: ({ args }) => !args.text("user") && args.has("no-context") && "without --user",
    },
    { flags: ["tlsfirst"], why: ({ args }) => /^wss?:/i.test(args.text("server") ?? "") && "on a WebSocket" },
    { flags: ["nkey"], why: ({ args }) => args.text("creds") && "with --creds" },
    { flags: ["js-api-prefix"], why: ({ args }) => args.text("js-domain") && "with --js-domain" },
    { flags: ["context"], why: ({ args }) => args.has("no-context") && "with --no-context" },
  ],
};

/** The flags that a `nats` context has a text for, each with its key there. */
export const CONTEXT_KEYS = {
  "server": "url",
  "user": "user",
  "password": "password",
  "token": "token",
  "creds": "creds",
  "nkey": "nkey",
  "tlscert": "cert",
  "tlskey": "key",
  "tlsca": "ca",
  "inbox-prefix": "inbox_prefix",
  "js-domain": "jetstream_domain",
  "js-api-prefix": "jetstream_api_prefix",
} as const;

/** For each setting, the flag, then the environment, then the context. */
export function readConnection(args: Arguments, env: Environment): ConnectionSettings {
  const given: ConnectionSettings = { tls_first: args.has("tlsfirst"), timeout: args.duration("timeout") };
  for (const [flag, key] of Object.entries(CONTEXT_KEYS)) given[key] = args.text(flag);
  // The file has been read already, and may be a pipe.
  if (args.authority) given.ca = `data:;base64,${toBase64(toBytes(args.authority))}`;
  return args.context ? withContext(given, args.context.name, args.context.broker, env) : given;
}

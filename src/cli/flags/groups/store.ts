import type { StoreOptions } from "../../../core/endpoints.ts";
import { DEFAULT_BACKOFF } from "../../../common/wait.ts";
import type { Environment } from "../../../common/environment.ts";
import { reason, usage } from "../../../common/errors.ts";
import { LIMITS, MiB } from "../../../common/limits.ts";
import { formatDuration, formatLimit, parseDuration, parseSize } from "../../../common/units.ts";
import { DEFAULT_STALL_TIMEOUT } from "../../../store/store.ts";
import { storeKindOf } from "../../../store/stores.ts";
import { DEFAULT_PARALLEL, MOST_PARALLEL } from "../../../store/traffic.ts";
import { routeByEnvironment } from "../../process/proxy.ts";
import type { Arguments } from "../arguments.ts";
import type { FlagGroup, UnusedRule } from "../command.ts";

const PLIK_ONLY = "here: only Plik and serve take it";

/** True for a URL of the Object Store or of S3, which take no tokens. */
function isBucket(url = ""): boolean {
  const kind = storeKindOf(url);
  return kind === "object" || kind === "s3";
}

/** The rule for a command that only reads. */
export const UPLOADS_NOTHING: UnusedRule = {
  flags: ["threshold", "ttl", "one-shot", "part-size"],
  why: "here: this command uploads nothing",
};

/** The rule for a command that follows no message's links. */
export const DOWNLOADS_NOTHING: UnusedRule = {
  flags: ["allow-link", "max-size"],
  why: "here: this command downloads nothing",
};

/** The rules for a command that uses just one store. `urlOf` gives that store's URL, or a link into it. */
export function unusedByStore(urlOf: (args: Arguments) => string | undefined): UnusedRule[] {
  return [
    {
      flags: ["store-token", "delete-token"],
      why: ({ args }) => isBucket(urlOf(args)) && PLIK_ONLY,
    },
    {
      flags: ["store-ca", "max-retries", "base-delay", "max-delay", "stall-timeout"],
      why: ({ args }) =>
        storeKindOf(urlOf(args) ?? "") === "object" &&
        "on the Object Store, which goes by the broker's flags, such as --timeout",
    },
  ];
}

/** Where large payloads go, and which links are followed. */
export const STORE: FlagGroup = {
  title: "Store",
  flags: [
    {
      name: "store",
      value: "URL",
      env: "NATSBRIDGE_STORE",
      common: true,
      help: "http(s)://PLIK, nats-obj://BUCKET, s3://BUCKET/PATH; if unset, http://localhost:8080 " +
        "if Plik is there, or nats-obj://natsbridge",
    },
    {
      name: "store-token",
      value: "TOKEN",
      env: "NATSBRIDGE_STORE_TOKEN",
      help: "Sent as X-PlikToken, to that store only",
    },
    {
      name: "store-ca",
      value: "FILE",
      env: "NATSBRIDGE_STORE_CA",
      help: "A certificate authority to trust for the store; if unset, $AWS_CA_BUNDLE for S3, else --tlsca",
    },
    {
      name: "threshold",
      value: "SIZE",
      default: "1000000",
      help: "At or above it a payload travels as a link",
    },
    {
      name: "ttl",
      value: "DURATION|never",
      help: "How long a link lives; if unset, as long as a stream keeps its message, or else 30d",
    },
    { name: "one-shot", help: "Allow one download of each link" },
    {
      name: "allow-link",
      value: "ORIGIN",
      env: "NATSBRIDGE_ALLOW_LINK",
      help: "Also follow links to this origin, or to any for *; repeatable",
    },
    {
      name: "max-size",
      value: "SIZE",
      default: formatLimit(LIMITS.transferBytes),
      help: "Refuse a larger download, or a table file that unpacks to more",
    },
    {
      name: "parallel",
      value: "N",
      default: String(DEFAULT_PARALLEL),
      help: "Connections for transfers, over all payloads",
    },
    { name: "limit-rate", value: "SIZE", help: "Bytes a second, over all transfers" },
    { name: "part-size", value: "SIZE", help: "The size of every S3 part but the last, from 5MiB to 1GiB" },
    {
      name: "max-retries",
      value: "N",
      default: String(DEFAULT_BACKOFF.maxRetries),
      help: "Retries of a transfer",
    },
    {
      name: "base-delay",
      value: "DURATION",
      default: formatDuration(DEFAULT_BACKOFF.baseDelay),
      help: "First wait before a retry",
    },
    {
      name: "max-delay",
      value: "DURATION",
      default: formatDuration(DEFAULT_BACKOFF.maxDelay),
      help: "Longest wait before a retry",
    },
    {
      name: "stall-timeout",
      value: "DURATION",
      default: formatDuration(DEFAULT_STALL_TIMEOUT),
      help: "Retry a transfer that moves no bytes for this long",
    },
  ],
  unused: [
    {
      flags: ["store-token"],
      why: ({ args }) => isBucket(args.text("store")) && PLIK_ONLY,
    },
    {
      flags: ["part-size"],
      why: ({ args }) => storeKindOf(args.text("store") ?? "") !== "s3" && "here: only S3 takes it",
    },
  ],
};

/** The store flags of a command that moves no payload. */
export const STORE_ACCESS: FlagGroup = {
  ...STORE,
  flags: STORE.flags.filter(({ name }) =>
    /^store|^(?:max-retries|base-delay|max-delay|stall-timeout)$/.test(name)
  ),
};

function readCa(path: string | undefined, source: string): string | undefined {
  if (path === undefined) return undefined;
  let pem: string;
  try {
    pem = Deno.readTextFileSync(path);
  } catch (cause) {
    throw usage(`cannot read ${source} ${path}: ${reason(cause)}`);
  }
  if (pem.includes("-----BEGIN CERTIFICATE-----")) return pem;
  throw usage(`${source} ${path} holds no PEM certificate`);
}

function parseTtl(text: string): number | undefined {
  return text === "never" ? Infinity : parseDuration(text) || undefined;
}

/** S3 takes no part under 5 MiB but the last, and each is held in memory. */
function parsePartSize(text: string): number | undefined {
  const size = parseSize(text) ?? 0;
  return size >= 5 * MiB && size <= 1024 * MiB ? size : undefined;
}

export function readStore(args: Arguments, env: Environment): StoreOptions {
  const allowed = args.has("allow-link") ? args.all("allow-link") : args.texts("allow-link");
  return {
    url: args.text("store"),
    token: args.text("store-token"),
    operatorFor: async (url) => (await import("../../../server/operator.ts")).findOperator(url, env),
    threshold: args.size("threshold"),
    route: routeByEnvironment,
    ca: readCa(args.text("store-ca"), "--store-ca") ?? args.authority,
    caIsBrokers: !args.text("store-ca"),
    awsCa: () => readCa(env("AWS_CA_BUNDLE"), "AWS_CA_BUNDLE"),
    awsProfile: async () => (await import("../../../store/aws/profile.ts")).readProfile(env),
    ttl: args.parsed("ttl", parseTtl, "a duration above zero, such as 300ms, 10m or 1d3h, or never"),
    oneShot: args.has("one-shot"),
    allowLinks: allowed.flatMap((list) => list.split(/[\s,]+/)).filter(Boolean),
    maxSize: args.size("max-size"),
    parallel: args.sourceOf("parallel") ? args.integer("parallel", 1, MOST_PARALLEL) : undefined,
    limitRate: args.parsed(
      "limit-rate",
      (text) => parseSize(text) || undefined,
      "a size above zero, such as 10MB",
    ),
    partSize: args.parsed("part-size", parsePartSize, "a size from 5MiB to 1GiB"),
    maxRetries: args.integer("max-retries", 0),
    baseDelay: args.duration("base-delay", true),
    maxDelay: args.duration("max-delay", true),
    stallTimeout: args.duration("stall-timeout"),
  };
}

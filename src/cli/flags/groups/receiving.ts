import { checkSubject } from "../../../nats/subject.ts";
import type { SubscribeOptions } from "../../../nats/subscribe.ts";
import { quote, usage } from "../../../common/errors.ts";
import type { Pace } from "../../../core/consume.ts";
import type { Match, Selection } from "../../../core/selection.ts";
import { CAMEL_KEYS, TEXT_FIELDS } from "../../../envelope/types.ts";
import { type Arguments, didYouMean, type Flag, pair } from "../arguments.ts";
import type { FlagGroup, Invocation } from "../command.ts";
import { readOriginColumns } from "./tables.ts";
import { IDENTITY } from "./wrapping.ts";

/** True for `request --stream`, whose output is bare bytes. Other commands' `--stream` names a JetStream stream. */
function streamsAnswer(args: Arguments): boolean {
  return args.takes("replies") && args.has("stream");
}

/** The format on stdout: `none` beside `--to`, and undefined where a command's own stdout takes its place. */
function shownFormat({ args, terminal }: Invocation): string | undefined {
  if (streamsAnswer(args)) return "raw";
  const typed = args.text("format");
  if (args.has("to")) return typed ?? "none";
  // Only `reply` has `--echo`. It sends its command's stdout, and so has room for the format.
  const printsResults = args.hasAny("exec", "worker") && !args.takes("echo");
  if (printsResults && typed !== "web") return undefined;
  return typed ?? (terminal ? "pretty" : "json");
}

function writesFiles(args: Arguments): boolean {
  return args.hasAny("out", "exec", "worker");
}

function writesTables(args: Arguments): boolean {
  return writesFiles(args) || streamsAnswer(args) ||
    ["raw", "lines", "table"].includes(args.text("format") ?? "");
}

function isDelimited(args: Arguments): boolean {
  return ["csv", "tsv"].includes(args.text("table-format")!);
}

/** Why messages are handled one at a time, whatever `--concurrency` says, if they are. */
function whyInTurn(args: Arguments): string | false {
  const format = args.text("format");
  if (format === "table") return "on --format table, whose rows keep their order";
  // Only the first table has its header written, so none may overtake it.
  const sharesHeader = (format === "raw" || format === "lines") && !args.hasAny("exec", "worker") &&
    isDelimited(args);
  return sharesHeader && `on tables in ${args.text("table-format")}, which share one header`;
}

function whyNoInlineLimit(line: Invocation): string | false {
  const { args } = line;
  if (args.has("no-fetch")) return "with --no-fetch";
  const shown = shownFormat(line);
  const inlines = args.has("worker") || shown === "web" || (shown === "json" && !args.has("out"));
  return !inlines && "here: it is for --format web, and for json without --out or --exec";
}

/** What is done with the messages that arrive. */
export const RECEIVING: FlagGroup = {
  title: "Receiving",
  flags: [
    {
      name: "format",
      value: "FORMAT",
      choices: ["pretty", "json", "raw", "lines", "wire", "table", "web"],
      common: true,
      help: "The output, by default pretty on a terminal and json elsewhere",
    },
    {
      name: "raw",
      short: "r",
      means: { name: "format", value: "lines" },
      help: "The same as --format lines",
    },
    {
      name: "web-port",
      value: "PORT",
      help: "The loopback port of --format web's live page; a free one if unset",
    },
    { name: "select", value: "NAME", help: "Only this payload; repeatable. The others are not fetched" },
    IDENTITY,
    { name: "no-fetch", help: "Follow no links" },
    {
      name: "max-inline",
      value: "SIZE",
      default: "16MiB",
      help: "In json, a larger link keeps only its url",
    },
    {
      name: "table-format",
      value: "FORMAT",
      default: "arrow",
      choices: ["arrow", "csv", "tsv", "ndjson", "parquet"],
      help: "How raw, lines, table, --out and --exec write tables",
    },
    {
      name: "with",
      value: "FIELDS",
      help: "Add these columns to --format table: any of subject,seq,stored_at",
    },
    { name: "no-formula-guard", help: "In csv and tsv, put no ' before text that a spreadsheet would run" },
    {
      name: "out",
      short: "o",
      value: "DIR",
      refusesEmpty: true,
      common: true,
      help: "Save payloads as DIR/NAME, overwriting nothing",
    },
    { name: "unpack", help: "With --out, save a folder as a folder, and not as NAME.tar" },
    { name: "outside-links", help: "With --unpack, also make symbolic links that lead outside the folder" },
    { name: "preserve", help: "With --out, restore permission bits and modification times" },
    {
      name: "exec",
      value: "CMD",
      refusesEmpty: true,
      common: true,
      help: "Run CMD for each message, with the first payload on stdin and all of them in $NATSBRIDGE_DIR",
    },
    {
      name: "worker",
      value: "CMD",
      refusesEmpty: true,
      common: true,
      help: 'Start CMD once, and give it each message as a line of JSON, which it answers with {"job":N}',
    },
    {
      name: "exec-timeout",
      value: "DURATION",
      help:
        "End a command or a worker, and all that it started, after this long on one message; that is a failure",
    },
    {
      name: "start-timeout",
      value: "DURATION",
      default: "5m",
      help: "What a --worker process's first job has on top of --exec-timeout, for loading",
    },
    {
      name: "grace",
      value: "DURATION",
      default: "2s",
      help: "On SIGINT or SIGTERM, how long running work may finish",
    },
    { name: "concurrency", value: "N", default: "1", help: "Messages to handle at once" },
    {
      name: "match",
      value: "FIELD=VALUE",
      help: "Only messages with this value, such as metadata.site=a, headers.X=1 or data.id=7; repeatable",
    },
    { name: "count", value: "N", common: true, help: "Stop after N messages" },
    {
      name: "wait",
      value: "DURATION",
      common: true,
      help: "Stop after this long without one; exit 4 if --count is unmet",
    },
    { name: "ready-file", value: "PATH", help: "Create this once the server has confirmed the subscription" },
  ],
  unused: [
    {
      flags: ["format"],
      why: (line) =>
        !shownFormat(line) &&
        `with ${line.args.has("worker") ? "--worker" : "--exec"}, whose stdout takes its place`,
    },
    {
      flags: ["table-format"],
      why: (line) =>
        !writesTables(line.args) && `on --format ${shownFormat(line)}; add --format raw, --out or --exec`,
    },
    {
      flags: ["no-formula-guard"],
      why: ({ args }) =>
        args.text("format") !== "web" && !(writesTables(args) && isDelimited(args)) &&
        "unless tables are written as csv or tsv",
    },
    {
      flags: ["start-timeout"],
      why: ({ args }) => args.has("worker") && !args.text("exec-timeout") && "without --exec-timeout",
    },
    { flags: ["max-inline"], why: whyNoInlineLimit },
    { flags: ["concurrency"], why: ({ args }) => whyInTurn(args) },
    {
      flags: ["select"],
      why: ({ args }) =>
        args.text("format") === "wire" && !writesFiles(args) &&
        "on --format wire, which prints the whole message",
    },
  ],
};

/** Saving a folder's changes as a copy of that folder. */
export const MIRRORING: FlagGroup = {
  title: "A copy of a folder",
  flags: [
    {
      name: "mirror",
      help:
        "With --out, keep each file of pub --changes at its own path, with its time and mode, and apply removals",
    },
  ],
  unused: [{
    flags: ["preserve"],
    why: ({ args }) => args.has("mirror") && "with --mirror, which always does that",
  }],
};

/** Files that a mirror fetches and writes at once, unless `--concurrency` is given. */
const MIRROR_CONCURRENCY = 8;

/** The bound on a core subscription's backlog. */
export const MAX_PENDING: Flag = {
  name: "max-pending",
  value: "SIZE",
  default: "1GiB",
  help: "The backlog to keep, in a temporary file, while output is slower than the publishers",
};

/** How tables are written. */
export interface TableOutput {
  format: string;
  formulaGuard: boolean;
  /** For `--format table`: each `--column` and `--null` as it was typed, and the columns that `--with` adds. */
  columns: string[];
  nulls: string[];
  with: string[];
  /** The most bytes in one converted table. */
  maxSize: number;
}

/** Where and how payloads are saved. */
export interface Saving {
  folder: string;
  /** Whether a folder payload becomes a folder. */
  unpack: boolean;
  /** Whether its symbolic links may lead outside it. */
  outsideLinks: boolean;
  /** Whether permission bits and modification times are restored. */
  preserve: boolean;
  /** Whether each message replaces or removes the file at its own path. */
  mirror: boolean;
  /** The most bytes in one unpacked folder. */
  maxSize: number;
}

export interface ReceivingOptions extends Required<Omit<Pace, "waitOnce">>, Selection {
  /** Milliseconds for which work may go on after a signal. */
  grace: number;
  /** False if that is the default. */
  graceIsTyped: boolean;
  /** Default: `pretty` on a terminal, and `json` elsewhere. */
  format?: string;
  /** The port of `web`, or 0 for a free one. */
  webPort: number;
  /** Whether links are followed. */
  fetch: boolean;
  /** The largest link that `json` follows, in bytes. */
  maxInline: number;
  tables: TableOutput;
  out?: Saving;
  /** The shell command for each message, its time limits in milliseconds, and whether it is a `--worker`. */
  exec?: { command: string; timeout: number; startTimeout: number; stays: boolean };
  readyFile?: string;
}

function readMatch(condition: string): Match {
  const [given, value] = pair("match", condition, "=", "FIELD=VALUE");
  const part = (["metadata", "headers", "data"] as const).find((part) => given.startsWith(`${part}.`));
  if (part) return { in: part, name: given.slice(part.length + 1), value };
  const field = given === "subject"
    ? given
    : TEXT_FIELDS.find((name) => name === given || CAMEL_KEYS[name] === given);
  if (field) return { in: "field", name: field, value };
  throw usage(
    `--match: ${quote(given)} is not a field of the envelope`,
    didYouMean(given, [...TEXT_FIELDS, "subject"]) ??
      "Use one such as msg_purpose, or subject, or metadata.KEY, headers.NAME or data.PATH.",
  );
}

export function readReceiving(args: Arguments): ReceivingOptions {
  args.exclude("exec", "worker");
  const stays = args.has("worker");
  if (!stays) args.require("exec", "exec-timeout");
  args.require("worker", "start-timeout");
  if (args.has("web-port") && args.text("format") !== "web") throw usage("--web-port needs --format web");
  args.require("out", "unpack", "preserve", "mirror");
  // A mirror saves every file as it was sent, and a later version may replace it at any moment.
  args.exclude("mirror", "unpack", "select", "no-fetch", "table-format", "exec", "worker", "to");
  args.require("unpack", "outside-links");
  const command = args.text(stays ? "worker" : "exec");
  const isTable = args.text("format") === "table";
  if (isTable && args.has("mirror")) throw usage("--mirror and --format table cannot be used together");
  if (isTable && command) throw usage("--format table takes messages, not the results of --exec or --worker");
  if (args.has("with") && !isTable) throw usage("--with needs --format table");
  const folder = args.text("out");
  const mirror = args.has("mirror");
  const concurrency = mirror && !args.has("concurrency")
    ? MIRROR_CONCURRENCY
    : args.integer("concurrency", 1, 1024)!;
  return {
    format: args.text("format"),
    webPort: args.integer("web-port", 0, 65535) ?? 0,
    select: args.all("select"),
    match: args.all("match").map(readMatch),
    fetch: !args.has("no-fetch"),
    maxInline: args.size("max-inline")!,
    tables: {
      format: args.text("table-format")!,
      formulaGuard: !args.has("no-formula-guard"),
      columns: args.all("column"),
      nulls: args.all("null"),
      with: readOriginColumns(args),
      maxSize: args.size("max-size")!,
    },
    out: folder === undefined ? undefined : {
      folder,
      unpack: args.has("unpack"),
      outsideLinks: args.has("outside-links"),
      preserve: args.has("preserve"),
      mirror,
      maxSize: args.size("max-size")!,
    },
    exec: command === undefined ? undefined : {
      command,
      timeout: args.duration("exec-timeout") ?? Infinity,
      startTimeout: args.duration("start-timeout", true)!,
      stays,
    },
    readyFile: args.text("ready-file"),
    count: args.integer("count") ?? Infinity,
    wait: args.duration("wait") ?? Infinity,
    concurrency: Math.min(concurrency, whyInTurn(args) ? 1 : Infinity),
    grace: args.duration("grace", true)!,
    graceIsTyped: args.has("grace"),
  };
}

/** What the flags say of a subscription. */
export type Subscribing = Omit<SubscribeOptions, "onLoss" | "onOutage">;

/** Reads `--queue`, `--max-pending`, and `--count` where the server can do the counting. */
export function readSubscribing(args: Arguments): Subscribing {
  const queue = args.text("queue");
  if (queue) checkSubject(queue, "publish", "queue name");
  return {
    queue,
    maxPending: args.size("max-pending")!,
    max: args.has("match") ? undefined : args.integer("count"),
  };
}

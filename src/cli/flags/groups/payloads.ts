import { BridgeError, quote, usage } from "../../../common/errors.ts";
import { exists } from "../../../os/file_io.ts";
import type { Reporter } from "../../../common/reporter.ts";
import { PAYLOAD_TYPES } from "../../../envelope/types.ts";
import {
  type Arguments,
  checkUtf8,
  didYouMean,
  type Flag,
  type Given,
  pair,
  splitOnce,
} from "../arguments.ts";
import type { FlagGroup, Invocation } from "../command.ts";
import { readEncoding, readTableOptions, type TableOptions } from "./tables.ts";

/** What a folder leaves out. */
export const EXCLUDE: Flag = {
  name: "exclude",
  value: "GLOB",
  help: "Leave matching entries out of a folder, by .gitignore's rules; repeatable",
};

/** True if a payload takes its name from `--name`: TEXT, or stdin with no name of its own. */
function usesName({ args, hasLastOperand }: Invocation): boolean {
  const paths = [...args.all("file"), ...args.all("table"), ...args.has("files") ? args.operands : []];
  if (paths.includes("-") || (hasLastOperand && !args.has("files"))) return true;
  return paths.length === 0 && !args.hasAny("text", "dict");
}

/** What a message carries. */
export const PAYLOADS: FlagGroup = {
  title: "Payloads",
  flags: [
    { name: "text", value: "NAME=VALUE", help: "Add a text" },
    { name: "dict", value: "NAME=JSON", common: true, help: "Add a dictionary: any JSON value" },
    {
      name: "file",
      short: "f",
      value: "[NAME=]PATH",
      common: true,
      help: "Add a file's bytes, unchanged, or a folder as NAME.tar; - is stdin",
    },
    { name: "files", help: "Every argument after the subject or key is a file or a folder, as from a glob" },
    EXCLUDE,
    {
      name: "table",
      value: "[NAME=]PATH",
      common: true,
      help: "Add CSV, TSV, JSON, NDJSON, Parquet or Arrow as an Arrow table",
    },
    { name: "name", value: "NAME", default: "message", help: "The name of stdin or TEXT" },
    {
      name: "type",
      value: "[NAME=]TYPE",
      help: "The type of one payload, or of all: text, dictionary, table, image, audio, video or binary",
    },
    { name: "payload-meta", value: "NAME:KEY=VALUE", help: "Add to a payload's metadata" },
  ],
  unused: [
    {
      flags: ["name"],
      why: (invocation) =>
        !usesName(invocation) && "here: it names stdin or TEXT, and a file is named as in --file NAME=PATH",
    },
  ],
};

/** Where a payload comes from: an argument, or a path, which is `-` for stdin. */
export type Input =
  | { name: string; type: "text" | "dictionary"; text: string }
  | { name?: string; type?: "table"; path: string };

/** One `--type` or `--payload-meta`. Without a name it is for every payload. */
export interface Label {
  flag: string;
  name?: string;
  type?: string;
  metadata?: Record<string, string>;
}

export interface PayloadOptions {
  /** In the order that they were typed. With none, stdin is the payload. */
  inputs: Input[];
  /** The name of stdin, TEXT, or a command's output. */
  name: string;
  /** The patterns of what a folder leaves out. */
  exclude: string[];
  /** In the order in which they apply. */
  labels: Label[];
  /** The encoding of a text, a dictionary or lines that are read with no byte-order mark. Default: UTF-8. */
  encoding?: string;
  /** The table flags, for when a table is met. */
  table(): Promise<TableOptions>;
}

function readInput({ name: flag, value }: Given, args: Arguments, reporter: Reporter): Input {
  // The runtime replaces what is not UTF-8 in an argument, before natsbridge sees it.
  if (flag === "dict" && value.includes("=\uFFFD\uFFFD")) {
    throw new BridgeError("data", "--dict was given UTF-16, not UTF-8", {
      hint: "Give the file as --file PATH --type dictionary.",
    });
  }
  if (flag === "" && args.has("files")) return { path: value };
  if (flag === "" && args.has("file") && exists(value)) {
    reporter.warn(
      `${quote(value)} is sent as text, though a file has that name; to send several files, use --files`,
    );
  }
  if (flag === "") {
    checkUtf8(value, "TEXT");
    return { name: args.text("name")!, type: "text", text: value };
  }
  if (flag === "text" || flag === "dict") {
    const [name, text] = pair(flag, value, "=", flag === "text" ? "NAME=VALUE" : "NAME=JSON");
    return { name, type: flag === "text" ? "text" : "dictionary", text };
  }
  const [name, path] = splitOnce(value, "=");
  const type = flag === "table" ? "table" : undefined;
  // A path that exists wins over splitting.
  return path === undefined || exists(value) ? { path: value, type } : { name, path, type };
}

function readType(value: string): Label {
  const cut = value.lastIndexOf("=");
  const type = value.slice(cut + 1).replace(/^json$/, "dictionary");
  if ((PAYLOAD_TYPES as readonly string[]).includes(type)) {
    return { flag: "type", name: cut < 0 ? undefined : value.slice(0, cut), type };
  }
  throw usage(
    `--type is one of ${PAYLOAD_TYPES.join(", ")}, not ${quote(type)}`,
    didYouMean(type, PAYLOAD_TYPES),
  );
}

function readMetadata(entry: string): Label {
  const [name, rest] = pair("payload-meta", entry, ":", "NAME:KEY=VALUE");
  const [key, value] = pair("payload-meta", rest, "=", "NAME:KEY=VALUE");
  return { flag: "payload-meta", name, metadata: { [key]: value } };
}

/** Reads the payload flags, and the operands after the first `leading`, which say where the message goes. */
export function readPayloads(args: Arguments, reporter: Reporter, leading = 1): PayloadOptions {
  const subject = args.given.flatMap(({ name }, index) => name === "" ? index : [])[leading - 1] ?? -1;
  if (args.has("files") && args.operands.length <= leading) {
    throw usage(`--files needs a PATH after the ${leading > 1 ? "key" : "subject"}`);
  }
  const inputs = args.given
    .filter(({ name }, index) =>
      name === "" ? index > subject : ["text", "dict", "file", "table"].includes(name)
    )
    .map((given) => readInput(given, args, reporter));
  if (inputs.filter((input) => "path" in input && input.path === "-").length > 1) {
    throw usage("stdin can be only one of the payloads");
  }
  if (inputs.length > 1 && args.has("plain")) {
    throw usage("--plain sends one payload, and several were given");
  }
  // A type for one payload wins over a type for all, in whichever order they come.
  const types = args.all("type").sort((a, b) => +a.includes("=") - +b.includes("=")).map(readType);
  const labels = [...types, ...args.all("payload-meta").map(readMetadata)];
  return {
    inputs,
    name: args.text("name")!,
    exclude: args.all("exclude"),
    labels,
    encoding: readEncoding(args),
    table: () => readTableOptions(args),
  };
}

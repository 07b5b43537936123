// The commands that make a stream, and that show what it holds.
import type { StreamInfo } from "@nats-io/jetstream";
import { toBytes } from "../../common/bytes.ts";
import { BridgeError, usage } from "../../common/errors.ts";
import type { Text } from "../../common/phrase.ts";
import { formatDuration, formatSize, plural } from "../../common/units.ts";
import { checkLinks, type FoundLink } from "../../core/uploads/check.ts";
import { addStream, type StreamLimits } from "../../jetstream/add_stream.ts";
import { checkName, JetStream } from "../../jetstream/jetstream.ts";
import { type ListedStream, listStreams } from "../../jetstream/manage/list_streams.ts";
import { countedDurables } from "../../jetstream/manage/progress.ts";
import { findStream, NANOS } from "../../jetstream/streams.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { canAsk, confirm, FORCE } from "../flags/groups/force.ts";
import { STORE, STORE_ACCESS } from "../flags/groups/store.ts";
import { connectJetStream, readStreamEndpoints } from "../flags/endpoints.ts";
import { listeningSubjects } from "../flags/groups/range.ts";
import { writeData } from "../output/formats/format.ts";
import { isPretty, LISTING, type Listing, printDetails, printFields, printList } from "../output/listing.ts";
import type { Program } from "../process/program.ts";
import { escapeLine } from "../process/terminal.ts";
import { DURABLES } from "./durable.ts";

function streamRecord({ name, config, state }: ListedStream): Record<string, unknown> {
  return {
    name,
    subjects: config ? config.subjects ?? [] : null,
    messages: state?.messages ?? null,
    bytes: state?.bytes ?? null,
    first_seq: state?.first_seq ?? null,
    last_seq: state?.last_seq ?? null,
    retention: config?.retention ?? null,
    max_age: config?.max_age ? config.max_age / NANOS / 1000 : null,
    max_bytes: config && config.max_bytes > 0 ? config.max_bytes : null,
    replicas: config?.num_replicas ?? null,
    ...!state && { offline: true },
  };
}

/** A stream's `max_age` in a table. */
export function maxAgeCell({ config }: ListedStream): string {
  if (!config) return "?";
  return config.max_age ? formatDuration(config.max_age / NANOS) : "-";
}

/** How streams are listed. */
const STREAMS: Listing<ListedStream> = {
  record: streamRecord,
  columns: [
    ["NAME", ({ name }) => name],
    ["MESSAGES", ({ state }) => state?.messages ?? "offline", "right"],
    ["SIZE", ({ state }) => state ? formatSize(state.bytes) : "?", "right"],
    ["MAX AGE", maxAgeCell, "right"],
    ["REPLICAS", ({ config }) => config?.num_replicas ?? "?", "right"],
    ["SUBJECTS", ({ config }) => config ? config.subjects?.join(" ") ?? "" : "?"],
  ],
  none: "there are no streams; make one with `natsbridge stream add`",
};

const LIMITS: FlagGroup = {
  title: "Stream",
  flags: [
    {
      name: "max-age",
      value: "DURATION",
      common: true,
      help: "Drop messages that are older; 0 or unset keeps them",
    },
    {
      name: "max-bytes",
      value: "SIZE",
      common: true,
      help: "The most to keep, beyond which --discard applies; 0 or unset is no limit",
    },
    {
      name: "max-msgs",
      value: "N",
      help: "The most messages to keep, beyond which --discard applies; 0 or unset is no limit",
    },
    { name: "max-msgs-per-subject", value: "N", help: "The same, for each subject" },
    { name: "max-msg-size", value: "SIZE", help: "Refuse a larger message; 0 or unset takes any" },
    {
      name: "duplicate-window",
      value: "DURATION",
      help: "How long the stream remembers message ids; 2m if unset",
    },
    {
      name: "discard",
      value: "WHICH",
      choices: ["old", "new"],
      help:
        "When it is full, drop old messages or refuse new ones; old if unset, but new for --retention work",
    },
    {
      name: "retention",
      value: "RULE",
      choices: ["limits", "interest", "work"],
      help: "Keep a message up to the limits, as if unset; until every durable has done it; or until one has",
    },
    {
      name: "storage",
      value: "KIND",
      choices: ["file", "memory"],
      help: "Where messages are kept; file if unset",
    },
    { name: "replicas", value: "N", common: true, help: "Copies to keep on a cluster; 1 if unset" },
  ],
};

function readLimits(args: Arguments): StreamLimits {
  const retention = args.text("retention");
  const storage = args.text("storage");
  const discard = args.text("discard");
  // An empty value is unset, as everywhere. Taken for 0, it would lift the limit of a stream that exists.
  const isSet = (flag: string): boolean => args.text(flag) !== undefined;
  const limits = {
    ...isSet("max-age") && { max_age: Math.round((args.duration("max-age", true) ?? 0) * NANOS) },
    ...isSet("duplicate-window") &&
      { duplicate_window: Math.round(args.duration("duplicate-window")! * NANOS) },
    ...isSet("max-bytes") && { max_bytes: args.size("max-bytes") || -1 },
    ...isSet("replicas") && { num_replicas: args.integer("replicas", 1, 5) },
    ...isSet("max-msgs") && { max_msgs: args.integer("max-msgs", 0) || -1 },
    ...isSet("max-msgs-per-subject") &&
      { max_msgs_per_subject: args.integer("max-msgs-per-subject", 0) || -1 },
    ...isSet("max-msg-size") && { max_msg_size: args.size("max-msg-size") || -1 },
    ...retention && { retention: retention === "work" ? "workqueue" : retention },
    ...storage && { storage },
    ...discard && { discard },
  } as StreamLimits;
  if (limits.max_msg_size! >= 2 ** 31) {
    throw new BridgeError("usage", "--max-msg-size must be under 2GiB; 0 is for any size");
  }
  if (limits.max_age! >= 2 ** 63) {
    throw new BridgeError("usage", "--max-age is at most 292 years; 0 is for ever");
  }
  if (limits.duplicate_window! >= 2 ** 63 || limits.duplicate_window! < 100 * NANOS) {
    throw new BridgeError("usage", "--duplicate-window is from 100ms to 292 years");
  }
  return limits;
}

/** `natsbridge stream add`. */
export const add: Command = {
  operands: "NAME SUBJECT...",
  about:
    `Makes a stream that keeps the messages on these subjects, for replay. It is safe to repeat: a stream that
    exists gains any new subjects, and changes only the limits that are named. It asks before a limit drops messages.
    Its storage cannot change, nor its retention to or from work.`,
  groups: [LIMITS, FORCE, CONNECTION],
  examples: [["Keep a week of readings", "natsbridge stream add HEALTH 'health.>' --max-age 7d"], [
    "A queue that deletes what is done",
    "natsbridge stream add JOBS 'jobs.>' --retention work",
  ]],
  async run(args: Arguments, program: Program): Promise<void> {
    const [name, ...given] = args.operands;
    checkName(name, "stream");
    const subjects = listeningSubjects(given, program.stderr);
    const limits = readLimits(args);
    const js = await connectJetStream(args, program);
    const confirmLoss = async (loss: Text): Promise<void> => {
      if (args.has("force")) return;
      if (!canAsk()) throw usage(`${loss}, and there is no terminal to ask on`, "Add --force.");
      await confirm(`${loss}. Go on?`, program);
    };
    const outcome = await addStream(js, name, subjects, limits, confirmLoss);
    program.stderr.notice(`stream ${name} ${outcome}`);
  },
};

/** `natsbridge stream ls`. */
export const ls: Command = {
  operands: "",
  about:
    "Lists the streams: as a table, or as one line of JSON each, in which max_age is seconds and null is no limit.",
  groups: [LISTING, CONNECTION],
  examples: [["How many messages each holds", "natsbridge stream ls | jq '{name, messages}'"]],
  async run(args: Arguments, program: Program): Promise<void> {
    const jetstream = await connectJetStream(args, program);
    await printList(listStreams(jetstream), STREAMS, args.text("format"), program);
  },
};

function detailsOf(info: StreamInfo): Record<string, unknown> {
  const { config, state } = info;
  const limit = (most: number): number | null => most > 0 ? most : null;
  const time = (text: string): string | null => state.messages > 0 ? new Date(text).toISOString() : null;
  return {
    ...STREAMS.record({ name: config.name, config, state }),
    storage: config.storage,
    discard: config.discard,
    max_msgs: limit(config.max_msgs),
    max_msgs_per_subject: limit(config.max_msgs_per_subject),
    max_msg_size: limit(config.max_msg_size),
    duplicate_window: (config.duplicate_window ?? 0) / NANOS / 1000,
    first_time: time(state.first_ts),
    last_time: time(state.last_ts),
  };
}

/** `natsbridge stream info`. */
export const show: Command = {
  operands: "NAME",
  about:
    `Shows a stream's contents, limits and durables. In its one line of JSON, max_age and duplicate_window are
    seconds, and null is no limit.`,
  groups: [LISTING, CONNECTION],
  examples: [["How far back it goes", "natsbridge stream info HEALTH | jq .first_time"]],
  async run(args: Arguments, program: Program): Promise<void> {
    const [name] = args.operands;
    checkName(name, "stream");
    const js = await connectJetStream(args, program);
    const fields = detailsOf(await findStream(js, [], name));
    const items = await Array.fromAsync(countedDurables(js, name));
    await printDetails(
      fields,
      { listName: "durables", items, listing: DURABLES },
      args.text("format"),
      program,
    );
  },
};

const ASKING: FlagGroup = {
  title: "Store",
  flags: [...STORE_ACCESS.flags, ...STORE.flags.filter(({ name }) => name === "allow-link")],
  unused: STORE.unused,
};

function lineOf({ seq, subject, link: { name, url } }: FoundLink, pretty: boolean): string {
  if (pretty) return escapeLine(`dead: ${name} in message ${seq} on ${subject}: ${url}`);
  return JSON.stringify({ seq, subject, dataname: name, url });
}

/** `natsbridge stream check`. */
export const check: Command = {
  operands: "STREAM",
  about:
    `Asks the store about each link in a stream, without fetching or spending it. It prints each dead link, with seq,
    subject, dataname and url, and then links, linked_bytes, dead, unchecked and first_expiry. A link that is dead,
    or that cannot be asked about, is exit 7.`,
  groups: [LISTING, ASKING, CONNECTION],
  examples: [["Can all of it still be replayed?", "natsbridge stream check HEALTH"]],
  async run(args: Arguments, program: Program): Promise<void> {
    const [name] = args.operands;
    checkName(name, "stream");
    const pretty = isPretty(args.text("format"), program);
    const endpoints = readStreamEndpoints(args, program, name);
    const js = new JetStream(await endpoints.broker(), program.stderr);
    const info = await findStream(js, [], name);
    const printDead = (found: FoundLink): void | Promise<void> =>
      writeData(program.stdout, toBytes(`${lineOf(found, pretty)}\n`));
    const { links, bytes, dead, unchecked, firstExpiry } = await checkLinks(
      js,
      info,
      endpoints.stores(),
      printDead,
    );
    const first_expiry = firstExpiry === Infinity ? null : new Date(firstExpiry).toISOString();
    const totals = { stream: name, links, linked_bytes: bytes, dead, unchecked, first_expiry };
    if (pretty) printFields(totals, program);
    else program.stdout.write(`${JSON.stringify(totals)}\n`);
    if (dead > 0) throw new BridgeError("store", `the stream ${name} has ${plural(dead, "dead link")}`);
    if (unchecked > 0) throw new BridgeError("store", `${plural(unchecked, "link")} could not be checked`);
  },
};

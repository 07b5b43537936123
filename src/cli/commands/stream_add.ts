import { BridgeError, usage } from "../../common/errors.ts";
import type { Text } from "../../common/phrase.ts";
import { addStream, type StreamLimits } from "../../jetstream/add_stream.ts";
import { checkName, JetStream } from "../../jetstream/jetstream.ts";
import { NANOS } from "../../jetstream/streams.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { FORCE } from "../flags/groups/force.ts";
import { listeningSubjects } from "../flags/subjects.ts";
import { canAsk, confirm } from "../process/confirm.ts";
import type { Program } from "../process/program.ts";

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

/** `natsbridge stream add`. */
export const command: Command = {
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
  run,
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

async function run(args: Arguments, program: Program): Promise<void> {
  const [name, ...given] = args.operands;
  checkName(name, "stream");
  const subjects = listeningSubjects(given, program.stderr);
  const limits = readLimits(args);
  const js = new JetStream(await readEndpoints(args, program).broker(), program.stderr);
  const confirmLoss = async (loss: Text): Promise<void> => {
    if (args.has("force")) return;
    if (!canAsk()) throw usage(`${loss}, and there is no terminal to ask on`, "Add --force.");
    await confirm(`${loss}. Go on?`, program);
  };
  const outcome = await addStream(js, name, subjects, limits, confirmLoss);
  program.stderr.notice(`stream ${name} ${outcome}`);
}

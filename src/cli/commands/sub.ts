import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import {
  MAX_PENDING,
  MIRRORING,
  readReceiving,
  readSubscribing,
  RECEIVING,
} from "../flags/groups/receiving.ts";
import { STORE } from "../flags/groups/store.ts";
import { ONE_TABLE } from "../flags/groups/tables.ts";
import { listeningSubjects } from "../flags/groups/range.ts";
import { FORWARDING, readForwarding } from "../flags/groups/forwarding.ts";
import type { Program } from "../process/program.ts";
import { readyFile } from "../process/whole_file.ts";
import { listen, relayOnCore, subscription } from "../receive/receive.ts";
import { openSink } from "../receive/sink.ts";

const SUBSCRIBING: FlagGroup = {
  title: "Subscribing",
  flags: [
    {
      name: "queue",
      value: "NAME",
      common: true,
      help: "Join a queue group, whose members share the messages",
    },
    { name: "retained", help: "First the MQTT retained messages that match, then live ones" },
    MAX_PENDING,
  ],
};

/** `natsbridge sub`. */
export const command: Command = {
  operands: "SUBJECT...",
  about: `Receives messages as they are published, fetches their links and verifies every payload. A broken
    envelope or a dead link is reported, and makes the exit code 6 or 7 at the end.`,
  groups: [SUBSCRIBING, RECEIVING, MIRRORING, ONE_TABLE, FORWARDING, STORE, CONNECTION],
  examples: [
    ["Watch, and save every payload", "natsbridge sub 'chat.>' --out inbox/"],
    ["Watch everything in a browser", "natsbridge sub '>' --format web"],
    ["The state of MQTT devices, and then its changes", "natsbridge sub 'sensors.>' --retained"],
    ["Take one message of any size", "natsbridge sub backups --count 1 --format raw | tar x"],
    [
      "Run a command for each message",
      "natsbridge sub jobs --queue workers --exec './job.sh' --concurrency 4",
    ],
  ],
  run,
};

async function run(args: Arguments, program: Program): Promise<void> {
  args.exclude("retained", "queue");
  args.exclude("mirror", "queue");
  const subjects = listeningSubjects(args.operands, program.stderr);
  const receiving = readReceiving(args);
  const subscribing = readSubscribing(args);
  const endpoints = readEndpoints(args, program);
  const forwarding = readForwarding(args, subjects, program.stderr);
  const sink = await openSink(receiving, endpoints, program, {
    origin: subjects,
    sends: forwarding && "results",
  });
  const ready = readyFile(receiving.readyFile, program);
  const relay = await relayOnCore(forwarding, sink, endpoints);
  const open = args.has("retained")
    ? (await import("../receive/retained.ts")).retainedThenLive
    : subscription;
  const source = await open(
    await endpoints.broker(),
    subjects,
    { ...subscribing, onLeftOut: sink.display?.leftOut },
    ready,
    program,
  );
  if (program.stdout.terminal) program.stderr.notice(`listening on ${subjects.join(", ")}`);
  await listen(source, sink, { ...receiving, relay }, program);
}

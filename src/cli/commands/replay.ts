import type { StreamInfo } from "@nats-io/jetstream";
import { widest } from "../../nats/subject.ts";
import { BridgeError } from "../../common/errors.ts";
import { checkDurable, type Durable, replay, work } from "../../core/replay.ts";
import type { Range } from "../../jetstream/reading/history.ts";
import { DEFAULT_MAX_DELIVER } from "../../jetstream/worker/checks.ts";
import { stdoutIsPipe } from "../../os/file_io.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { BOUNDS, listeningSubjects, noteBounds, readBounds } from "../flags/groups/range.ts";
import { MIRRORING, readReceiving, RECEIVING, type ReceivingOptions } from "../flags/groups/receiving.ts";
import { STORE } from "../flags/groups/store.ts";
import { ONE_TABLE } from "../flags/groups/tables.ts";
import { FORWARDING, readForwarding } from "../flags/groups/forwarding.ts";
import type { Program } from "../process/program.ts";
import { readyFile } from "../process/whole_file.ts";
import { checkRunnable } from "../exec/shell.ts";
import { forwardingOf, listen } from "../receive/receive.ts";
import { openSink, type Sink } from "../receive/sink.ts";

const RANGE: FlagGroup = {
  title: "Range",
  flags: [
    { name: "stream", value: "NAME", help: "The stream; the one that holds the subjects if unset" },
    ...BOUNDS,
    { name: "follow", common: true, help: "Go on with live messages, with no gap and no duplicate" },
  ],
};

const WORKING: FlagGroup = {
  title: "Durable workers",
  flags: [
    {
      name: "durable",
      value: "NAME",
      common: true,
      refusesEmpty: true,
      help: "Resume where this name left off; its processes share the work",
    },
    {
      name: "max-deliver",
      value: "N",
      default: String(DEFAULT_MAX_DELIVER),
      help:
        "Tries of a failing job; the waits double from --base-delay to --max-delay, or with --follow from 5s to 5m",
    },
    {
      name: "dead-letter",
      value: "SUBJECT",
      refusesEmpty: true,
      help: "Keep a job here after its last try; natsbridge.failed.STREAM.DURABLE if unset",
    },
    {
      name: "ack-wait",
      value: "DURATION",
      default: "10s",
      help: "How soon a dead worker's message goes to another; set when NAME is new",
    },
    {
      name: "consume",
      help: "Allow --durable on a work-queue or interest stream, which deletes what is done",
    },
  ],
};

/** Messages that a worker takes at once when all it does is print them. */
const PRINTING_BATCH = 1024;

const PIPE_NOTICE =
  "a message counts as done once it is written to the pipe, whatever its reader does; see --worker";

/** `natsbridge replay`. */
export const command: Command = {
  operands: "SUBJECT...",
  about: `Reads history from a stream, up to the end as it stood at the start. Looking removes nothing. If
    messages leave the stream before they are read, it says so and ends with exit 6. With --durable,
    a message is acknowledged only once it is written or saved, its command has succeeded, and any result for --to is stored.
    A job that keeps failing is kept as a dead letter, for redrive.`,
  groups: [RANGE, WORKING, RECEIVING, MIRRORING, ONE_TABLE, FORWARDING, STORE, CONNECTION],
  unused: [
    {
      flags: ["follow"],
      why: ({ args }) => (args.time("until") ?? Infinity) <= Date.now() && "once --until has passed",
    },
  ],
  examples: [
    [
      "Catch up, then stay live",
      "natsbridge replay 'health.>' --since 10m --follow | jq '.payloads[0].data'",
    ],
    [
      "A worker that misses nothing",
      "natsbridge replay jobs --durable w --follow --exec ./job.sh",
    ],
    [
      "A stage that keeps its model loaded",
      "natsbridge replay jobs --durable ml --worker 'python3 ml.py' --to results",
    ],
    ["Keep a copy of a folder", "natsbridge replay lab.raw --durable site-b --out copy/ --mirror"],
    ["History as one table", "natsbridge replay sensors.a --format table --table-format parquet > a.parquet"],
  ],
  run,
};

function readRange(args: Arguments, program: Program): Range {
  return {
    subjects: widest(listeningSubjects(args.operands, program.stderr)),
    ...readBounds(args),
    follow: args.has("follow"),
  };
}

function readDurable(args: Arguments, { exec, concurrency, match }: ReceivingOptions): Durable | undefined {
  args.require("durable", ...WORKING.flags.map(({ name }) => name));
  if (!args.has("durable")) return undefined;
  args.exclude("durable", "until");
  const typed = (flag: string): number | undefined =>
    args.all(flag).at(-1) ? args.duration(flag, true) : undefined;
  return {
    name: args.text("durable")!,
    deadLetter: args.text("dead-letter"),
    baseDelay: typed("base-delay"),
    maxDelay: typed("max-delay"),
    ackWait: args.has("ack-wait") ? args.duration("ack-wait") : undefined,
    maxDeliver: args.integer("max-deliver"),
    consume: args.has("consume"),
    // A worker that runs commands takes only what it can start, so that the others get their share.
    most: exec ? concurrency : Math.max(concurrency, PRINTING_BATCH),
    match,
  };
}

/** Says, with the first message, what a durable's acknowledgement means when stdout is a pipe. */
function withPipeNotice(sink: Sink, { stderr }: Program): Sink {
  let said = false;
  const write: Sink["write"] = (opened, output) => {
    if (!said) stderr.notice(PIPE_NOTICE);
    said = true;
    return sink.write(opened, output);
  };
  return { ...sink, write };
}

/** Says which flags do less, together or on this stream, than they seem to. */
function noteRange(range: Range, info: StreamInfo | undefined, args: Arguments, { stderr }: Program): void {
  const { since = -Infinity } = range;
  const taking = ["last", "last-per-subject"].find((name) => args.has(name));
  const filter = ["match", "select"].find((name) => args.has(name));
  if (taking && filter) {
    stderr.notice(`--${taking} takes its messages first, and --${filter} then looks only at those`);
  }
  if (args.has("durable") && since > Date.now()) {
    stderr.notice("--since is in the future, but a new durable starts with the next message");
  }
  if (args.has("consume") && info?.config.retention === "limits") {
    stderr.notice(`--consume has no effect: ${info.config.name} keeps the messages that are done`);
  }
  if (info) noteBounds(range, info, stderr);
}

async function run(args: Arguments, program: Program): Promise<void> {
  const range = readRange(args, program);
  const receiving = readReceiving(args);
  // A mirror needs every message of its subjects, and gives up on none.
  args.exclude("mirror", "last-per-subject", "dead-letter", "max-deliver");
  const durable = readDurable(args, receiving);
  if (durable) checkDurable(durable, range);
  const { exec } = receiving;
  const endpoints = readEndpoints(args, program);
  const forwarding = readForwarding(args, range.subjects, program.stderr);
  const finite = !range.follow;
  const local = await openSink(receiving, endpoints, program, {
    origin: range.subjects,
    sends: forwarding && "results",
    durable: durable !== undefined,
    finite,
  });
  const ready = readyFile(receiving.readyFile, program);
  const onlyPrints = !exec && !forwarding && !receiving.out && receiving.format !== "web";
  const sink = durable && onlyPrints && stdoutIsPipe() ? withPipeNotice(local, program) : local;
  const replaying = {
    range,
    mirror: sink.mirror,
    stream: args.text("stream"),
    to: await forwardingOf(forwarding, sink),
  };
  const missed = (error: unknown): void => program.fail(error);
  const { stream, source, relay, mostLeases, close } = durable
    ? await work(endpoints, replaying, durable, missed)
    : await replay(endpoints, replaying, missed);
  noteRange(range, stream.info, args, program);
  program.stopGently();
  await ready();
  try {
    if (durable && exec && !exec.stays) await checkRunnable(exec.command, "--exec");
    const { reason, taken } = await listen(source, sink, {
      ...receiving,
      finite,
      waitsForStores: !finite,
      mostLeases,
      relay,
    }, program);
    if (reason === "wait" && !range.follow && !durable) {
      throw new BridgeError("timeout", `--wait ran out before the end of the history of ${stream.name}`, {
        hint: "Without --follow, replay ends by itself: leave out --wait.",
      });
    }
    if (taken === 0 && !range.follow) {
      program.aside(
        durable
          ? `no message is waiting for the durable ${durable.name}`
          : `the stream ${stream.name} has no message on ${range.subjects.join(", ")} that matches`,
      );
    }
  } finally {
    await close().catch((error) => program.fail(error));
  }
}

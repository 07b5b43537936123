// The `durable` commands.
import type { ConsumerConfig, ConsumerInfo } from "@nats-io/jetstream";
import { formatDuration, plural } from "../../common/units.ts";
import { filtersOf } from "../../jetstream/consumers.ts";
import { ApiError, checkName, JetStream } from "../../jetstream/jetstream.ts";
import { findDurable, removeDurable } from "../../jetstream/manage/durables.ts";
import { listStreams } from "../../jetstream/manage/list_streams.ts";
import {
  type CountedDurable,
  countedDurables,
  type Progress,
  progressOf,
} from "../../jetstream/manage/progress.ts";
import { planReset, resetDurable } from "../../jetstream/manage/reset.ts";
import { findStream, NANOS, type StoredMessage } from "../../jetstream/streams.ts";
import { headersOf, headerValue } from "../../nats/message.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { FORCE, readForce, refuseEmpty } from "../flags/groups/force.ts";
import { connectJetStream } from "../flags/endpoints.ts";
import { LISTING, type Listing, printDetails, printList } from "../output/listing.ts";
import type { Program } from "../process/program.ts";

/** When it last delivered a message or got an acknowledgement, in milliseconds since 1970. Zero if the server cannot say. */
function lastActive({ delivered, ack_floor }: ConsumerInfo): number {
  return Math.max(0, ...[delivered, ack_floor].map(({ last_active }) => Date.parse(`${last_active}`) || 0));
}

/** A past time for people, in its one or two largest units. */
function ago(time: number): string {
  const seconds = Math.max(0, Math.round((Date.now() - time) / 1000));
  return `${formatDuration(seconds * 1000).match(/\d+\D+/g)!.slice(0, 2).join("")} ago`;
}

function durableRecord(durable: CountedDurable): Record<string, unknown> {
  const { stream_name: stream, name, config, failed } = durable;
  const named = { stream, name, subjects: config ? filtersOf(config) : null };
  if (durable.offline) {
    return {
      ...named,
      waiting: null,
      in_progress: null,
      redelivered: null,
      failed,
      last_active: null,
      offline: true,
    };
  }
  return {
    ...named,
    waiting: durable.num_pending,
    in_progress: durable.num_ack_pending,
    redelivered: durable.num_redelivered,
    failed,
    last_active: lastActive(durable) ? new Date(lastActive(durable)).toISOString() : null,
  };
}

/** How durables are listed. */
export const DURABLES: Listing<CountedDurable> = {
  record: durableRecord,
  columns: [
    ["STREAM", ({ stream_name }) => stream_name],
    ["NAME", ({ name }) => name],
    ["WAITING", (durable) => durable.offline ? "offline" : durable.num_pending, "right"],
    ["IN PROGRESS", (durable) => durable.offline ? "?" : durable.num_ack_pending, "right"],
    ["REDELIVERED", (durable) => durable.offline ? "?" : durable.num_redelivered, "right"],
    ["FAILED", ({ failed }) => failed ?? "?", "right"],
    [
      "ACTIVE",
      (durable) => !durable.offline && lastActive(durable) ? ago(lastActive(durable)) : "-",
      "right",
    ],
    ["SUBJECTS", ({ config }) => config ? filtersOf(config).join(" ") : "?"],
  ],
  none: "there are no durables; `natsbridge replay --durable NAME` makes one",
};

async function* everyDurable(js: JetStream): AsyncGenerator<CountedDurable> {
  for await (const { name, state } of listStreams(js)) {
    try {
      yield* countedDurables(js, name, !state);
    } catch (error) {
      // There has been a warning about a stream that is offline, and the other streams can still be listed.
      if (state || !(error instanceof ApiError)) throw error;
    }
  }
}

/** `natsbridge durable ls`. */
export const ls: Command = {
  operands: "[STREAM]",
  about:
    `Lists the durables of one stream, or of all: how many messages are waiting for each, how many are with a
    worker or due for a retry, how many of those have been delivered before, and how many have failed
    and wait as dead letters in the default place.`,
  groups: [LISTING, CONNECTION],
  examples: [["How far behind the workers are", "natsbridge durable ls JOBS | jq '{name, waiting, failed}'"]],
  async run(args: Arguments, program: Program): Promise<void> {
    const stream = args.operands.at(0);
    if (stream !== undefined) checkName(stream, "stream");
    const js = await connectJetStream(args, program);
    if (stream) await findStream(js, [], stream);
    const durables = stream ? countedDurables(js, stream) : everyDurable(js);
    await printList(durables, DURABLES, args.text("format"), program);
  },
};

/** The operands STREAM and NAME. */
function readNames({ operands: [stream, name] }: Arguments): [stream: string, name: string] {
  checkName(stream, "stream");
  checkName(name, "durable");
  return [stream, name];
}

/** The conditions that the durable's workers must give. Anybody may have edited the metadata. */
function matchOf({ metadata }: ConsumerConfig): unknown[] {
  const recorded = metadata?.["natsbridge.match"];
  if (!recorded) return [];
  try {
    return [JSON.parse(recorded)].flat();
  } catch {
    return [recorded];
  }
}

function detailsOf({ durable, oldest }: Progress): Record<string, unknown> {
  const { config, created } = durable;
  const limit = (most = 0): number | null => most > 0 ? most : null;
  return {
    ...DURABLES.record(durable),
    match: matchOf(config),
    deliver_policy: config.deliver_policy,
    start_seq: config.opt_start_seq ?? null,
    ack_wait: limit((config.ack_wait ?? 0) / NANOS / 1000),
    max_deliver: limit(config.max_deliver),
    max_ack_pending: limit(config.max_ack_pending),
    created: new Date(created).toISOString(),
    oldest_seq: oldest?.seq ?? null,
    oldest_age: oldest ? Math.max(0, Date.now() - oldest.time) / 1000 : null,
  };
}

/** What a letter says. A large letter had no room for some of its headers. */
type FailedJob = {
  seq: number;
  job_seq: number | null;
  subject: string | null;
  failed_at: string;
  error: string | null;
};

function failureIn(letter: StoredMessage): FailedJob {
  const headers = headersOf(letter);
  return {
    seq: letter.stored.seq,
    job_seq: Number(headerValue(headers, "Natsbridge-Seq")) || null,
    subject: headerValue(headers, "Natsbridge-Subject") ?? null,
    failed_at: new Date(letter.stored.time).toISOString(),
    error: headerValue(headers, "Natsbridge-Error") ?? null,
  };
}

const FAILURES: Listing<FailedJob> = {
  record: (failure) => failure,
  columns: [
    ["JOB", ({ job_seq }) => job_seq ?? "-", "right"],
    ["SUBJECT", ({ subject }) => subject ?? "-"],
    ["FAILED AT", ({ failed_at }) => failed_at],
    ["FAILED WITH", ({ error }) => error ?? "-"],
  ],
};

/** `natsbridge durable info`. */
export const info: Command = {
  operands: "STREAM NAME",
  about:
    `Shows a durable's counts, subjects and settings, its oldest unfinished job, and the errors of its last ten
    dead letters. In its one line of JSON, ack_wait and oldest_age are seconds.`,
  groups: [LISTING, CONNECTION],
  examples: [["Why jobs failed", "natsbridge durable info JOBS workers | jq '.errors[].error'"]],
  async run(args: Arguments, program: Program): Promise<void> {
    const [stream, name] = readNames(args);
    const js = await connectJetStream(args, program);
    await findStream(js, [], stream);
    const progress = await progressOf(js, stream, name);
    const errors = { listName: "errors", items: progress.letters?.map(failureIn), listing: FAILURES };
    await printDetails(detailsOf(progress), errors, args.text("format"), program);
  },
};

const START: FlagGroup = {
  title: "Start",
  flags: [
    { name: "since", value: "TIME", help: "From this time: RFC 3339, a date, or a duration ago" },
    { name: "from-seq", value: "N", help: "From this sequence number" },
  ],
};

/** `natsbridge durable reset`. */
export const reset: Command = {
  operands: "STREAM NAME",
  about: `Has a durable start again, by default from the stream's first message. It forgets what was done and
    tried, and keeps its settings.`,
  groups: [START, FORCE, CONNECTION],
  examples: [["Do the last hour's work again", "natsbridge durable reset JOBS workers --since 1h"]],
  async run(args: Arguments, program: Program): Promise<void> {
    const [stream, name] = readNames(args);
    refuseEmpty(args, "since", "from-seq");
    const start = { since: args.time("since"), fromSeq: args.integer("from-seq") };
    const confirm = readForce(args, program);
    const js = await connectJetStream(args, program);
    const plan = await planReset(js, await findStream(js, [], stream), name, start);
    if (start.since !== undefined && start.since > Date.now()) {
      program.stderr.warn("--since is in the future, but the durable will take every message from now on");
    }
    const { retention } = plan.stream.config;
    if (retention !== "limits") {
      program.stderr.warn(
        `${stream} has ${retention} retention: what it has deleted as done cannot come again`,
      );
    }
    if (plan.durable.num_ack_pending > 0 && !js.isAtLeast(14)) {
      program.stderr.warn(
        `${name} has work in progress, and on this server a late acknowledgement may move it forward again`,
      );
    }
    await confirm(`Start the durable ${name} of ${stream} again, from message ${plan.from}?`);
    await resetDurable(js, plan);
    program.stderr.notice(`durable ${name} starts again from message ${plan.from}`);
  },
};

/** `natsbridge durable rm`. */
export const rm: Command = {
  operands: "STREAM NAME",
  about:
    `Removes a durable, and so its place in the stream. Its running workers exit 3. An interest stream drops
    the messages that only this durable was waiting for.`,
  groups: [FORCE, CONNECTION],
  examples: [["From a script", "natsbridge durable rm JOBS workers --force"]],
  async run(args: Arguments, program: Program): Promise<void> {
    const [stream, name] = readNames(args);
    const confirm = readForce(args, program);
    const js = await connectJetStream(args, program);
    const { config } = await findStream(js, [], stream);
    const { num_pending, num_ack_pending } = await findDurable(js, stream, name);
    const left = `${plural(num_pending + num_ack_pending, "message")} to do`;
    const loss = config.retention === "interest" ? ", which the stream may then drop" : "";
    await confirm(`Remove the durable ${name} of ${stream}, with ${left}${loss}?`);
    await removeDurable(js, stream, name);
    program.stderr.notice(`durable ${name} removed`);
  },
};

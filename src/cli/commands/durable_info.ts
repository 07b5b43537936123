import type { ConsumerConfig } from "@nats-io/jetstream";
import { toBytes } from "../../common/bytes.ts";
import { checkName, JetStream } from "../../jetstream/jetstream.ts";
import { type Progress, progressOf } from "../../jetstream/manage/progress.ts";
import { findStream, NANOS, type StoredMessage } from "../../jetstream/streams.ts";
import { headersOf, headerValue } from "../../nats/message.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { LISTING } from "../flags/groups/listing.ts";
import { writeData } from "../output/formats/format.ts";
import { isPretty, type Listing, printList } from "../output/listing.ts";
import type { Program } from "../process/program.ts";
import { DURABLES } from "./shared/durables.ts";
import { printFields } from "./shared/fields.ts";

/** `natsbridge durable info`. */
export const command: Command = {
  operands: "STREAM NAME",
  about:
    `Shows a durable's counts, subjects and settings, its oldest unfinished job, and the errors of its last ten
    dead letters. In its one line of JSON, ack_wait and oldest_age are seconds.`,
  groups: [LISTING, CONNECTION],
  examples: [["Why jobs failed", "natsbridge durable info JOBS workers | jq '.errors[].error'"]],
  run,
};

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

function record({ durable, oldest }: Progress): Record<string, unknown> {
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
type Failure = {
  seq: number;
  job_seq: number | null;
  subject: string | null;
  failed_at: string;
  error: string | null;
};

function failureIn(letter: StoredMessage): Failure {
  const headers = headersOf(letter);
  return {
    seq: letter.stored.seq,
    job_seq: Number(headerValue(headers, "Natsbridge-Seq")) || null,
    subject: headerValue(headers, "Natsbridge-Subject") ?? null,
    failed_at: new Date(letter.stored.time).toISOString(),
    error: headerValue(headers, "Natsbridge-Error") ?? null,
  };
}

const FAILURES: Listing<Failure> = {
  record: (failure) => failure,
  columns: [
    ["JOB", ({ job_seq }) => job_seq ?? "-", "right"],
    ["SUBJECT", ({ subject }) => subject ?? "-"],
    ["FAILED AT", ({ failed_at }) => failed_at],
    ["FAILED WITH", ({ error }) => error ?? "-"],
  ],
};

async function run(args: Arguments, program: Program): Promise<void> {
  const [stream, name] = args.operands;
  checkName(stream, "stream");
  checkName(name, "durable");
  const js = new JetStream(await readEndpoints(args, program).broker(), program.stderr);
  await findStream(js, [], stream);
  const progress = await progressOf(js, stream, name);
  const errors = progress.letters?.map(failureIn) ?? null;
  if (!isPretty(args.text("format"), program)) {
    const line = JSON.stringify({ ...record(progress), errors });
    return await writeData(program.stdout, toBytes(`${line}\n`));
  }
  printFields(record(progress), program);
  if (!errors?.length) return;
  program.stdout.write("\n");
  await printList(errors, FAILURES, "pretty", program);
}

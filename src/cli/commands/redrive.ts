import type { StreamInfo } from "@nats-io/jetstream";
import { headersOf, headerValue } from "../../nats/message.ts";
import { usage, within } from "../../common/errors.ts";
import { plural } from "../../common/units.ts";
import { renewingJobs } from "../../core/sending/renew.ts";
import { checkName, JetStream, unlessForbidden } from "../../jetstream/jetstream.ts";
import { failedSubject } from "../../jetstream/letters.ts";
import { findDurable } from "../../jetstream/manage/durables.ts";
import { countLetters, letterStreams } from "../../jetstream/manage/progress.ts";
import { type LetterFate, Redrive } from "../../jetstream/redrive/redrive.ts";
import { checkStoredAs, findStream } from "../../jetstream/streams.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command, FlagGroup } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { refuseEmpty } from "../flags/groups/force.ts";
import { LISTING, type Listing, printList } from "../output/listing.ts";
import { STORE } from "../flags/groups/store.ts";
import { listeningSubjects } from "../flags/groups/range.ts";
import type { Program } from "../process/program.ts";

const REDRIVING: FlagGroup = {
  title: "Dead letters",
  flags: [
    { name: "count", value: "N", help: "Send only the oldest N" },
    { name: "dry-run", help: "List what would be sent, and change nothing" },
    {
      name: "stream",
      value: "NAME",
      help: "The durable's stream; with SUBJECT, the stream that keeps the letters",
    },
    { name: "durable", value: "NAME", help: "The durable whose letters to send" },
  ],
};

/** The store's flags that count when a payload is uploaded anew. */
const RENEWING: FlagGroup = {
  ...STORE,
  flags: STORE.flags.filter(({ name }) => name !== "threshold" && name !== "one-shot"),
};

/** `natsbridge redrive`. */
export const command: Command = {
  operands: "[SUBJECT]",
  about:
    `Moves a durable's dead letters, or those that a stream keeps on SUBJECT, back to their own subjects, with
    their own headers and bytes, and lists them. Other durables pass over such a job. A letter is removed once
    its job is stored. One that cannot be sent is reported, and stays.`,
  groups: [REDRIVING, LISTING, RENEWING, CONNECTION],
  examples: [
    ["See what failed, and why", "natsbridge redrive --stream JOBS --durable workers --dry-run"],
    ["Try the mended worker on one job", "natsbridge redrive --stream JOBS --durable workers --count 1"],
    ["The letters of workers with --dead-letter", "natsbridge redrive failed.jobs"],
  ],
  run,
};

type Sent = Extract<LetterFate, { subject: string }>;

function failureOf({ letter }: Sent): string | undefined {
  return headerValue(headersOf(letter), "Natsbridge-Error");
}

const SENT: Listing<Sent> = {
  record(sent: Sent): Record<string, unknown> {
    const { stream, seq, time } = sent.letter.stored;
    const failure = { failed_at: new Date(time).toISOString(), error: failureOf(sent) ?? null };
    return { stream, seq, subject: sent.subject, ...failure };
  },
  columns: [
    ["SEQ", ({ letter }) => letter.stored.seq, "right"],
    ["SUBJECT", ({ subject }) => subject],
    ["FAILED WITH", (sent) => failureOf(sent) ?? "-"],
  ],
};

/** The subject of the default place that the flags name. */
function defaultPlace(stream: string | undefined, durable: string | undefined): string {
  if (stream && durable) return failedSubject(stream, durable);
  throw usage("which dead letters?", "Give --stream and --durable, or the SUBJECT that they are kept on.");
}

async function run(args: Arguments, program: Program): Promise<void> {
  refuseEmpty(args, "count", "durable");
  const stream = args.text("stream");
  const durable = args.text("durable");
  if (stream) checkName(stream, "stream");
  if (durable) checkName(durable, "durable");
  const given = listeningSubjects(args.operands, program.stderr).at(0);
  const subject = given ?? defaultPlace(stream, durable);
  const most = args.integer("count") ?? Infinity;
  const dryRun = args.has("dry-run");
  const endpoints = readEndpoints(args, program);
  const js = new JetStream(await endpoints.broker(), program.stderr);
  const source: StreamInfo | undefined = given
    ? await findStream(js, [subject], stream)
    : (await letterStreams(js, stream!, durable!)).at(0);
  if (source) checkStoredAs(js, source, [subject]);
  if (!source || (!given && countLetters([source], subject) === 0)) {
    // A mistyped name must not pass for a durable that has no letters.
    await findStream(js, [], stream).catch(unlessForbidden);
    await findDurable(js, stream!, durable!).catch(unlessForbidden);
    return program.stderr.notice(`0 dead letters sent: there are none on ${subject}`);
  }
  const renew = renewingJobs(endpoints);
  // Whatever is in the default place counts as that durable's.
  const redrive = new Redrive(js, source, { subject, durable: given && durable, dryRun, renew });
  const counts = { sent: 0, repeat: 0, kept: 0 };
  async function* sent(): AsyncGenerator<Sent> {
    for await (const outcome of redrive.run()) {
      counts[outcome.result]++;
      if (outcome.result === "kept") {
        program.fail(within(`dead letter ${outcome.letter.stored.seq} stays`, outcome.error));
      } else if (outcome.result === "sent") yield outcome;
      await program.stdout.flush();
      if (counts.sent === most) return;
      program.stop.throwIfAborted();
    }
  }
  program.stopGently();
  try {
    await printList(sent(), SENT, args.text("format"), program);
  } finally {
    program.stderr.notice(
      `${plural(counts.sent, "dead letter")} ${dryRun ? "would be sent" : "sent"}` +
        (counts.repeat > 0 ? `; another run had sent ${counts.repeat}` : "") +
        (counts.kept > 0 ? `; ${counts.kept} cannot be` : ""),
    );
  }
}

import { headersOf, headerValue } from "../../nats/message.ts";
import { within } from "../../common/errors.ts";
import { plural } from "../../common/units.ts";
import { JetStream } from "../../jetstream/jetstream.ts";
import { type Outcome, Redrive } from "../../jetstream/redrive/redrive.ts";
import { checkStoredAs, findStream } from "../../jetstream/streams.ts";
import type { Arguments } from "../flags/arguments.ts";
import type { Command } from "../flags/command.ts";
import { readEndpoints } from "../flags/endpoints.ts";
import type { FlagGroup } from "../flags/flag.ts";
import { CONNECTION } from "../flags/groups/connection.ts";
import { refuseEmpty } from "../flags/groups/force.ts";
import { LISTING } from "../flags/groups/listing.ts";
import { listeningSubjects } from "../flags/subjects.ts";
import type { Program } from "../process/program.ts";
import { type Listing, printList } from "../output/listing.ts";

const REDRIVING: FlagGroup = {
  title: "Dead letters",
  flags: [
    { name: "count", value: "N", help: "Send only the oldest N" },
    { name: "dry-run", help: "List what would be sent, and change nothing" },
    { name: "stream", value: "NAME", help: "Their stream; the one that holds SUBJECT if unset" },
  ],
};

/** `natsbridge redrive`. */
export const command: Command = {
  operands: "SUBJECT",
  about:
    `Moves the dead letters that a stream keeps on SUBJECT back to their own subjects, with their own headers
    and bytes, and lists them. Each is sent once, however often this runs. One that cannot be sent is reported,
    and stays.`,
  groups: [REDRIVING, LISTING, CONNECTION],
  examples: [
    ["See what failed, and why", "natsbridge redrive failed.jobs --dry-run"],
    ["Try the mended worker on one job", "natsbridge redrive failed.jobs --count 1"],
  ],
  run,
};

type Sent = Extract<Outcome, { subject: string }>;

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

async function run(args: Arguments, program: Program): Promise<void> {
  const [subject] = listeningSubjects(args.operands, program.stderr);
  refuseEmpty(args, "count");
  const most = args.integer("count") ?? Infinity;
  const dryRun = args.has("dry-run");
  const js = new JetStream(await readEndpoints(args, program).broker(), program.stderr);
  const source = await findStream(js, [subject], args.text("stream"));
  checkStoredAs(js, source, [subject]);
  const redrive = new Redrive(js, source, subject, dryRun);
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

// Which messages a command reads: their subjects, and the bounds of a stream's history.
import type { StreamInfo } from "@nats-io/jetstream";
import type { Reporter } from "../../../common/reporter.ts";
import type { Range } from "../../../jetstream/reading/history.ts";
import { checkSubject, hasFalseWildcard } from "../../../nats/subject.ts";
import type { Arguments, Flag } from "../arguments.ts";

/** Checks subjects to listen on, and warns of one that looks like a wildcard and is not. */
export function listeningSubjects(subjects: string[], reporter: Reporter): string[] {
  for (const subject of subjects) {
    checkSubject(subject, "subscribe");
    if (hasFalseWildcard(subject)) {
      reporter.warn(
        `${subject} is no wildcard: * and > match only as whole tokens between dots, as in chat.*`,
      );
    }
  }
  return [...new Set(subjects)];
}

/** The flags that name a part of a stream's history. */
export const BOUNDS: readonly Flag[] = [
  { name: "since", value: "TIME", common: true, help: "From this time: RFC 3339, a date, or a duration ago" },
  { name: "until", value: "TIME", help: "Up to this time" },
  { name: "from-seq", value: "N", help: "From this sequence number" },
  { name: "last", value: "N", common: true, help: "Only the last N" },
  { name: "last-per-subject", help: "Only the newest on each subject" },
];

export function readBounds(args: Arguments): Omit<Range, "subjects" | "follow"> {
  return {
    since: args.time("since"),
    until: args.time("until"),
    fromSeq: args.integer("from-seq"),
    last: args.integer("last"),
    lastPerSubject: args.has("last-per-subject") || undefined,
  };
}

/** Says where the bounds ask for what the stream cannot give. */
export function noteBounds(range: Range, { config, state }: StreamInfo, reporter: Reporter): void {
  const { since = -Infinity, until = Infinity, fromSeq } = range;
  if (since > until) reporter.notice("--since is after --until, so no message is in the range");
  if (fromSeq === undefined) return;
  if (fromSeq < state.first_seq) {
    reporter.notice(
      `--from-seq is ${fromSeq}, but ${config.name} has nothing before sequence ${state.first_seq}`,
    );
  } else if (fromSeq > state.last_seq + 1) {
    reporter.notice(`--from-seq is ${fromSeq}, but ${config.name} ends at sequence ${state.last_seq}`);
  }
}

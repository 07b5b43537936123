import { checkSubject, hasFalseWildcard } from "../../nats/subject.ts";
import type { Reporter } from "../../common/reporter.ts";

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

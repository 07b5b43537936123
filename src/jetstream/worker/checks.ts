// What a worker refuses before it takes a message.
import type { StreamInfo } from "@nats-io/jetstream";
import { usage } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import { overlaps } from "../../nats/subject.ts";

/** Tries of a failing message, unless the user says otherwise. */
export const DEFAULT_MAX_DELIVER = 5;

export function checkDeadLetter(deadLetter: string, subjects: readonly string[]): void {
  if (!subjects.some((subject) => overlaps(subject, deadLetter))) return;
  throw usage(
    "the worker would read its own dead letters",
    phrase`Give ${option("dead-letter")} a subject that it does not replay.`,
  );
}

/** Throws for a stream that deletes what is done. */
export function checkKeeps({ config: { name, retention } }: StreamInfo): void {
  if (retention === "limits") return;
  throw usage(
    phrase`${option("durable")} would remove messages from ${name}, whose retention is ${retention}`,
    phrase`Leave out ${option("durable")} to look, or add ${option("consume")} to work on it.`,
  );
}

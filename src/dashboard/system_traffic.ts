// What a leading wildcard takes in besides the user's messages: the server's own talk, and answers to that.
import { toText } from "../common/bytes.ts";
import { headersOf, headerValue, type Message } from "../nats/message.ts";
import { overlaps } from "../nats/subject.ts";

const SYSTEM_SUBJECT = /^(?:\$|_(?:INBOX|GR_|R_)\.)/;
/** How an envelope starts, in either dialect. */
const ENVELOPE_START = /^\s*\{.*"(?:correlation_?id|msg_?id)"/is;

/** An answer in an envelope is a user's, unless a stream is handing it out. */
function isUsersAnswer(message: Message): boolean {
  return !message.subject.startsWith("$") && ENVELOPE_START.test(toText(message.data.subarray(0, 512))) &&
    headerValue(headersOf(message), "Nats-Stream") === undefined;
}

/** True for such a message, unless one of `subjects` asks for it by name. */
export function isSystemTraffic(
  message: Message,
  subjects: readonly string[],
  inboxPrefix?: string,
): boolean {
  const { subject } = message;
  if (!SYSTEM_SUBJECT.test(subject) && !(inboxPrefix && subject.startsWith(`${inboxPrefix}.`))) return false;
  const isNamed = subjects.some((pattern) => !/^[*>]/.test(pattern) && overlaps(pattern, subject));
  return !isNamed && !isUsersAnswer(message);
}

/** The pattern under which such a subject is listed, and could be subscribed to. */
export function familyOf(subject: string): string {
  const tokens = subject.split(".");
  const shown = tokens.slice(0, subject.startsWith("$") ? 2 : 1);
  return (tokens.length > shown.length ? [...shown, ">"] : shown).join(".").slice(0, 100);
}

// What a leading wildcard takes in besides the user's messages: the server's own talk, answers to that, what a stream
// hands to its readers, and the frames of tunnels.
import { toText } from "../common/bytes.ts";
import { headersOf, headerValue, type Message, statusOf } from "./message.ts";
import { overlaps } from "./subject.ts";

const SYSTEM_SUBJECT = /^(?:\$|_(?:INBOX|GR_|R_)\.|natsbridge\.tunnel\.)/;
/** How an envelope starts, in either dialect. */
const ENVELOPE_START = /^\s*\{.*"(?:correlation_?id|msg_?id)"/is;

/** True for a pattern such as `>` or `*.temp`. */
export function startsWithWildcard(pattern: string): boolean {
  return /^[*>](?:\.|$)/.test(pattern);
}

/** A stream sends its delivery to the reader's inbox, but the message shows the subject that it was stored under. */
function isDelivery({ reply }: Message): boolean {
  return reply.startsWith("$JS.ACK.");
}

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
  if (isDelivery(message)) return true;
  const { subject } = message;
  const isSystem = SYSTEM_SUBJECT.test(subject) || statusOf(message) !== undefined ||
    Boolean(inboxPrefix && subject.startsWith(`${inboxPrefix}.`));
  if (!isSystem) return false;
  const isNamed = subjects.some((pattern) => !startsWithWildcard(pattern) && overlaps(pattern, subject));
  return !isNamed && !isUsersAnswer(message);
}

/** The pattern under which such a message is listed, and could be subscribed to. */
export function familyOf(message: Message): string {
  if (isDelivery(message)) return "_INBOX.>";
  const tokens = message.subject.split(".");
  const shown = tokens.slice(0, /^(?:\$|natsbridge\.)/.test(message.subject) ? 2 : 1);
  return (tokens.length > shown.length ? [...shown, ">"] : shown).join(".").slice(0, 100);
}

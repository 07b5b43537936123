// The job that a dead letter stands for. Anybody who may publish on its subject could have written it.
import { type Headers, headersOf, headerValue, isValidHeader, type Outgoing } from "../../nats/message.ts";
import { overlaps, subjectProblem } from "../../nats/subject.ts";
import { toBytes } from "../../common/bytes.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import { CODES, type JetStream, unless, unlessForbidden } from "../jetstream.ts";
import { getMessage } from "../reading/get_message.ts";
import type { StoredMessage } from "../streams.ts";
import { ownHeaders } from "../worker/dead_letter.ts";

/** What the id of every job that is sent again starts with. */
export const ID_PREFIX = "redrive-";
/** Release 0.1.0 cut a subject to this length. */
const CUT_SUBJECT = 300;

/** A job on its way back. */
export interface Job extends Outgoing {
  id: string;
  /** The stream in which the letter says that it failed. */
  stream: string | undefined;
  headers: Headers;
}

/**
 * It depends only on where the letter is stored, so every run gives the same, and no letter can pass for another.
 * It is as long as the UUID that it usually replaces, so a job that fitted fits again.
 */
async function idOf({ stored: { stream, seq, time } }: StoredMessage): Promise<string> {
  const digest = await crypto.subtle.digest("SHA-256", toBytes(`${stream} ${seq} ${time}`).slice());
  return ID_PREFIX +
    [...new Uint8Array(digest, 0, 14)].map((byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** The message that failed, if its stream still has it. A large letter had no room for all of its headers. */
async function originalOf(js: JetStream, letter: StoredMessage): Promise<StoredMessage | undefined> {
  const id = headerValue(headersOf(letter), "Nats-Msg-Id") ?? "";
  const [, stream, seq, time] = /^([\w-]{1,255}):.+:([1-9]\d{0,14}):(\d+)$/.exec(id) ?? [];
  if (!stream) return undefined;
  const original = await getMessage(js, stream, { seq: Number(seq) }, true)
    .catch(unless(CODES.streamNotFound)).catch(unlessForbidden);
  const same = original?.stored.time === Number(time) && original.data.length === letter.data.length &&
    original.data.every((byte, index) => byte === letter.data[index]);
  return same ? original : undefined;
}

/** Why no job may be published on a subject, if none may. */
export function dangerOf(js: JetStream, subject: string, deadLetters: string): string | undefined {
  const isUnder = (prefix?: string): boolean => Boolean(prefix) && `${subject}.`.startsWith(`${prefix}.`);
  if (subject.startsWith("$") || isUnder(js.prefix)) return "it is a system subject";
  if (/^_(?:INBOX|R_\.|GR_\.)/.test(subject) || isUnder(js.broker.settings.inbox_prefix)) {
    return "it is an inbox";
  }
  if (overlaps(subject, deadLetters)) return "the dead letters themselves are there";
}

/** Before 2.11, a server may find the name of an instruction in the middle of another header. */
function hidesInstruction(js: JetStream, [name, value]: Headers[number]): boolean {
  return !js.isAtLeast(11) && /Nats-(?:Rollup|Expected-[\w-]+):/.test(`${name}: ${value}`);
}

/** The job to publish for a letter that is kept on `deadLetters`. Throws a `data` error if there is none to trust. */
export async function jobIn(js: JetStream, letter: StoredMessage, deadLetters: string): Promise<Job> {
  const named = headerValue(headersOf(letter), "Natsbridge-Subject");
  const found = await originalOf(js, letter);
  const original = found?.subject.startsWith(named ?? "") ? found : undefined;
  const subject = original?.subject ?? named;
  if (subject === undefined) throw new BridgeError("data", "it has no Natsbridge-Subject header");
  let problem = subjectProblem(subject, "publish") ?? dangerOf(js, subject, deadLetters);
  if (!original && subject.length === CUT_SUBJECT) problem ??= "it may have been cut short";
  if (problem) throw new BridgeError("data", `not sending to ${quote(subject)}: ${problem}`);
  const own = ownHeaders(original ?? letter).filter(isValidHeader);
  const hidden = own.find((header) => hidesInstruction(js, header));
  if (hidden) {
    throw new BridgeError("data", `this server would take the header ${quote(hidden[0])} for its own`);
  }
  const id = await idOf(letter);
  const stream = original?.stored.stream ?? headerValue(headersOf(letter), "Natsbridge-Stream");
  return { id, stream, subject, data: letter.data, headers: [["Nats-Msg-Id", id], ...own] };
}

// The job that a dead letter stands for. Anybody who may publish on its subject could have written it.
import { type Headers, headersOf, headerValue, isValidHeader, type Outgoing } from "../../nats/message.ts";
import { intersection, overlaps, subjectProblem } from "../../nats/subject.ts";
import { toBytes } from "../../common/bytes.ts";
import { BridgeError, quote } from "../../common/errors.ts";
import { isSameMessage } from "../../envelope/links.ts";
import { filtersOf } from "../consumers.ts";
import { CODES, isName, type JetStream, unless, unlessForbidden } from "../jetstream.ts";
import { failedSubject } from "../letters.ts";
import { durableInfo } from "../manage/durables.ts";
import { BY_REQUEST, getMessage } from "../reading/get_message.ts";
import { type StoredMessage, storedSubjects, streamInfo } from "../streams.ts";
import { ownHeaders } from "../worker/dead_letter.ts";

/** Release 0.1.0 cut a subject to this length. */
const CUT_SUBJECT = 300;

/** Where a letter says that its job failed. A name that no stream or durable can have counts as none. */
export interface Origin {
  stream: string | undefined;
  durable: string | undefined;
}

/** A job on its way back. */
export interface FailedJob extends Outgoing, Origin {
  /** Made from where the letter is stored, so every run gives the same id, and no letter can take another's. */
  id: string;
  /** The job's own headers, without the letter's. */
  headers: Headers;
}

/** An id as long as the UUID that it usually replaces. */
export async function idFrom(text: string): Promise<string> {
  const digest = await crypto.subtle.digest("SHA-256", toBytes(text).slice());
  const digits = [...new Uint8Array(digest, 0, 14)].map((byte) => byte.toString(16).padStart(2, "0"));
  return `redrive-${digits.join("")}`;
}

/** A letter's headers name its origin. In the default place its subject does too, should they have had no room. */
export function originOf(letter: StoredMessage): Origin {
  const headers = headersOf(letter);
  const [placeStream, placeDurable] = letter.subject.split(".").slice(-2);
  const isInDefaultPlace = letter.subject === failedSubject(placeStream, placeDurable);
  let stream = headerValue(headers, "Natsbridge-Stream");
  let durable = headerValue(headers, "Natsbridge-Durable");
  if (isInDefaultPlace) stream ??= placeStream;
  if (isInDefaultPlace && stream === placeStream) durable ??= placeDurable;
  const checked = (name?: string): string | undefined => name && isName(name) ? name : undefined;
  return { stream: checked(stream), durable: checked(durable) };
}

/** The message that failed, if its stream still has it. A large letter had no room for all of its headers. */
async function originalOf(js: JetStream, letter: StoredMessage): Promise<StoredMessage | undefined> {
  const headers = headersOf(letter);
  const id = /^([\w-]{1,255}):.+:(\d+):(\d+)$/.exec(headerValue(headers, "Nats-Msg-Id") ?? "");
  const stream = originOf(letter).stream ?? id?.[1];
  const seq = id?.[2] ?? headerValue(headers, "Natsbridge-Seq") ?? "";
  if (!stream || !/^[1-9]\d{0,14}$/.test(seq)) return undefined;
  const original = await getMessage(js, stream, { seq: Number(seq) }, BY_REQUEST)
    .catch(unless(CODES.streamNotFound)).catch(unlessForbidden);
  if (!original || (id && original.stored.time !== Number(id[3]))) return undefined;
  return isSameMessage(original.data, letter.data) ? original : undefined;
}

/** The subject of a letter that names none, if its durable reads no other. */
async function onlySubjectOf(js: JetStream, { stream, durable }: Origin): Promise<string | undefined> {
  if (!stream || !durable) return undefined;
  const info = await streamInfo(js, stream);
  const consumer = info && await durableInfo(js, stream, durable);
  if (!info || !consumer) return undefined;
  const held = storedSubjects(info.config) ?? [">"];
  const read = filtersOf(consumer.config)
    .flatMap((filter) => held.flatMap((subject) => intersection(filter, subject) ?? []));
  return read.length === 1 && !subjectProblem(read[0], "publish") ? read[0] : undefined;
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
export async function jobIn(js: JetStream, letter: StoredMessage, deadLetters: string): Promise<FailedJob> {
  const named = headerValue(headersOf(letter), "Natsbridge-Subject");
  const found = await originalOf(js, letter);
  const isCut = named?.length === CUT_SUBJECT && found?.subject.startsWith(named);
  const original = named === undefined || named === found?.subject || isCut ? found : undefined;
  const origin = originOf(letter);
  const subject = original?.subject ?? named ?? await onlySubjectOf(js, origin).catch(unlessForbidden);
  if (subject === undefined) throw new BridgeError("data", "it has no Natsbridge-Subject header");
  let problem = subjectProblem(subject, "publish") ?? dangerOf(js, subject, deadLetters);
  if (!original && subject.length === CUT_SUBJECT && !origin.durable) {
    problem ??= "it may have been cut short";
  }
  if (problem) throw new BridgeError("data", `not sending to ${quote(subject)}: ${problem}`);
  const own = ownHeaders(original ?? letter).filter(isValidHeader);
  const hidden = own.find((header) => hidesInstruction(js, header));
  if (hidden) {
    throw new BridgeError("data", `this server would take the header ${quote(hidden[0])} for its own`);
  }
  const { stored, data } = letter;
  const id = await idFrom(`${stored.stream} ${stored.seq} ${stored.time}`);
  const stream = original?.stored.stream ?? origin.stream;
  return { id, stream, durable: origin.durable, subject, data, headers: own };
}

import type { StreamConfig, StreamInfo, StreamNames } from "@nats-io/jetstream";
import { BridgeError, messageOf, quote } from "../common/errors.ts";
import { option, phrase, shellWord } from "../common/phrase.ts";
import { pause } from "../common/wait.ts";
import { PermissionRefused } from "../nats/client_errors.ts";
import {
  checkName,
  CODES,
  hasCode,
  type JetStream,
  Unavailable,
  unless,
  unlessForbidden,
} from "./jetstream.ts";
import { headersOf, headerValue, type Message, type Stored } from "../nats/message.ts";
import { covers, overlaps } from "../nats/subject.ts";
import { transformed } from "./transform.ts";

/** A message from a stream. */
export type StoredMessage = Message & { stored: Stored };

/** Nanoseconds, in which JetStream counts, in a millisecond. */
export const NANOS = 1_000_000;

/** The bytes that a stream counts for a message, besides its subject, headers and body. */
export const RECORD_OVERHEAD = 34;

/** Where to read on after a batch that was read from the sequence number `from`. */
export function seqAfter(batch: readonly StoredMessage[], from: number): number {
  const last = batch.at(-1);
  return last ? last.stored.seq + 1 : from;
}

/** Milliseconds by which a list of streams may come later than their names. */
const LIST_WAIT = 5;

/** During an election any replica answers, with whatever it has. */
function isLeaderless({ cluster }: StreamInfo): boolean {
  return Boolean(cluster?.name && !cluster.leader);
}

/** A stream's settings and state, or undefined if there is no such stream. */
export function streamInfo(js: JetStream, name: string, body?: object): Promise<StreamInfo | undefined> {
  checkName(name, "stream");
  return js.retrying(async () => {
    const info = await js.callOnce<StreamInfo>(`STREAM.INFO.${name}`, body).catch((error) => {
      if (!hasCode(error, CODES.streamOffline)) throw error;
      throw new Unavailable(`the stream ${name} is offline`, "Start a server that holds it.");
    });
    if (isLeaderless(info)) throw new Unavailable(`the stream ${name} has no leader`);
    return info;
  }).catch(unless(CODES.streamNotFound));
}

/** The names of the streams that take some of a subject's messages. */
export async function streamsHolding(js: JetStream, subject: string): Promise<string[]> {
  return (await js.call<StreamNames>("STREAM.NAMES", { subject })).streams ?? [];
}

/**
 * Starts to ask for the streams that hold a subject, with their settings, while the caller asks for their names. The
 * function that it gives has one of those if the list has come too, and else what `ask` gives. That saves a round trip,
 * and nothing waits for a list that this user may not have, or that a cluster is slow to gather.
 */
export function listAhead(
  js: JetStream,
  subject: string,
): <T>(name: string, ask: () => Promise<T>) => Promise<StreamInfo | T> {
  const listing = js.callOnce<{ streams?: StreamInfo[] }>("STREAM.LIST", { subject }).catch(() => undefined);
  return async (name, ask) => {
    const list = await Promise.race([listing, pause(LIST_WAIT)]);
    const info = list?.streams?.find(({ config }) => config.name === name);
    return info && !isLeaderless(info) ? info : await ask();
  };
}

/** The error for a subject that is in no stream. */
export function noStreamHolds(subject: string): BridgeError {
  return new BridgeError("broker", `no stream holds the subject ${quote(subject)}`, {
    hint: "Make one with `natsbridge stream add NAME SUBJECT`.",
  });
}

/** The one stream that holds all the subjects. */
async function streamName(js: JetStream, subjects: readonly string[]): Promise<string> {
  const names = new Set<string>();
  for (const subject of subjects) {
    const holding = await streamsHolding(js, subject).catch((error) => {
      if (!(error instanceof PermissionRefused)) throw error;
      const hint = phrase`Name the stream with ${option("stream")}.`;
      throw new BridgeError(error.kind, messageOf(error), { cause: error, hint });
    });
    if (holding.length === 0) throw noStreamHolds(subject);
    for (const found of holding) names.add(found);
  }
  const [first, ...others] = names;
  if (others.length > 0) {
    const listed = [...names].slice(0, 10).join(", ");
    throw new BridgeError("usage", `the subjects are in several streams: ${listed}`, {
      hint: phrase`Name one with ${option("stream")}.`,
    });
  }
  return first;
}

/** The stream with this name, or else the one stream that holds all the subjects. */
export async function findStream(
  js: JetStream,
  subjects: readonly string[],
  given?: string,
): Promise<StreamInfo> {
  const name = given ?? await streamName(js, subjects);
  const info = await streamInfo(js, name);
  if (!info) {
    throw new BridgeError("broker", `no such stream: ${name}`, { hint: "See `natsbridge stream ls`." });
  }
  return info;
}

/** A stream's name, and its settings and state if this user may ask for them. */
export interface FoundStream {
  name: string;
  info: StreamInfo | undefined;
}

/** Like {@link findStream}, for work that can do without the stream's settings. */
export async function locateStream(
  js: JetStream,
  subjects: readonly string[],
  given?: string,
): Promise<FoundStream> {
  const ask = (name: string): Promise<StreamInfo | undefined> =>
    findStream(js, [], name).catch(unlessForbidden);
  if (given !== undefined) return { name: given, info: await ask(given) };
  const listed = listAhead(js, subjects[0]);
  const name = await streamName(js, subjects);
  return { name, info: await listed(name, () => ask(name)) };
}

/** The patterns of all the subjects that a stream can hold, or undefined if it takes messages from other streams. */
export function storedSubjects(
  { subjects = [], subject_transform: transform, mirror, sources }: StreamConfig,
): string[] | undefined {
  if (mirror || sources?.length) return undefined;
  if (!transform) return subjects;
  return [
    ...subjects.filter((subject) => !covers(transform.src || ">", subject)),
    transformed(transform.dest),
  ];
}

/** Throws if a stream keeps a subject's messages under another, and warns if it keeps none of them. */
export function checkStoredAs(js: JetStream, { config }: StreamInfo, subjects: readonly string[]): void {
  const stored = storedSubjects(config);
  const transforms = [
    ...config.subject_transform ? [config.subject_transform] : [],
    ...[config.mirror, ...config.sources ?? []].flatMap((source) => source?.subject_transforms ?? []),
  ].filter(({ dest }) => dest);
  for (const subject of subjects) {
    const renamed = transforms.find(({ src, dest }) =>
      overlaps(src || ">", subject) && !subjects.some((asked) => covers(asked, transformed(dest))) &&
      // What already has the stored form was asked for by somebody who knows.
      !covers(transformed(dest), subject)
    );
    if (renamed) {
      const { src = ">", dest } = renamed;
      const problem = `the stream ${config.name} has a subject_transform, and stores ${src} as ${dest}`;
      const hint = phrase`Ask for ${shellWord(transformed(dest))}, with ${option("stream", config.name)}.`;
      if (!stored?.some((held) => overlaps(held, subject))) throw new BridgeError("usage", problem, { hint });
      js.reporter.warn(phrase`${problem}. ${hint}`);
    } else if (stored && !stored.some((held) => overlaps(held, subject))) {
      js.reporter.warn(`the stream ${config.name} takes no messages on ${subject}`);
    }
  }
}

/** True for what the server itself stores to say that a subject's last message has gone. */
export function isMarker(message: Message): boolean {
  return message.data.length === 0 && headerValue(headersOf(message), "Nats-Marker-Reason") !== undefined;
}

// Adding a revision to a key. The client library's `put` cannot be sent again safely after a lost answer.
import { EMPTY } from "../../common/bytes.ts";
import { BridgeError, quote, usage } from "../../common/errors.ts";
import { byAudience, option, phrase } from "../../common/phrase.ts";
import { uuid } from "../../common/shims.ts";
import { formatDuration } from "../../common/units.ts";
import { headerBytes, type Headers, headersOf, headerValue } from "../../nats/message.ts";
import { hasCode, type JetStream } from "../jetstream.ts";
import { StreamPublisher } from "../stream_publisher.ts";
import { NANOS } from "../streams.ts";
import { type Bucket, OPERATION } from "./bucket.ts";

/** The key's revision is another, and another write to it is under way. */
const RACE_CODES = [10071, 10164];

/** Throws for a bucket that takes no writes, or would not confirm them. */
export function checkWritable({ name, info: { config } }: Bucket): void {
  const setting = (["mirror", "sealed", "no_ack"] as const).find((setting) => config[setting]);
  if (!setting) return;
  const problem = `the bucket ${name} cannot be written to, since it has ${setting} set`;
  throw config.mirror ? usage(problem, "Write to its origin.") : new BridgeError("broker", problem);
}

/** The most bytes in a value and its headers. */
export function roomIn({ js, info: { config } }: Bucket): number {
  return Math.min(js.broker.maxPayload, config.max_msg_size > 0 ? config.max_msg_size : Infinity);
}

function isRace(error: unknown): error is BridgeError {
  if (!(error instanceof BridgeError)) return false;
  return RACE_CODES.some((code) => hasCode(error, code)) || isRace(error.cause);
}

function lostRace(key: string, how: string, undelivered: boolean): BridgeError {
  const get = byAudience({ command: "`natsbridge kv get`", library: "get" });
  return new BridgeError("data", `the key ${quote(key)} ${how}`, {
    hint: phrase`Read it again with ${get}, and give its revision to ${option("revision")}.`,
    undelivered,
  });
}

/** The header that lets a write pass only over `revision`. 0 is a key with no value, as after its removal. */
export async function onlyOver(bucket: Bucket, key: string, revision: number): Promise<Headers> {
  const last = await bucket.last(key);
  const seq = last?.stored.seq ?? 0;
  const expected = revision === 0 && last?.change.operation !== "PUT" ? seq : revision;
  // This spares an upload. It is the server that decides a race.
  if (seq > expected) throw lostRace(key, `is at revision ${seq}, not ${revision}`, true);
  return [["Nats-Expected-Last-Subject-Sequence", String(expected)]];
}

/** A header by which the stream knows a write that is sent again. */
export function newWriteId(): Headers[number] {
  return ["Nats-Msg-Id", uuid()];
}

/** The revision of a key that was written with this id, if the bucket still has it. */
async function revisionWith(
  bucket: Bucket,
  key: string,
  [name, id]: Headers[number],
): Promise<number | undefined> {
  let entry = await bucket.next(key, 1);
  while (entry && headerValue(headersOf(entry), name) !== id) {
    entry = await bucket.next(key, entry.stored.seq + 1);
  }
  return entry?.stored.seq;
}

/** Stores a revision, and gives its number. One that leaves no room for an id is never sent twice. */
export async function write(bucket: Bucket, key: string, data: Uint8Array, own: Headers): Promise<number> {
  const { js, info: { config } } = bucket;
  const id = newWriteId();
  const identified = [...own, id];
  const fits = data.length + headerBytes(identified) <= roomIn(bucket);
  const duplicateWindow = fits ? (config.duplicate_window ?? 0) / NANOS : 0;
  // Another domain's or account's buckets are reached under its API prefix.
  const subject = (js.prefix === "$JS.API" ? "" : `${js.prefix}.`) + bucket.subjectOf(key);
  const publisher = new StreamPublisher(js, config.max_msg_size, { stream: config.name, duplicateWindow });
  try {
    await publisher.publish([{ subject, data, headers: fits ? identified : own }]);
    await publisher.confirm();
    return publisher.last!.seq;
  } catch (error) {
    if (!isRace(error)) throw error;
    const problem = "is not at the revision that was given";
    if (error.undelivered) throw lostRace(key, problem, true);
    // A lone server compares revisions before ids, so a write that is sent again loses to its own first sending.
    const revision = await revisionWith(bucket, key, id);
    if (revision !== undefined) return revision;
    throw lostRace(
      key,
      `${problem}; an answer was lost, so this value may have been stored and replaced`,
      false,
    );
  } finally {
    publisher.close();
  }
}

/** Removes a key's value, and with `purge` its older revisions too. */
export function writeRemoval(bucket: Bucket, key: string, purge: boolean): Promise<number> {
  return write(
    bucket,
    key,
    EMPTY,
    purge ? [[OPERATION, "PURGE"], ["Nats-Rollup", "sub"]] : [[OPERATION, "DEL"]],
  );
}

// Keys that expire by themselves.

const EXPIRES = option("expires");

/** Throws unless a key can expire on this server, in a bucket that keeps `history` revisions. */
export function checkMayExpire(js: JetStream, history: number): void {
  if (!js.isAtLeast(11)) throw new BridgeError("broker", phrase`${EXPIRES} needs nats-server 2.11 or newer`);
  if (history === 1) return;
  throw usage(
    phrase`${EXPIRES} needs a bucket that keeps one revision: the value before would come back`,
    "Use a bucket of its own for keys that expire.",
  );
}

/** The header that ends a value after `ms`. It throws if the bucket cannot do that. */
export function expiryHeader({ js, name, history, info: { config } }: Bucket, ms: number): Headers[number] {
  checkMayExpire(js, history);
  if (!config.allow_msg_ttl) {
    throw new BridgeError("broker", `the bucket ${name} does not let a key expire (allow_msg_ttl)`, {
      hint:
        phrase`A bucket does if its first put has ${EXPIRES}, or if it is given a marker TTL with \`nats kv edit\`.`,
    });
  }
  // The server counts whole seconds.
  const seconds = Math.ceil(ms / 1000);
  const kept = config.max_age / NANOS || Infinity;
  if (kept < ms) js.reporter.warn(`the bucket ${name} keeps a value for only ${formatDuration(kept)}`);
  return ["Nats-TTL", `${seconds}s`];
}

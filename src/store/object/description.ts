// Reading an object in the JetStream Object Store.
import type { StreamInfo } from "@nats-io/jetstream";
import { headersOf, headerValue } from "../../nats/message.ts";
import { toText } from "../../common/bytes.ts";
import { BridgeError, isKind, quote } from "../../common/errors.ts";
import { isObject, type JsonObject, parseObject } from "../../common/json.ts";
import { percentDecode } from "../../common/urls.ts";
import { type JetStream, Unavailable } from "../../jetstream/jetstream.ts";
import { getMessage } from "../../jetstream/reading/get_message.ts";
import { readStream, type Stretch } from "../../jetstream/reading/stream_reader.ts";
import { streamInfo } from "../../jetstream/streams.ts";
import { type Expected, hexOfBase64 } from "../../payload/checksum.ts";
import { type BucketAddress, parseBucketUrl } from "../address.ts";
import { asStoreError, metaSubject } from "./upload.ts";
import { type Position, StalePart } from "../resume.ts";

/** The most links to follow from one object. NATS clients make no link to a link. */
const MOST_LINKS = 4;

/** Where an object leads, if it is a link to another. */
function linkIn({ options }: JsonObject, bucket: string): string | undefined {
  const link = isObject(options) ? options.link : undefined;
  if (!isObject(link)) return undefined;
  if (link.name) {
    return `nats-obj://${link.bucket || bucket}/${encodeURIComponent(String(link.name).toWellFormed())}`;
  }
  throw new BridgeError(
    "store",
    `the link leads to the whole bucket ${quote(String(link.bucket))}, not to an object`,
  );
}

/** What reading an object needs besides its address. */
export interface ObjectAccess {
  /** Where to look for its bucket, in order. */
  places: readonly JetStream[];
  /** Throws if an object that is a link to this URL must not be followed. */
  checkLink(url: string): Promise<void>;
}

function gone(bucket: string, what: string): BridgeError {
  return new BridgeError("store", `the link is expired or deleted: the Object Store ${bucket} ${what}`);
}

/** The error for a key that a bucket does not have. */
export function noObject(bucket: string, key: string): BridgeError {
  return gone(bucket, `has no object ${quote(key)}`);
}

/** What a bucket says of an object, which may be that it is deleted. */
export interface Description {
  /** The bucket's stream. */
  info: StreamInfo;
  object: JsonObject;
  /** Where the description is stored. */
  subject: string;
  seq: number;
  /** The subject of the object's chunks, if it is valid. */
  chunks?: string;
}

/** Looks an object up. It is an error if the bucket says nothing of it. */
export async function describe(js: JetStream, bucket: string, key: string): Promise<Description> {
  const info = await streamInfo(js, `OBJ_${bucket}`);
  if (!info) throw gone(bucket, "does not exist");
  const subject = metaSubject(bucket, key);
  const meta = key && await getMessage(js, info.config.name, { last_by_subj: subject });
  const object = meta && parseObject(toText(meta.data));
  if (!meta || !object) throw noObject(bucket, key);
  const chunks = /^[\w-]+$/.test(String(object.nuid)) ? `$O.${bucket}.C.${object.nuid}` : undefined;
  return { info, object, subject, seq: meta.stored.seq, chunks };
}

/** An object in the first of `places` that has it. If none has, the error is that of the first. */
async function find(
  places: readonly JetStream[],
  bucket: string,
  key: string,
): Promise<Description & { js: JetStream }> {
  let failure: unknown;
  for (const js of places) {
    try {
      const found = await describe(js, bucket, key);
      if (found.object.deleted) throw noObject(bucket, key);
      return { ...found, js };
    } catch (error) {
      if (!isKind(error, "store", "broker", "timeout")) throw error;
      failure ??= error instanceof Unavailable && js !== places.at(-1)
        ? new BridgeError("broker", `it is with the value's origin, and ${js.prefix} does not answer`)
        : error;
    }
  }
  throw failure;
}

/** The SHA-256 in a description. Clients have written its name in either case, and either alphabet of Base64. */
function checksumOf({ digest }: JsonObject): string | undefined {
  const match = /^SHA-256=([\w+/-]{43})=?$/i.exec(String(digest));
  return match ? hexOfBase64(match[1]) : undefined;
}

/** The chunk that holds the byte at `offset`, and where it starts. Other clients make chunks of uneven sizes. */
async function chunkAt(
  js: JetStream,
  info: StreamInfo,
  stretch: Stretch,
  offset: number,
): Promise<{ from: number; start: number }> {
  let start = 0;
  for await (const batch of readStream(js, info, { ...stretch, headersOnly: true }, js.broker.signal)) {
    for (const message of batch) {
      const size = message.data.length || Number(headerValue(headersOf(message), "Nats-Msg-Size") ?? 0);
      if (start + size > offset) return { from: message.stored.seq, start };
      start += size;
    }
  }
  return { from: stretch.to, start };
}

/** Streams an object at its reader's pace. Its recorded size and digest fill the gaps in `expected`. */
export async function* readObject(
  access: ObjectAccess,
  address: BucketAddress,
  expected: Expected,
  position: Position = { offset: 0 },
  links = 0,
): AsyncGenerator<Uint8Array> {
  const { bucket } = address;
  const key = percentDecode(address.key);
  const { offset } = position;
  try {
    const { js, info, object, seq, chunks } = await find(access.places, bucket, key);
    const { broker, reporter } = js;
    const link = linkIn(object, bucket);
    if (link) {
      const target = parseBucketUrl(link);
      if (!target || links >= MOST_LINKS) {
        throw new BridgeError("store", `${quote(key)} is a link that leads to no object`);
      }
      if (target.bucket !== bucket) await access.checkLink(link);
      return yield* readObject(access, target, expected, position, links + 1);
    }
    const size = Number(object.size ?? 0);
    if (!chunks || !(size >= 0)) throw gone(bucket, `has no valid object ${quote(key)}`);
    // Every writing of an object has chunks under a new subject.
    if (offset > 0 && position.version !== chunks) throw new StalePart();
    position.version = chunks;
    expected.size ??= size;
    expected.checksum ??= checksumOf(object);
    if (object.digest && !expected.checksum) {
      reporter.warn(`only the size of ${quote(key)} is checked: its digest is no SHA-256`);
    }
    if (size <= offset) return;
    const whole = { subjects: [chunks], from: 1, to: seq };
    const { from, start } = offset > 0 ? await chunkAt(js, info, whole, offset) : { from: 1, start: 0 };
    let read = start;
    for await (const batch of readStream(js, info, { ...whole, from }, broker.signal)) {
      for (const { data } of batch) {
        yield read < offset ? data.subarray(offset - read) : data;
        if ((read += data.length) >= size) return;
      }
    }
    broker.check();
    throw gone(bucket, `has lost part of ${quote(key)}`);
  } catch (error) {
    throw asStoreError(bucket, error);
  }
}

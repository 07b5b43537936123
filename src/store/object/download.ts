// Reading an object in the JetStream Object Store.
import type { Chunks } from "../../common/bytes.ts";
import { BridgeError, isKind, quote } from "../../common/errors.ts";
import { isObject, type JsonObject } from "../../common/json.ts";
import { percentDecode } from "../../common/urls.ts";
import { type JetStream, Unavailable } from "../../jetstream/jetstream.ts";
import { readStream, type Stretch } from "../../jetstream/reading/stream_reader.ts";
import { streamInfo } from "../../jetstream/streams.ts";
import { headersOf, headerValue } from "../../nats/message.ts";
import { hexOfBase64 } from "../../payload/checksum.ts";
import { parseBucketUrl } from "../address.ts";
import { checkVersion, cutTo } from "../resume.ts";
import type { ByteRange, GuardedLink, Opened } from "../store.ts";
import { asStoreError, describe, type Description, gone, noObject } from "./bucket.ts";

/** The most links to follow from one object. NATS clients make no link to a link. */
const MOST_LINKS = 4;

/** An object, and where it was found. */
interface Found extends Description {
  js: JetStream;
  bucket: string;
  key: string;
}

/** Opens a range of an object, which is then read at its reader's pace. Its bucket is looked for in `places`, in order. */
export async function openObject(
  places: readonly JetStream[],
  link: GuardedLink,
  range: ByteRange,
): Promise<Opened> {
  const found = await resolve(places, link);
  const { js, bucket, key, object, chunks } = found;
  const size = Number(object.size ?? 0);
  if (!chunks || !(size >= 0)) throw gone(bucket, `has no valid object ${quote(key)}`);
  // Every writing of an object has chunks under a new subject.
  checkVersion(range, chunks);
  const checksum = checksumOf(object);
  if (object.digest && !checksum && !link.checksum) {
    js.reporter.warn(`only the size of ${quote(key)} is checked: its digest is no SHA-256`);
  }
  const body = read(found, { subjects: [chunks], from: 1, to: found.seq }, size, range);
  // Nothing is asked of the broker until the body is read.
  return { body, size, checksum, version: chunks, seekable: true, close: () => {} };
}

/** Throws unless a link's object is there with all its chunks, which expire before its description does. */
export async function checkObject(places: readonly JetStream[], link: GuardedLink): Promise<void> {
  const { js, info, bucket, key, object, chunks } = await resolve(places, link);
  if (!chunks) throw gone(bucket, `has no valid object ${quote(key)}`);
  const counted = await streamInfo(js, info.config.name, { subjects_filter: chunks })
    .catch((error) => Promise.reject(asStoreError(bucket, error)));
  const kept = counted?.state.subjects?.[chunks] ?? 0;
  if (kept < Number(object.chunks)) throw gone(bucket, `has lost part of ${quote(key)}`);
}

/** The object that a link leads to, through any objects that are links themselves. */
async function resolve(places: readonly JetStream[], link: GuardedLink): Promise<Found> {
  let address = parseBucketUrl(link.url)!;
  for (let followed = 0;; followed++) {
    const { bucket } = address;
    const key = percentDecode(address.key);
    try {
      const found = await find(places, bucket, key);
      const url = linkIn(found.object, bucket);
      if (!url) return found;
      const target = parseBucketUrl(url);
      if (!target || followed >= MOST_LINKS) {
        throw new BridgeError("store", `${quote(key)} is a link that leads to no object`);
      }
      if (target.bucket !== bucket) await link.checkLink(url);
      address = target;
    } catch (error) {
      throw asStoreError(bucket, error);
    }
  }
}

/** An object in the first of `places` that has it. If none has, the error is that of the first. */
async function find(places: readonly JetStream[], bucket: string, key: string): Promise<Found> {
  let failure: unknown;
  for (const js of places) {
    try {
      const description = await describe(js, bucket, key);
      if (description.object.deleted) throw noObject(bucket, key);
      return { ...description, js, bucket, key };
    } catch (error) {
      if (!isKind(error, "store", "broker", "timeout")) throw error;
      failure ??= error instanceof Unavailable && js !== places.at(-1)
        ? new BridgeError("broker", `it is with the value's origin, and ${js.prefix} does not answer`)
        : error;
    }
  }
  throw failure;
}

/** Where an object leads, if it is a link to another. */
function linkIn({ options }: JsonObject, bucket: string): string | undefined {
  const link = isObject(options) ? options.link : undefined;
  if (!isObject(link)) return undefined;
  if (link.name) {
    return `nats-obj://${link.bucket || bucket}/${encodeURIComponent(String(link.name).toWellFormed())}`;
  }
  const whole = quote(String(link.bucket));
  throw new BridgeError("store", `the link leads to the whole bucket ${whole}, not to an object`);
}

/** The SHA-256 in a description. Clients have written its name in either case, and either alphabet of Base64. */
function checksumOf({ digest }: JsonObject): string | undefined {
  const match = /^SHA-256=([\w+/-]{43})=?$/i.exec(String(digest));
  return match ? hexOfBase64(match[1]) : undefined;
}

/** A range of the object whose chunks are the messages of `all`. */
async function* read(found: Found, all: Stretch, size: number, range: ByteRange): Chunks {
  if (size <= range.start) return;
  const end = Math.min(size, range.end ?? size);
  try {
    const { from, start } = await chunkAt(found, all, range.start);
    yield* cutTo(range, readChunks(found, { ...all, from }, end - start), start);
  } catch (error) {
    throw asStoreError(found.bucket, error);
  }
}

/** The chunk that holds the byte at `offset`, and where it starts. Other clients make chunks of uneven sizes. */
async function chunkAt(
  { js, info }: Found,
  all: Stretch,
  offset: number,
): Promise<{ from: number; start: number }> {
  if (offset === 0) return { from: all.from, start: 0 };
  let start = 0;
  for await (const batch of readStream(js, info, { ...all, headersOnly: true }, js.broker.signal)) {
    for (const message of batch) {
      const size = message.data.length || Number(headerValue(headersOf(message), "Nats-Msg-Size") ?? 0);
      if (start + size > offset) return { from: message.stored.seq, start };
      start += size;
    }
  }
  return { from: all.to, start };
}

/** Whole chunks, until they have at least `length` bytes. */
async function* readChunks({ js, info, bucket, key }: Found, chunks: Stretch, length: number): Chunks {
  let left = length;
  for await (const batch of readStream(js, info, chunks, js.broker.signal)) {
    for (const { data } of batch) {
      yield data;
      left -= data.length;
      if (left <= 0) return;
    }
  }
  js.broker.check();
  throw gone(bucket, `has lost part of ${quote(key)}`);
}

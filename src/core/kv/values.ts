// Putting, removing and reading values, together with the uploads that they name.
import type { StreamInfo } from "@nats-io/jetstream";
import { peek } from "../../common/bytes.ts";
import { BridgeError, isKind, within } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import { formatDuration, plural } from "../../common/units.ts";
import { JetStream, unlessForbidden } from "../../jetstream/jetstream.ts";
import { Bucket, type Entry, LITERAL } from "../../jetstream/kv/bucket.ts";
import {
  checkWritable,
  expiryHeader,
  newWriteId,
  onlyOver,
  roomIn,
  write,
  writeRemoval,
} from "../../jetstream/kv/write.ts";
import { streamIdOf, withStreamId } from "../../jetstream/stream_id.ts";
import { NANOS } from "../../jetstream/streams.ts";
import { headerBytes, type Headers, type Message } from "../../nats/message.ts";
import { isUtf8 } from "../../os/utf8.ts";
import { bodyOf, once, type Payload } from "../../payload/source.ts";
import type { Keeping } from "../../store/store.ts";
import { Stores } from "../../store/stores.ts";
import type { Endpoints } from "../endpoints.ts";
import { keepingOf } from "../sending/lifetime.ts";
import { removeUploads } from "../sending/offload.ts";
import { pack, type Packing } from "../sending/pack.ts";
import type { Publishable } from "../sending/publish.ts";
import { looksLikeEnvelope } from "../unpack.ts";
import { deleteDisplaced, revisionsAtStake } from "./displaced.ts";
import { ownStoreOf } from "./own_store.ts";

/** A shorter text takes less room as it is than compressed in an envelope. */
const WRAPPED_FROM = 2048;

/** One put. */
export interface Put {
  bucket: string;
  key: string;
  payloads: readonly Payload[];
  /** Put only over this revision, or for 0 only if the key has no value. */
  revision?: number;
  /** Milliseconds after which the key expires. Default: never. */
  expires?: number;
  /** Revisions to keep of each key, if the put makes the bucket. Default: 1. */
  history?: number;
  /** Links go to the endpoints' store, and not to the bucket's own. */
  namedStore: boolean;
}

/** True if nothing but its bytes would be lost without an envelope, should it be text. */
function isBare({ dataname, type, mayBeText, metadata }: Payload): boolean {
  return dataname === "message" && !metadata && (type ? type === "text" : mayBeText === true);
}

/** A lone text that fits as it is, unless it is to be encrypted, and anything else as an envelope. */
async function packValue(
  subject: string,
  payloads: readonly Payload[],
  headers: Headers,
  packing: Packing,
): Promise<Publishable> {
  const { maxBytes, threshold } = packing;
  if (payloads.length === 1 && isBare(payloads[0]) && !packing.wrapping?.recipients.length) {
    const [{ source }] = payloads;
    const { body } = await peek(bodyOf(source), Math.min(threshold, maxBytes + 1));
    const largestBare = packing.wrapping ? Math.min(threshold, WRAPPED_FROM) : threshold;
    if (body instanceof Uint8Array && body.length < largestBare && isUtf8(body)) {
      const all: Headers = looksLikeEnvelope(body) ? [...headers, [LITERAL, "1"]] : headers;
      if (body.length + headerBytes(all) <= maxBytes) {
        return { subject, data: body, headers: all, uploads: [] };
      }
    }
    payloads = [{
      ...payloads[0],
      source: once(body, source instanceof Uint8Array ? undefined : source.size),
    }];
  }
  const draft = { subject, payloads, headers, fields: {}, dialect: "snake" } as const;
  return await pack(draft, { ...packing, maxBytes: maxBytes - headerBytes([newWriteId()]) });
}

/** A bucket's stream, with an id. Another client or an earlier release may have made it without one. */
async function identified(bucket: Bucket): Promise<StreamInfo> {
  const { js, info } = bucket;
  if (streamIdOf(info)) return info;
  const { config } = await bucket.now();
  const settings = { ...config, metadata: withStreamId(config.metadata) };
  // A user who may not edit the bucket can still keep large values. Their uploads then have no mark.
  await js.call(`STREAM.UPDATE.${config.name}`, settings).catch(unlessForbidden);
  return await bucket.now();
}

/** Packs for a bucket, with links that are marked for it, and live as long as it keeps values. */
async function packingFor(bucket: Bucket, endpoints: Endpoints, namedStore: boolean): Promise<Packing> {
  const settings = endpoints.storeSettings;
  const store = new Stores({ ...settings, url: namedStore ? settings.url! : ownStoreOf(bucket.name) });
  const keepingFor = async (): Promise<Keeping> => keepingOf(await identified(bucket));
  return { ...await endpoints.packing(), store, keepingFor, maxBytes: roomIn(bucket) };
}

function warnOfExpiry({ js, info: { config } }: Bucket, { uploads }: Publishable): void {
  const life = Math.min(...uploads.map(({ expires }) => (expires?.getTime() ?? Infinity) - Date.now()));
  if (life >= (config.max_age / NANOS || Infinity)) return;
  const left = formatDuration(Math.max(1, Math.round(life / 1000)) * 1000);
  js.reporter.warn(`the link will expire in ${left}, while the bucket still keeps the value`);
}

/** It is natural to take a ttl for the key's lifetime, which is the bucket's to set. */
function warnOfTtl(
  { js, info: { config } }: Bucket,
  { uploads }: Publishable,
  ttl: number | undefined,
): void {
  const kept = config.max_age / NANOS || Infinity;
  if (ttl === undefined || ttl === kept || (uploads.length > 0 && ttl < kept)) return;
  const life = kept === Infinity ? "until it is removed" : `for the bucket's ${formatDuration(kept)}`;
  js.reporter.warn(phrase`${option("ttl")} is how long a link lives, not a key: the key stays ${life}`);
}

/** The bucket of a put. It is made on first use, unless the put is over a revision, which no new bucket has. */
async function bucketFor(js: JetStream, { bucket: name, revision, history, expires }: Put): Promise<Bucket> {
  let bucket = revision ? await Bucket.open(js, name) : await Bucket.find(js, name);
  if (!bucket) {
    const { createBucket } = await import("../../jetstream/kv/create.ts");
    bucket = await createBucket(js, name, { history: history ?? 1, expiring: expires !== undefined });
  }
  if (history && history !== bucket.history) {
    const kept = plural(bucket.history, "revision");
    js.reporter.warn(
      phrase`the bucket ${name} keeps ${kept} of each key, whatever ${option("history")} says`,
    );
  }
  return bucket;
}

/** Stores a value, deletes what that displaces from the bucket's own Object Store, and gives its revision. */
export async function kvPut(endpoints: Endpoints, put: Put): Promise<number> {
  const { key, payloads, namedStore } = put;
  const bucket = await bucketFor(new JetStream(await endpoints.broker(), endpoints.reporter), put);
  checkWritable(bucket);
  const expiry = put.expires === undefined ? [] : [expiryHeader(bucket, put.expires)];
  const condition = put.revision === undefined ? [] : await onlyOver(bucket, key, put.revision);
  const headers = [...condition, ...expiry];
  const packing = await packingFor(bucket, endpoints, namedStore);
  const value = await packValue(bucket.subjectOf(key), payloads, headers, packing).catch((error) => {
    const limited = isKind(error, "data") && packing.maxBytes === bucket.info.config.max_msg_size;
    throw limited ? within(`the bucket's max value size is ${packing.maxBytes} bytes`, error) : error;
  });
  warnOfExpiry(bucket, value);
  warnOfTtl(bucket, value, endpoints.storeSettings.ttl);
  let atStake: Entry[] | undefined;
  let revision: number;
  try {
    atStake = await revisionsAtStake(bucket, key, false);
    revision = await write(bucket, key, value.data, value.headers ?? []);
  } catch (error) {
    // If the value may have been stored, its uploads stay, and a prune finds out.
    if (!atStake || (error instanceof BridgeError && error.undelivered)) await removeUploads(value.uploads);
    throw error;
  }
  await deleteDisplaced(bucket, atStake, endpoints);
  return revision;
}

/** Removes a key's value, and with `purge` its history. Gives false if there was nothing to remove. */
export async function removeValue(
  bucket: Bucket,
  key: string,
  purge: boolean,
  endpoints: Endpoints,
): Promise<boolean> {
  checkWritable(bucket);
  const last = (await bucket.last(key))?.change.operation;
  const present = last === "PUT" || (purge && last === "DEL");
  if (!present) return false;
  const atStake = await revisionsAtStake(bucket, key, purge);
  await writeRemoval(bucket, key, purge);
  await deleteDisplaced(bucket, atStake, endpoints);
  return true;
}

/** How many replacements in a row a reader follows. */
const MOST_REPLACEMENTS = 20;

async function isReplaced(bucket: Bucket, { change, stored }: Message): Promise<boolean> {
  return (await bucket.next(change!.key, stored!.seq))?.stored.seq !== stored!.seq;
}

/**
 * Gives what `read` makes of a value. A value's links are deleted when it is replaced, which can happen in mid-download.
 * `successor` then gives the value to read instead. Without `successor`, that is a failure.
 */
export async function readWhole<M extends Message | undefined, T>(
  bucket: Bucket,
  first: M,
  read: (message: M) => Promise<T>,
  successor?: () => Promise<M>,
): Promise<T> {
  let message = first;
  for (let replacements = 0;; replacements++) {
    try {
      return await read(message);
    } catch (error) {
      if (!message || !isKind(error, "store", "data") || !await isReplaced(bucket, message)) throw error;
      if (!successor || replacements === MOST_REPLACEMENTS) {
        throw new BridgeError("data", "the value was replaced before it could be fetched", { cause: error });
      }
    }
    message = await successor();
  }
}

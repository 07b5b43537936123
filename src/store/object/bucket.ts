// The stream behind an Object Store bucket, and the messages in it that describe objects.
import type { StreamInfo } from "@nats-io/jetstream";
import { toBytes, toText } from "../../common/bytes.ts";
import { BridgeError, hintOf, isKind, messageOf, Outage, quote } from "../../common/errors.ts";
import { isObject, type JsonObject, parseObject } from "../../common/json.ts";
import { AS_FLAGS, phrase } from "../../common/phrase.ts";
import { toBase64 } from "../../envelope/base64.ts";
import {
  ApiError,
  CODES,
  hasCode,
  type JetStream,
  mayPass,
  unlessForbidden,
} from "../../jetstream/jetstream.ts";
import { getMessage } from "../../jetstream/reading/get_message.ts";
import { withReplicas } from "../../jetstream/add_stream.ts";
import { streamInfo } from "../../jetstream/streams.ts";
import { Gone, PRUNE_ADVICE } from "../errors.ts";

/** URL-safe Base64 with its padding, as the Object Store's names and digests are written. */
export function base64Url(bytes: Uint8Array): string {
  return toBase64(bytes).replaceAll("+", "-").replaceAll("/", "_");
}

/** The subject of the message that describes an object. */
export function metaSubject(bucket: string, key: string): string {
  return `$O.${bucket}.M.${base64Url(toBytes(key))}`;
}

/** The server's codes for an account, a server or a stream that has no room. */
const FULL_CODES = [10002, 10023, 10028, 10047, 10077];

/** True if an error, or one that caused it, passes a test. */
function stemsFrom(error: unknown, test: (error: unknown) => boolean): boolean {
  return test(error) || (error instanceof Error && stemsFrom(error.cause, test));
}

/** Once the broker is connected, its faults are the store's. */
export function asStoreError(bucket: string, error: unknown): unknown {
  if (!isKind(error, "broker", "timeout")) return error;
  const isFull = stemsFrom(error, (cause) => cause instanceof ApiError && FULL_CODES.includes(cause.code));
  const message = phrase`the Object Store ${bucket}: ${messageOf(error)}${isFull ? `; ${PRUNE_ADVICE}` : ""}`;
  const Failure = isFull || stemsFrom(error, mayPass) ? Outage : BridgeError;
  return new Failure("store", message, { cause: error, hint: hintOf(error) });
}

/** A bucket's stream. If it is missing it is made, with no age limit. */
export async function openBucket(js: JetStream, bucket: string): Promise<StreamInfo> {
  const info = await streamInfo(js, `OBJ_${bucket}`) ??
    await withReplicas(js, (replicas) => create(js, bucket, replicas));
  if (!info) throw new BridgeError("broker", "it was deleted while it was being made");
  return info;
}

/** Lets a bucket's messages carry `Nats-TTL`. Gives false if the server is too old, or the user may not change it. */
export async function allowExpiry(js: JetStream, { config }: StreamInfo): Promise<boolean> {
  if (config.allow_msg_ttl) return true;
  if (!js.isAtLeast(11)) return false;
  const updated = await js.call<StreamInfo>(`STREAM.UPDATE.${config.name}`, {
    ...config,
    allow_msg_ttl: true,
  })
    .catch(unlessForbidden);
  return updated?.config.allow_msg_ttl === true;
}

async function create(
  js: JetStream,
  bucket: string,
  replicas: number,
): Promise<StreamInfo | undefined> {
  const name = `OBJ_${bucket}`;
  try {
    return await js.call<StreamInfo>(`STREAM.CREATE.${name}`, {
      name,
      subjects: [`$O.${bucket}.C.>`, `$O.${bucket}.M.>`],
      storage: "file",
      discard: "new",
      allow_rollup_hdrs: true,
      allow_direct: true,
      num_replicas: replicas,
      ...js.isAtLeast(11) && { allow_msg_ttl: true },
    });
  } catch (error) {
    if (hasCode(error, CODES.streamNameInUse)) return streamInfo(js, name);
    if (!hasCode(error, CODES.maxBytesRequired)) throw error;
    // This is a flag of the `nats` command, whoever is told of it.
    const size = AS_FLAGS.option("max-bucket-size", "10GB");
    throw new BridgeError("broker", phrase`${messageOf(error)} (max_bytes_required)`, {
      hint: `Make the bucket with a size: nats object add ${bucket} ${size}`,
    });
  }
}

/** The metadata key with the time at which an object's own bucket was made, which tells a copy from the original. */
export const BUCKET_CREATED_KEY = "natsbridge-bucket-created";

/** The metadata key with the mark of the stream that an object was made for. */
export const MARK_KEY = "natsbridge-mark";

/** One value of the metadata in an object's description. */
export function metadataOf({ metadata }: JsonObject, key: string): unknown {
  return isObject(metadata) ? metadata[key] : undefined;
}

/** The error for what a bucket does not have. */
export function gone(bucket: string, what: string): Gone {
  return new Gone(`the link is expired or deleted: the Object Store ${bucket} ${what}`);
}

/** The error for a key that a bucket does not have. */
export function noObject(bucket: string, key: string): Gone {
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

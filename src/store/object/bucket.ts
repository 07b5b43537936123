// The stream behind an Object Store bucket, and the names of its subjects.
import type { StreamInfo } from "@nats-io/jetstream";
import { toBytes } from "../../common/bytes.ts";
import { BridgeError, hintOf, isKind, messageOf, Outage } from "../../common/errors.ts";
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
import { withReplicas } from "../../jetstream/replicas.ts";
import { streamInfo } from "../../jetstream/streams.ts";
import { PRUNE_ADVICE } from "../errors.ts";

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

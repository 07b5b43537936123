// The stream behind an Object Store bucket, and the names of its subjects.
import type { StreamInfo } from "@nats-io/jetstream";
import { toBytes } from "../../common/bytes.ts";
import { BridgeError, hintOf, isKind, messageOf, Outage } from "../../common/errors.ts";
import { AS_FLAGS, option, phrase } from "../../common/phrase.ts";
import { formatDuration } from "../../common/units.ts";
import { toBase64 } from "../../envelope/base64.ts";
import { ApiError, CODES, hasCode, type JetStream, mayPass } from "../../jetstream/jetstream.ts";
import { withReplicas } from "../../jetstream/replicas.ts";
import { NANOS, streamInfo } from "../../jetstream/streams.ts";
import { DEFAULT_TTL } from "../store.ts";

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

function isAwayOrFull(error: unknown): boolean {
  if (mayPass(error) || (error instanceof ApiError && FULL_CODES.includes(error.code))) return true;
  return error instanceof Error && isAwayOrFull(error.cause);
}

/** Once the broker is connected, its faults are the store's. */
export function asStoreError(bucket: string, error: unknown): unknown {
  if (!isKind(error, "broker", "timeout")) return error;
  const message = phrase`the Object Store ${bucket}: ${messageOf(error)}`;
  const Failure = isAwayOrFull(error) ? Outage : BridgeError;
  return new Failure("store", message, { cause: error, hint: hintOf(error) });
}

/** A bucket's stream. If it is missing it is made, and keeps objects for `ttl`. */
export async function openBucket(
  js: JetStream,
  bucket: string,
  ttl: number | undefined,
): Promise<StreamInfo> {
  const info = await streamInfo(js, `OBJ_${bucket}`) ??
    await withReplicas(js, (replicas) => create(js, bucket, ttl ?? DEFAULT_TTL, replicas));
  if (!info) throw new BridgeError("broker", "it was deleted while it was being made");
  const kept = info.config.max_age / NANOS || Infinity;
  if (ttl === undefined || ttl === kept) return info;
  if (ttl === Infinity) {
    throw new BridgeError("store", `the bucket ${bucket} keeps objects for ${formatDuration(kept)} at most`, {
      hint: phrase`For no expiry, set ${option("store")} to a new bucket, nats-obj://NAME.`,
    });
  }
  const life = kept === Infinity ? "ever" : formatDuration(kept);
  js.reporter.warn(phrase`the bucket ${bucket} keeps objects for ${life}, whatever ${option("ttl")} says`);
  return info;
}

async function create(
  js: JetStream,
  bucket: string,
  ttl: number,
  replicas: number,
): Promise<StreamInfo | undefined> {
  const name = `OBJ_${bucket}`;
  try {
    return await js.call<StreamInfo>(`STREAM.CREATE.${name}`, {
      name,
      subjects: [`$O.${bucket}.C.>`, `$O.${bucket}.M.>`],
      max_age: ttl === Infinity ? 0 : Math.round(ttl * NANOS),
      storage: "file",
      discard: "new",
      allow_rollup_hdrs: true,
      allow_direct: true,
      num_replicas: replicas,
    });
  } catch (error) {
    if (hasCode(error, CODES.streamNameInUse)) return streamInfo(js, name);
    if (!hasCode(error, CODES.maxBytesRequired)) throw error;
    // These are flags of the `nats` command, whoever is told of them.
    const flags = `${AS_FLAGS.option("max-bucket-size", "10GB")} ${AS_FLAGS.option("ttl", "30d")}`;
    throw new BridgeError("broker", phrase`${messageOf(error)} (max_bytes_required)`, {
      hint: `Make the bucket with a size: nats object add ${bucket} ${flags}`,
    });
  }
}

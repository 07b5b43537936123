// Making a bucket. The client library chooses its settings, so that it is like any other client's.
import { jetstream, JetStreamApiError } from "@nats-io/jetstream";
import { Kvm } from "@nats-io/kv";
import { isClientError, PermissionRefused } from "../../nats/client_errors.ts";
import { BridgeError, messageOf } from "../../common/errors.ts";
import { AS_FLAGS, phrase } from "../../common/phrase.ts";
import { abortable } from "../../common/wait.ts";
import { ApiError, CODES, type JetStream, Unavailable, unless } from "../jetstream.ts";
import { withReplicas } from "../add_stream.ts";
import { withStreamId } from "../stream_id.ts";
import { Bucket } from "./bucket.ts";
import { checkMayExpire } from "./write.ts";

function explain(error: Error, name: string): BridgeError {
  const cause = error.cause ?? error;
  if (isClientError(cause, "PermissionViolationError")) return new PermissionRefused(cause);
  if (!(error instanceof JetStreamApiError)) {
    return new Unavailable(phrase`cannot make the bucket: ${messageOf(error)}`);
  }
  const refusal = new ApiError(error.apiError());
  if (refusal.code !== CODES.maxBytesRequired) return refusal;
  // This is a flag of the NATS CLI.
  const size = AS_FLAGS.option("max-bucket-size", "1GB");
  return new BridgeError("broker", phrase`${messageOf(refusal)} (max_bytes_required)`, {
    hint: `Make the bucket with a size: nats kv add ${name} ${size}`,
  });
}

/** Milliseconds for which the mark of an expired key stays, for watchers. */
const MARKER_TTL = 60_000;

/** What a bucket is made with. */
export interface BucketSettings {
  /** How many revisions of a key it keeps. */
  history: number;
  /** Whether a key can have an expiry of its own. */
  expiring: boolean;
}

/** Makes a bucket, unless somebody else has just made it. */
export async function createBucket(
  js: JetStream,
  name: string,
  { history, expiring }: BucketSettings,
): Promise<Bucket> {
  if (expiring) checkMayExpire(js, history);
  const { connection, timeout, signal } = js.broker;
  const options = { apiPrefix: js.prefix, timeout: Math.min(Math.ceil(timeout), 3_600_000), checkAPI: false };
  const buckets = new Kvm(jetstream(connection, options));
  const settings = { history, metadata: withStreamId(), ...expiring && { markerTTL: MARKER_TTL } };
  await withReplicas(js, (replicas) =>
    js.retrying(() => {
      const creating = buckets.create(name, { ...settings, replicas });
      return abortable(creating.catch((error) => Promise.reject(explain(error, name))), signal);
    }).catch(unless(CODES.streamNameInUse)));
  return await js.retrying(async () => {
    const bucket = await Bucket.find(js, name);
    if (!bucket) throw new Unavailable(`the new bucket ${name} is not ready`);
    return bucket;
  });
}

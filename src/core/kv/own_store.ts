/** The Object Store bucket that holds a key-value bucket's large values. Each has its own, as it has its own readers. */
export function objectBucketOf(bucket: string): string {
  return `natsbridge-kv-${bucket}`;
}

/** The stream behind that Object Store bucket. */
export function objectStreamOf(bucket: string): string {
  return `OBJ_${objectBucketOf(bucket)}`;
}

/** The same as a store's URL. */
export function ownStoreOf(bucket: string): string {
  return `nats-obj://${objectBucketOf(bucket)}`;
}

/** That URL for the stream of a key-value bucket, and undefined for any other stream. */
export function ownStoreOfStream(stream: string): string | undefined {
  return /^KV_[\w-]+$/.test(stream) ? ownStoreOf(stream.slice(3)) : undefined;
}

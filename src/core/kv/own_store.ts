// The Object Store in which a key-value bucket keeps its large values. A bucket that mirrors or sources another
// copies that bucket's values but not their uploads, so its readers follow links to the other bucket's store too.
import type { StreamInfo } from "@nats-io/jetstream";
import { BridgeError, isKind } from "../../common/errors.ts";
import { JetStream } from "../../jetstream/jetstream.ts";
import { streamInfo } from "../../jetstream/streams.ts";
import type { Origin } from "../../store/settings.ts";
import type { StoreOptions } from "../endpoints.ts";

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

/** How many copies of copies are followed. Two buckets may source each other. */
const DEEPEST = 3;

/** An origin that cannot be asked may still be the one that has the uploads. */
function unlessUnreachable(error: unknown): undefined {
  if (!(error instanceof BridgeError) || isKind(error, "interrupted")) throw error;
}

/** The buckets whose values the bucket with this stream copies, nearest first. */
async function originsOf(js: JetStream, stream: string, depth = 1): Promise<Origin[]> {
  // An origin is asked just once, since the download that follows waits for it anyway.
  const asking = depth === 1 ? streamInfo(js, stream) : js.callOnce<StreamInfo>(`STREAM.INFO.${stream}`);
  const config = (await asking.catch(unlessUnreachable))?.config;
  const origins: Origin[] = [];
  for (const source of [config?.mirror, ...config?.sources ?? []]) {
    const store = source && ownStoreOfStream(source.name);
    if (!store) continue;
    const home = source.external?.api ? new JetStream(js.broker, js.reporter, source.external.api) : js;
    origins.push({ store, js: home });
    if (depth < DEEPEST) origins.push(...await originsOf(home, source.name, depth + 1));
  }
  return origins;
}

/** Store options for reading a stream. If it is a bucket's, they follow its own links, and those of the buckets that it copies. */
export function followingOwnLinks(store: StoreOptions, stream: string): StoreOptions {
  const own = ownStoreOfStream(stream);
  if (!own) return store;
  return { ...store, allowLinks: [...store.allowLinks ?? [], own], origins: (js) => originsOf(js, stream) };
}

import { usage } from "../common/errors.ts";
import { onAbort } from "../common/wait.ts";
import type { Endpoints, StoreOptions } from "../core/endpoints.ts";
import { followingOwnLinks } from "../core/kv/own_store.ts";
import { kvPut, readWhole, removeValue } from "../core/kv/values.ts";
import type { OpenMessage } from "../core/open_message.ts";
import { JetStream } from "../jetstream/jetstream.ts";
import { Bucket, type Entry } from "../jetstream/kv/bucket.ts";
import { checkBucket, checkKey, checkPortableKey, STREAM_PREFIX } from "../jetstream/kv/names.ts";
import { watch } from "../jetstream/kv/watch.ts";
import { forCaller, rethrow } from "./errors.ts";
import type { SubscribeOptions } from "./listener.ts";
import { loopOver, type Subscription } from "./loop.ts";
import { endpointsFor } from "./options/common.ts";
import { type EitherCase, readOptions } from "./options/read.ts";
import { lonePayload, type PayloadInput, toPayloads } from "./payloads.ts";
import { openMessage, type ReceiveOptions } from "./smartreceive.ts";
import { type StoredEnvelope, storedValuesOf } from "./smartreplay.ts";
import type { SendOptions } from "./smartsend.ts";

/** Options of {@link kv_open}. */
export interface KvOptions
  extends
    Omit<SubscribeOptions, "queue" | "max_pending">,
    Pick<SendOptions, "size_threshold" | "compress" | "encrypt_to"> {
  /** Revisions to keep of each key, up to 64, if a put makes the bucket. Default: 1. */
  history?: number;
  /** Large values go to `fileserver_url`, and not to the bucket's own Object Store. Default: false. */
  use_fileserver?: boolean;
  /** With `use_fileserver`, how long links last, in milliseconds. Default: while the bucket keeps values. */
  ttl?: number | "never";
}

/** Options of one put. */
export interface PutOptions {
  /** Put only over this revision, or for 0 only if the key has no value. Otherwise it throws the kind `data`. */
  revision?: number;
  /** Milliseconds after which the key expires, where the bucket allows that. Default: never. */
  expires?: number;
}

/** One revision of a key. */
export interface KvEntry extends StoredEnvelope {
  /** The key. */
  key: string;
  /** Its number, which grows with each change to the bucket. */
  revision: number;
  /** `DEL` and `PURGE` have no payloads. */
  operation: "PUT" | "DEL" | "PURGE";
  /** The data of its first payload. */
  value: unknown;
}

/** A key-value bucket that is open. */
export interface KeyValue {
  /** A key's value, whole even if it is replaced meanwhile, or undefined if it has none. */
  get(key: string): Promise<KvEntry | undefined>;
  /**
   * Sets a key, and gives its revision. `value` is a string, bytes in any form, any other JSON value but an array, or an
   * array of payloads as for {@link smartsend}. The first put makes the bucket.
   */
  put(key: string, value: readonly PayloadInput[] | unknown, options?: PutOptions): Promise<number>;
  /** Removes a key, and with `purge` its history, and their uploads. Gives false if there was nothing to remove. */
  delete(key: string, options?: { purge?: boolean }): Promise<boolean>;
  /** The keys that have a value, in order. */
  keys(): Promise<string[]>;
  /** The current values of the keys that match, and then every change. The bucket must exist. Default: all keys. */
  watch(
    pattern?: string,
    options?: { signal?: AbortSignal },
  ): Subscription<KvEntry> & Promise<Subscription<KvEntry>>;
  /** Ends its watches, and closes a connection that it made. */
  close(): Promise<void>;
}

/**
 * Opens a bucket that it shares with `natsbridge kv` and other NATS clients. A value can have any size.
 *
 * ```ts ignore
 * const models = await kv_open("models");
 * await models.put("current", createReadStream("weights.bin"));
 * ```
 */
export async function kv_open(bucket: string, options?: EitherCase<KvOptions>): Promise<KeyValue> {
  let endpoints: Endpoints | undefined;
  try {
    const settings = readOptions<KvOptions>(options);
    if (typeof bucket !== "string") throw usage("the bucket's name must be a string");
    checkBucket(bucket);
    if (settings.use_fileserver && !settings.fileserver_url) {
      throw usage("use_fileserver needs fileserver_url");
    }
    const store = followingOwnLinks({ allowLinks: settings.allow_links }, STREAM_PREFIX + bucket);
    // A value is read many times, and its own store keeps it whole, whatever options are shared with other calls.
    const ttl = settings.use_fileserver ? settings.ttl : undefined;
    endpoints = endpointsFor({ ...settings, one_shot: false, ttl }, undefined, store);
    const js = new JetStream(await endpoints.broker(), endpoints.reporter);
    return keyValueOf(bucket, settings, store, endpoints, js);
  } catch (error) {
    await endpoints?.close();
    throw forCaller(error);
  }
}

async function entryOf(opened: OpenMessage, options: ReceiveOptions): Promise<KvEntry> {
  const { key, operation } = opened.received.message.change!;
  const envelope = await storedValuesOf(opened, options);
  return { ...envelope, key, operation, revision: envelope.seq, value: envelope.payloads[0]?.data };
}

function textOf(key: unknown): string {
  if (typeof key !== "string") throw usage("a key must be a string");
  return key;
}

function keyValueOf(
  name: string,
  given: KvOptions,
  store: StoreOptions,
  endpoints: Endpoints,
  js: JetStream,
): KeyValue {
  // Each read and each watch borrows the one connection.
  const options = { ...given, nats_connection: js.broker.connection, on_status: undefined };
  const watches = new Set<Subscription<KvEntry>>();

  async function get(key: string): Promise<KvEntry | undefined> {
    checkKey(textOf(key));
    const bucket = await Bucket.find(js, name);
    if (!bucket) return undefined;
    const newest = async (): Promise<Entry | undefined> => {
      const entry = await bucket.last(key);
      return entry?.change.operation === "PUT" ? entry : undefined;
    };
    const read = async (entry: Entry | undefined): Promise<KvEntry | undefined> =>
      entry && await entryOf(openMessage(entry, options, store), options);
    return await readWhole(bucket, await newest(), read, newest);
  }

  async function put(key: string, value: unknown, putOptions: PutOptions | undefined): Promise<number> {
    checkPortableKey(textOf(key));
    const { revision, expires } = readOptions<PutOptions>(putOptions);
    const { history, use_fileserver: namedStore = false } = options;
    const payloads = await toPayloads(Array.isArray(value) ? value : [lonePayload(value)]);
    return await kvPut(endpoints, { bucket: name, key, payloads, revision, expires, history, namedStore });
  }

  async function remove(key: string, purge: boolean): Promise<boolean> {
    checkKey(textOf(key));
    const bucket = await Bucket.find(js, name);
    return bucket !== undefined && await removeValue(bucket, key, purge, endpoints);
  }

  async function keys(): Promise<string[]> {
    const bucket = await Bucket.find(js, name);
    const listed = await bucket?.keys() ?? [];
    return listed.map(({ key }) => key);
  }

  function watchKeys(pattern: string, signal: AbortSignal | undefined): ReturnType<KeyValue["watch"]> {
    const changes: ReturnType<KeyValue["watch"]> = loopOver(() => ({
      options: { ...options, signal },
      store,
      open: async ({ endpoints, closing, missed }) => {
        checkKey(textOf(pattern), true);
        const bucket = await Bucket.open(new JetStream(await endpoints.broker(), endpoints.reporter), name);
        const source = watch(bucket, pattern, missed, closing);
        return { source, valueOf: entryOf, close: () => watches.delete(changes) };
      },
    }));
    watches.add(changes);
    return changes;
  }

  // A signal that has aborted already calls `close` at once.
  let unlink = (): void => {};
  async function close(): Promise<void> {
    unlink();
    await Promise.all([...watches].map((changes) => changes.close()));
    await endpoints.close();
  }
  unlink = onAbort(options.signal, close);

  return {
    get: (key) => get(key).catch(rethrow),
    put: (key, value, putOptions) => put(key, value, putOptions).catch(rethrow),
    delete: (key, how) => remove(key, how?.purge === true).catch(rethrow),
    keys: () => keys().catch(rethrow),
    watch: (pattern = ">", how) => watchKeys(pattern, how?.signal),
    close,
  };
}

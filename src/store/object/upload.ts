// The JetStream Object Store, in the layout that every NATS client reads. The client library's own reader has no
// backpressure, and its writer cannot send a chunk again, so both are built on this project's stream code.
import type { StreamInfo } from "@nats-io/jetstream";
import { hexToBytes } from "@noble/hashes/utils.js";
import type { Broker } from "../../nats/broker.ts";
import { CODES, hasCode, JetStream } from "../../jetstream/jetstream.ts";
import type { Outgoing } from "../../nats/message.ts";
import { domainOf } from "../../jetstream/acks.ts";
import { withReplicas } from "../../jetstream/replicas.ts";
import { StreamPublisher } from "../../jetstream/stream_publisher.ts";
import { NANOS, streamInfo } from "../../jetstream/streams.ts";
import { regroup, toBytes } from "../../common/bytes.ts";
import { BridgeError, isKind } from "../../common/errors.ts";
import type { Reporter } from "../../common/reporter.ts";
import { formatDuration } from "../../common/units.ts";
import { uuid } from "../../common/uuid.ts";
import { toBase64 } from "../../envelope/base64.ts";
import { safeFileName } from "../../payload/file_name.ts";
import { HOME_KEY, sharedBucket, SharingProbe } from "./sharing.ts";
import { CLEANUP_TIMEOUT, type Content, DEFAULT_TTL, type Store, type Upload } from "../store.ts";

const CHUNK_BYTES = 512 * 1024;
/** Room in a message for a chunk's headers. */
const HEADER_BYTES = 256;

/** URL-safe Base64 with its padding, as the Object Store's names and digests are written. */
function base64Url(bytes: Uint8Array): string {
  return toBase64(bytes).replaceAll("+", "-").replaceAll("/", "_");
}

/** The subject of the message that describes an object. */
export function metaSubject(bucket: string, key: string): string {
  return `$O.${bucket}.M.${base64Url(toBytes(key))}`;
}

/** Once the broker is connected, its faults are the store's. */
export function asStoreError(bucket: string, error: unknown): unknown {
  if (!isKind(error, "broker", "timeout")) return error;
  return new BridgeError("store", `the Object Store ${bucket}: ${error.message}`, {
    cause: error,
    hint: error.hint,
  });
}

/** Uploads to one bucket, which is made on first use. */
export class ObjectStore implements Store {
  #js: JetStream;
  #bucket: string;
  #ttl: number | undefined;
  #reporter: Reporter;
  #probed = false;

  /** `ttl` becomes the bucket's, if it is this store that makes it. */
  constructor(broker: Broker, bucket: string, ttl: number | undefined, reporter: Reporter) {
    this.#js = new JetStream(broker, reporter);
    this.#bucket = bucket;
    this.#ttl = ttl;
    this.#reporter = reporter;
  }

  upload(content: Content): Promise<Upload> {
    return this.#put(content).catch((error) => Promise.reject(asStoreError(this.#bucket, error)));
  }

  /** The bucket's stream, which is made if it is missing. */
  async openBucket(): Promise<StreamInfo> {
    const [js, bucket] = [this.#js, this.#bucket];
    const name = `OBJ_${bucket}`;
    const create = (num_replicas: number): Promise<StreamInfo | undefined> =>
      js.call<StreamInfo>(`STREAM.CREATE.${name}`, {
        name,
        subjects: [`$O.${bucket}.C.>`, `$O.${bucket}.M.>`],
        max_age: this.#ttl === Infinity ? 0 : Math.round((this.#ttl ?? DEFAULT_TTL) * NANOS),
        storage: "file",
        discard: "new",
        allow_rollup_hdrs: true,
        allow_direct: true,
        num_replicas,
      }).catch((error) => {
        if (hasCode(error, CODES.streamNameInUse)) return streamInfo(js, name);
        if (hasCode(error, CODES.maxBytesRequired)) {
          throw new BridgeError("broker", `${error.message} (max_bytes_required)`, {
            hint: `Make the bucket with a size: nats object add ${bucket} --max-bucket-size 10GB --ttl 30d`,
          });
        }
        throw error;
      });
    const info = await streamInfo(js, name) ?? await withReplicas(js, create);
    if (!info) throw new BridgeError("broker", "it was deleted while it was being made");
    const kept = info.config.max_age / NANOS;
    if (this.#ttl === Infinity) {
      if (kept === 0) return info;
      throw new BridgeError(
        "store",
        `the bucket ${bucket} keeps objects for ${formatDuration(kept)} at most`,
        {
          hint: "For no expiry, set --store to a new bucket, nats-obj://NAME.",
        },
      );
    }
    if (this.#ttl !== undefined && kept !== this.#ttl) {
      this.#reporter.warn(
        `the bucket ${bucket} keeps objects ${
          kept ? `for ${formatDuration(kept)}` : "for ever"
        }, whatever --ttl says`,
      );
    }
    return info;
  }

  async #put(content: Content): Promise<Upload> {
    const [js, bucket] = [this.#js, this.#bucket];
    const { config, created } = await this.openBucket();
    const nuid = uuid().replaceAll("-", "");
    const fileName = safeFileName(content.name);
    const key = `${nuid}/${fileName}`;
    const chunkSubject = `$O.${bucket}.C.${nuid}`;
    const expires = config.max_age > 0 ? new Date(Date.now() + config.max_age / NANOS) : undefined;
    const remove = (): Promise<void> => purge(js, config.name, [metaSubject(bucket, key), chunkSubject]);
    const publisher = new StreamPublisher(js, config.max_msg_size);
    const chunkSize = Math.min(CHUNK_BYTES, publisher.maxBytes - HEADER_BYTES);
    let chunks = 0;
    let probe: SharingProbe | undefined;
    try {
      if (!this.#probed) probe = new SharingProbe(js, chunkSubject);
      this.#probed = true;
      if (chunkSize < HEADER_BYTES) {
        throw new BridgeError(
          "broker",
          `max_payload or max_msg_size, ${publisher.maxBytes} bytes, leaves no room for an object`,
        );
      }
      for await (const data of regroup(content.open(), chunkSize)) {
        // Unlike `pub --lines`, a transfer does not wait for the broker without limit.
        await js.broker.whenUp(js.patience);
        await publisher.publish([{
          subject: chunkSubject,
          data,
          headers: [["Nats-Msg-Id", `${nuid}-${chunks++}`]],
        }]);
      }
      await publisher.confirm();
      const kept = (await streamInfo(js, config.name, { subjects_filter: chunkSubject }))?.state.subjects
        ?.[chunkSubject] ?? 0;
      if (kept !== chunks) {
        throw new BridgeError("broker", `it holds ${kept} chunks of the ${chunks} that were sent`);
      }
      const { size, checksum } = content.measured();
      const digest = `SHA-256=${base64Url(hexToBytes(checksum))}`;
      const description: Outgoing = {
        subject: metaSubject(bucket, key),
        data: toBytes(
          JSON.stringify({
            name: key,
            bucket,
            nuid,
            size,
            chunks,
            digest,
            options: { max_chunk_size: chunkSize },
            metadata: { [HOME_KEY]: created },
          }),
        ),
        headers: [["Nats-Rollup", "sub"], ["Nats-Msg-Id", `${nuid}-meta`]],
      };
      await js.broker.whenUp(js.patience);
      await publisher.publish([description]);
      await publisher.confirm();
      // Only a domain suggests a leaf link, so other uploads are not held up.
      if (await probe?.isShared(Boolean(domainOf(js)))) {
        this.#reporter.warn(
          `${sharedBucket(bucket)}, which keeps a copy of each upload, also once it is deleted here; ` +
            "give the two buckets different names",
        );
      }
      return { url: `nats-obj://${bucket}/${nuid}/${encodeURIComponent(fileName)}`, expires, remove };
    } catch (error) {
      // Chunks that are still on their way would be stored after the purge.
      await publisher.abandon(CLEANUP_TIMEOUT / 3);
      await remove().catch(() => {});
      throw error;
    } finally {
      probe?.close();
      publisher.close();
    }
  }
}

/** Deletes subjects. It asks the client directly, so that it still works after the transfer was cancelled. */
async function purge({ broker, prefix }: JetStream, stream: string, subjects: string[]): Promise<void> {
  const options = { timeout: CLEANUP_TIMEOUT };
  await Promise.all(
    subjects.map((filter) =>
      broker.connection.request(`${prefix}.STREAM.PURGE.${stream}`, JSON.stringify({ filter }), options)
    ),
  );
}

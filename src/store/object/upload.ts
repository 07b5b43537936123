// Writing an object to the JetStream Object Store.
import { hexToBytes } from "@noble/hashes/utils.js";
import { type Chunks, regroup, toBytes } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { uuid } from "../../common/uuid.ts";
import { domainOf } from "../../jetstream/acks.ts";
import type { JetStream } from "../../jetstream/jetstream.ts";
import { StreamPublisher } from "../../jetstream/stream_publisher.ts";
import { NANOS, streamInfo } from "../../jetstream/streams.ts";
import type { Outgoing } from "../../nats/message.ts";
import { safeFileName } from "../../payload/file_name.ts";
import { CLEANUP_TIMEOUT, type Content, type Upload } from "../store.ts";
import { asStoreError, base64Url, metaSubject, openBucket } from "./bucket.ts";
import { HOME_KEY, sharedBucket, SharingProbe } from "./sharing.ts";

const CHUNK_BYTES = 512 * 1024;
/** Room in a message for a chunk's headers. */
const HEADER_BYTES = 256;

/** Uploads to one bucket, which is made on first use. */
export class ObjectUploader {
  #js: JetStream;
  #bucket: string;
  #ttl: number | undefined;
  #probed = false;

  /** `ttl` becomes the bucket's, if it is this store that makes it. */
  constructor(js: JetStream, bucket: string, ttl: number | undefined) {
    this.#js = js;
    this.#bucket = bucket;
    this.#ttl = ttl;
  }

  /** `body` is a reading of `content`. */
  upload(content: Content, body: Chunks): Promise<Upload> {
    return this.#put(content, body).catch((error) => Promise.reject(asStoreError(this.#bucket, error)));
  }

  async #put(content: Content, body: Chunks): Promise<Upload> {
    const js = this.#js;
    const bucket = this.#bucket;
    const { config, created } = await openBucket(js, bucket, this.#ttl);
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
      for await (const data of regroup(body, chunkSize)) {
        // Unlike `pub --lines`, a transfer does not wait for the broker without limit.
        await js.broker.whenUp(js.patience);
        await publisher.publish([{
          subject: chunkSubject,
          data,
          headers: [["Nats-Msg-Id", `${nuid}-${chunks}`]],
        }]);
        chunks++;
      }
      await publisher.confirm();
      const info = await streamInfo(js, config.name, { subjects_filter: chunkSubject });
      const kept = info?.state.subjects?.[chunkSubject] ?? 0;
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
        js.reporter.warn(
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

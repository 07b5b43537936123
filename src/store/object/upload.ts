// Writing an object to the JetStream Object Store.
import type { StreamInfo } from "@nats-io/jetstream";
import { hexToBytes } from "@noble/hashes/utils.js";
import { type Chunks, regroup, toBytes } from "../../common/bytes.ts";
import { BridgeError, isKind } from "../../common/errors.ts";
import { option, phrase } from "../../common/phrase.ts";
import { uuid } from "../../common/shims.ts";
import { domainOf } from "../../jetstream/acks.ts";
import { JetStream } from "../../jetstream/jetstream.ts";
import { StreamPublisher } from "../../jetstream/stream_publisher.ts";
import { NANOS, streamInfo } from "../../jetstream/streams.ts";
import type { Outgoing } from "../../nats/message.ts";
import { safeFileName } from "../../payload/file_name.ts";
import { settleForLess } from "../errors.ts";
import { CLEANUP_TIMEOUT, type Content, DEFAULT_TTL, markOf, type Terms, type Upload } from "../store.ts";
import {
  allowExpiry,
  asStoreError,
  base64Url,
  BUCKET_CREATED_KEY,
  MARK_KEY,
  metaSubject,
  openBucket,
} from "./bucket.ts";

const CHUNK_BYTES = 512 * 1024;
/** Room in a message for a chunk's headers. */
const HEADER_BYTES = 256;

/** Milliseconds. The server counts time in 64 bits of nanoseconds, which a much longer `Nats-TTL` would overflow. */
const LONGEST_TTL = 100 * 365 * 24 * 3_600_000;

/** When an object ends, if it does, and the headers that each of its messages needs for that. */
interface Expiry {
  expires?: Date;
  headers: [string, string][];
}

async function expiryFor(js: JetStream, bucket: string, info: StreamInfo, terms: Terms): Promise<Expiry> {
  const limit = info.config.max_age / NANOS || Infinity;
  const ttl = terms.ttl ?? (limit === Infinity ? DEFAULT_TTL : limit);
  if (ttl > limit) settleForLess(`the bucket ${bucket}`, limit, terms, js.reporter);
  if (ttl < Math.min(limit, LONGEST_TTL)) {
    if (await allowExpiry(js, info)) {
      return { expires: new Date(Date.now() + ttl), headers: [["Nats-TTL", `${ttl / 1000}s`]] };
    }
    if (terms.byUser) {
      js.reporter.warn(
        phrase`the object outlasts ${
          option("ttl")
        }, which needs nats-server 2.11 and allow_msg_ttl in the bucket ${bucket}`,
      );
    }
  }
  return { expires: limit === Infinity ? undefined : new Date(Date.now() + limit), headers: [] };
}

/** The JetStream of the server that is connected to, whichever domain `js` names. */
function ownSide({ broker, reporter }: JetStream): JetStream {
  return new JetStream(broker, reporter, "$JS.API");
}

/** The error for a bucket in another domain that takes no chunk. No retry helps if the leaf link denies `$O.>`. */
function unreachable(js: JetStream): BridgeError | undefined {
  const here = domainOf(ownSide(js));
  if (here === undefined || (domainOf(js) ?? here) === here) return undefined;
  return new BridgeError("broker", "it is in another domain, and the leaf link carries no uploads to it", {
    hint: phrase`Set ${option("store")} to a file server or S3, or upload on that side.`,
  });
}

/** Uploads to a bucket, which is made on first use. `open` starts a reading of `content`. */
export function uploadObject(
  js: JetStream,
  bucket: string,
  content: Content,
  open: () => Chunks,
  terms: Terms,
): Promise<Upload> {
  return put(js, bucket, content, open, terms).catch((error) => Promise.reject(asStoreError(bucket, error)));
}

async function put(
  js: JetStream,
  bucket: string,
  content: Content,
  open: () => Chunks,
  terms: Terms,
): Promise<Upload> {
  const stream = await openBucket(js, bucket);
  const { config, created } = stream;
  const { expires, headers: expiry } = await expiryFor(js, bucket, stream, terms);
  const nuid = uuid().replaceAll("-", "");
  const fileName = safeFileName(content.name);
  const key = `${nuid}/${fileName}`;
  const chunkSubject = `$O.${bucket}.C.${nuid}`;
  const remove = (): Promise<void> => purge(js, config.name, [metaSubject(bucket, key), chunkSubject]);
  const absent = unreachable(js);
  const publisher = new StreamPublisher(js, config.max_msg_size, { absent });
  const chunkSize = Math.min(CHUNK_BYTES, publisher.maxBytes - HEADER_BYTES);
  let chunks = 0;
  try {
    if (chunkSize < HEADER_BYTES) {
      throw new BridgeError(
        "broker",
        `max_payload or max_msg_size, ${publisher.maxBytes} bytes, leaves no room for an object`,
      );
    }
    for await (const data of regroup(open(), chunkSize)) {
      // Unlike `pub --lines`, a transfer does not wait for the broker without limit.
      await js.broker.whenUp(js.patience);
      await publisher.publish([{
        subject: chunkSubject,
        data,
        headers: [["Nats-Msg-Id", `${nuid}-${chunks}`], ...expiry],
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
          metadata: { [BUCKET_CREATED_KEY]: created, [MARK_KEY]: terms.owner && markOf(terms.owner) },
        }),
      ),
      headers: [["Nats-Rollup", "sub"], ["Nats-Msg-Id", `${nuid}-meta`], ...expiry],
    };
    await js.broker.whenUp(js.patience);
    await publisher.publish([description]);
    await publisher.confirm();
    return { url: `nats-obj://${bucket}/${nuid}/${encodeURIComponent(fileName)}`, expires, remove };
  } catch (error) {
    // Chunks that are still on their way would be stored after the purge.
    await publisher.abandon(CLEANUP_TIMEOUT / 3);
    await remove().catch(() => {});
    if (!absent || publisher.last || publisher.otherDomain === undefined) throw error;
    // Only a bucket of the same name on this side took the first chunk.
    await purge(ownSide(js), config.name, [chunkSubject]).catch(() => {});
    throw isKind(error, "broker") ? absent : error;
  } finally {
    publisher.close();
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

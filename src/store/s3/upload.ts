import { md5 } from "@noble/hashes/legacy.js";
import { type Chunks, discard, EMPTY, peek } from "../../common/bytes.ts";
import { BridgeError, messageOf } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import { option, phrase } from "../../common/phrase.ts";
import { formatDuration } from "../../common/units.ts";
import { uuid } from "../../common/shims.ts";
import { after, onAbort } from "../../common/wait.ts";
import { toBase64 } from "../../envelope/base64.ts";
import { collectingGarbage } from "../../os/garbage.ts";
import { nodeCrypto } from "../../os/runtime.ts";
import { safeFileName } from "../../payload/file_name.ts";
import type { BucketAddress } from "../address.ts";
import type { Account } from "../aws/account.ts";
import { retrying, Transient } from "../errors.ts";
import { type PartSender, sendParts, type UploadPart } from "../parts.ts";
import { type Content, DEFAULT_TTL, forCleanup, type Terms, type Transfer, type Upload } from "../store.ts";
import { folderOf } from "./address.ts";
import { LONGEST_SIGNATURE, type S3Answer, S3Bucket, type S3Request } from "./bucket.ts";

/** S3 wants at least 5 MiB in every part but the last. */
const PART_BYTES = 5 * MiB;
const MAX_PARTS = 10_000;
const GROWING_PARTS = [
  { from: 0, size: PART_BYTES },
  { from: 4000, size: 16 * MiB },
  { from: 5000, size: 32 * MiB },
  { from: 6500, size: 64 * MiB },
];
/** How long a cancelled upload waits for the answer to a request that is under way. */
const ANSWER_GRACE = 1500;

const AFTER_EXPIRY = phrase`only a receiver with this ${option("store")} can fetch it`;

/** The size of each part. With no length known, parts grow after 21 GB, and so reach 320 GB. */
function partSizes(total: number | undefined, fixed: number | undefined): (index: number) => number {
  if (fixed && total && total > fixed * MAX_PARTS) throw tooManyParts();
  if (fixed) return () => fixed;
  if (total) return () => Math.max(PART_BYTES, Math.ceil(total / MAX_PARTS));
  return (index) => GROWING_PARTS.findLast(({ from }) => from <= index)!.size;
}

/** A body's `Content-MD5`: the one checksum that every S3 server checks, and which Object Lock accepts. */
function contentMd5(body: Uint8Array): string {
  return nodeCrypto()?.hash("md5", body, "base64") ?? toBase64(md5(body));
}

function tooManyParts(): BridgeError {
  return new BridgeError("store", `the payload needs more than S3's ${MAX_PARTS} parts`, {
    hint: phrase`Set a larger ${option("part-size")}.`,
  });
}

/** Uploads to one bucket. */
export class S3Uploader {
  #bucket: S3Bucket;
  #address: BucketAddress;
  #partSize: number | undefined;
  #transfer: Transfer;

  /** Uploads under the address. */
  constructor(address: BucketAddress, account: Account, partSize: number | undefined) {
    this.#address = address;
    this.#partSize = partSize;
    this.#bucket = new S3Bucket(address.bucket, account);
    this.#transfer = account.transfer;
  }

  /** How long to sign a link for: as the terms say, or as long as a signature can last. */
  #secondsFor({ ttl = DEFAULT_TTL, byUser }: Terms): number {
    const seconds = Math.min(LONGEST_SIGNATURE, ttl / 1000);
    // The object outlives its signature, which is all that a stream needs.
    if (!byUser) return seconds;
    const limit = `an S3 link lasts ${formatDuration(LONGEST_SIGNATURE * 1000)} at most`;
    if (ttl === Infinity) {
      throw new BridgeError("store", `${limit}, so it cannot be made to last for ever`, {
        hint: phrase`Leave out ${option("ttl")}. The object stays after its link ends, but ${AFTER_EXPIRY}.`,
      });
    }
    if (ttl > LONGEST_SIGNATURE * 1000) {
      this.#transfer.reporter.warn(phrase`${limit}; after that ${AFTER_EXPIRY}`);
    }
    return seconds;
  }

  async upload(content: Content, terms: Terms): Promise<Upload> {
    const seconds = this.#secondsFor(terms);
    // Without credentials there is no point in reading, and nothing to clean up.
    await this.#bucket.credentials();
    const key = `${folderOf(this.#address, terms.owner)}${uuid()}/${safeFileName(content.name)}`;
    const remove = (): Promise<void> => this.#discard(key);
    const sizeOf = partSizes(content.size, this.#partSize);
    const first = Math.min(sizeOf(0), PART_BYTES);
    const body = (content.size ?? 0) > first ? content.open() : (await peek(content.open(), first + 1)).body;
    try {
      if (body instanceof Uint8Array) await this.#put(key, body, content.measured().checksum);
      else await this.#multipart(key, body, sizeOf);
      this.#transfer.signal?.throwIfAborted();
      const link = await this.#link(key, seconds, content.measured().checksum);
      return { ...link, metadata: { location: `s3://${this.#bucket.name}/${key}` }, remove };
    } catch (error) {
      await remove().catch(() => {});
      throw error;
    }
  }

  /** S3 ends a link with the credentials that signed it, whatever the link says. */
  async #link(key: string, seconds: number, checksum: string): Promise<{ url: string; expires: Date }> {
    const { url, expires, signer } = await this.#bucket.presign(key, seconds, checksum);
    const warn = (when: string): void =>
      this.#transfer.reporter.warn(
        phrase`the link ends with your temporary AWS credentials, ${when}; after that ${AFTER_EXPIRY}`,
      );
    if (signer.expiration && signer.expiration < expires) {
      warn(`at ${signer.expiration.toISOString()}`);
      return { url, expires: signer.expiration };
    }
    if (signer.sessionToken && !signer.expiration) {
      warn(`which may expire sooner than in ${formatDuration(seconds * 1000)}`);
    }
    return { url, expires };
  }

  #put(key: string, body: Uint8Array, checksum: string): Promise<void> {
    const headers = { "content-md5": contentMd5(body), "x-amz-content-sha256": checksum };
    return retrying(this.#transfer, async () => {
      const answer = await this.#send({ method: "PUT", key, body, headers });
      // A browser may be hiding the ETag.
      if (!answer.headers.has("etag") && await this.#bucket.lacks(key)) throw this.#unconfirmed("the upload");
    });
  }

  async #multipart(key: string, chunks: Chunks, sizeOf: PartSender["sizeOf"]): Promise<void> {
    const upload = await this.#begin(key).catch(async (error) => {
      await discard(chunks);
      throw error;
    });
    const done: string[] = [];
    const send = async ({ index, bytes: body }: UploadPart, { signal }: Transfer): Promise<void> => {
      const number = index + 1;
      if (number > MAX_PARTS) throw tooManyParts();
      const headers = { "content-md5": contentMd5(body) };
      const request = { method: "PUT", key, query: `partNumber=${number}&${upload}`, body, headers };
      const etag = (await this.#send(request, signal)).headers.get("etag");
      if (!etag) throw this.#unconfirmed(`part ${number}`);
      done[index] = `<Part><PartNumber>${number}</PartNumber><ETag>${etag}</ETag></Part>`;
    };
    try {
      // `fetch` copies a body of known length twice, and keeps both for as long as the part travels.
      const collected = collectingGarbage(chunks, { type: "major" });
      // This leaves no part on its way, which would land after the abort, and be kept and billed.
      await sendParts(collected, { sizeOf, copies: 3, send }, this.#transfer);
      await this.#complete(key, upload, done);
    } catch (error) {
      await this.#discard(key, upload).catch(() => {});
      throw error;
    }
  }

  /** Starts a multipart upload, and gives the query that names it. */
  #begin(key: string): Promise<string> {
    return retrying(this.#transfer, async () => {
      const { text } = await this.#send({ method: "POST", key, query: "uploads=", body: EMPTY });
      const id = /<UploadId>([^<]+)</.exec(text)?.[1];
      if (!id) throw new Transient(`s3://${this.#bucket.name} did not answer as S3 does`);
      return `uploadId=${encodeURIComponent(id.replaceAll("&amp;", "&"))}`;
    });
  }

  /** S3 sends its 200 before it joins the parts, so only the result that follows means success. */
  #complete(key: string, query: string, parts: string[]): Promise<void> {
    const xml = `<CompleteMultipartUpload>${parts.join("")}</CompleteMultipartUpload>`;
    const request = { method: "POST", key, query, body: new TextEncoder().encode(xml) };
    return retrying(this.#transfer, async (earlier) => {
      try {
        const { text } = await this.#send(request);
        if (!/<\/(?:\w+:)?CompleteMultipartUpload\w*>/.test(text)) throw this.#unconfirmed("the upload");
      } catch (error) {
        // An attempt whose answer was lost may have used the parts up, even one that a proxy has repeated.
        // Nobody else knows the key.
        if ((await this.#bucket.head(key)).status === 200) return;
        const mayBeJoining = earlier > 0 && error instanceof BridgeError &&
          error.message.includes("NoSuchUpload");
        throw mayBeJoining ? new Transient(messageOf(error)) : error;
      }
    });
  }

  async #send(request: S3Request, signal = this.#transfer.signal): Promise<S3Answer> {
    signal?.throwIfAborted();
    // The server may finish a request that is cancelled, after the deletion that should undo it.
    const late = new AbortController();
    let stopTimer = (): void => {};
    const stopListening = onAbort(signal, () => {
      stopTimer = after(ANSWER_GRACE, () => late.abort(signal!.reason));
    });
    let answer: S3Answer;
    try {
      answer = await this.#bucket.send(request, { ...this.#transfer, signal: late.signal });
    } finally {
      stopListening();
      stopTimer();
    }
    if (answer.status !== 200) throw this.#bucket.refusal("the upload", answer);
    if (!answer.text.includes("<Error>")) return answer;
    throw new Transient(`s3://${this.#bucket.name} failed the upload (${answer.said})`);
  }

  #unconfirmed(what: string): Transient {
    return new Transient(`s3://${this.#bucket.name} answered 200 without confirming ${what}`);
  }

  async #discard(key: string, query?: string): Promise<void> {
    await this.#bucket.send({ method: "DELETE", key, query }, forCleanup(this.#transfer));
  }
}

// Reading an `s3://` address or a presigned link, with a new signature when one is refused.
import { createCRC32, createCRC64, createSHA1 } from "hash-wasm";
import { BridgeError, hintOf, isKind, messageOf } from "../../common/errors.ts";
import { phrase } from "../../common/phrase.ts";
import { type Expected, type Hasher, hexOfBase64 } from "../../payload/checksum.ts";
import { type BucketAddress, parseBucketUrl } from "../address.ts";
import type { Account } from "../aws/account.ts";
import { retrying, Transient } from "../errors.ts";
import { type OpenedHttp, openHttp } from "../http/download.ts";
import { isUnpacked } from "../http/http.ts";
import { StalePart } from "../resume.ts";
import type { ByteRange, GuardedLink, Opened } from "../store.ts";
import { objectWithin, parameterOf, placeOfLink, s3Base } from "./address.ts";
import { bucketOfLink, CHECKSUM_PARAMETER, LONGEST_SIGNATURE, S3Bucket } from "./bucket.ts";

/** The URLs at which an object can be read. */
interface ObjectUrls {
  /** The one to try first. */
  first: string;
  /** Gives another after a refusal, or throws. `worked` says that the refused one had been accepted before. */
  renew(refusal: BridgeError, worked: boolean): Promise<string>;
  /** What is known of the object's checksums, with the answer to a download. */
  checksums(answer: OpenedHttp): Expected;
}

/** One download, of which any number of ranges may be opened. */
export class S3Download {
  #link: GuardedLink;
  #urls: Promise<ObjectUrls>;
  #url: Promise<string> | undefined;
  /** True once the current URL has been accepted. */
  #worked = false;

  /** `home` is the configured bucket and prefix, if there is one. */
  constructor(link: GuardedLink, home: BucketAddress | undefined, account: Account) {
    const { signal, traffic } = link.transfer;
    this.#link = { ...link, transfer: { ...account.transfer, signal, traffic } };
    const object = link.trusted ? parseBucketUrl(link.url) : undefined;
    this.#urls = object?.kind === "s3"
      ? urlsOfAddress(object, account)
      : urlsOfLink(link, home && objectWithin(home, link.location), account);
  }

  async open(range: ByteRange): Promise<Opened> {
    const urls = await this.#urls;
    this.#url ??= Promise.resolve(urls.first);
    while (true) {
      const tried: Promise<string> = this.#url;
      const url = await tried;
      try {
        const answer = await openHttp({ ...this.#link, url }, range);
        if (this.#url === tried) this.#worked = true;
        return { ...answer, ...urls.checksums(answer) };
      } catch (error) {
        if (!isRefusal(error)) throw error;
        // Another range may have renewed it meanwhile.
        if (this.#url !== tried) continue;
        this.#url = urls.renew(error, this.#worked);
        this.#worked = false;
        // A refusal may be of one connection too many, so a later request tries the old URL again.
        this.#url.catch(() => this.#url = tried);
      }
    }
  }
}

/** The checksums in the answer to a part of an object may be those of the part. */
function isWhole({ headers, size = 0 }: OpenedHttp): boolean {
  const part = headers.get("content-range");
  return part === null || part === `bytes 0-${size - 1}/${size}`;
}

function isRefusal(error: unknown): error is BridgeError {
  return !(error instanceof Transient || error instanceof StalePart) && isKind(error, "store");
}

/** The URLs of an object that the user named by its address. */
async function urlsOfAddress({ bucket: name, key }: BucketAddress, account: Account): Promise<ObjectUrls> {
  const bucket = new S3Bucket(name, account);
  // The answer to a plain link has no checksum, and nor has that to a range.
  const head = await retrying(account.transfer, () => bucket.head(key, { "x-amz-checksum-mode": "ENABLED" }));
  const known = head.status === 200 ? checksumsIn(head.headers) : {};
  const sign = async (): Promise<string> => (await bucket.presign(key, LONGEST_SIGNATURE)).url;
  return {
    first: await sign(),
    renew: (refusal, worked) => worked ? sign() : Promise.reject(refusal),
    checksums(answer: OpenedHttp): Expected {
      // This waits for the download to start, since for a missing object its own error says more.
      if (head.status !== 200) {
        account.transfer.reporter.warn(
          `only the size is checked: S3 answered ${head.status} when asked for a checksum`,
        );
      }
      return { checksum: known.checksum ?? answer.checksum, digest: known.digest };
    },
  };
}

/**
 * The URLs of a presigned link's object. If that is `own`, in the receiver's store, either signature will do: the
 * sender's, which needs no credentials, or a fresh one.
 */
async function urlsOfLink(
  link: GuardedLink,
  own: BucketAddress | undefined,
  account: Account,
): Promise<ObjectUrls> {
  const { url } = link;
  const inLink = /^[0-9a-f]{64}$/.exec(parameterOf(url, CHECKSUM_PARAMETER) ?? "")?.[0];
  const checksums = (answer: OpenedHttp): Expected => {
    const offered = isWhole(answer) ? checksumsIn(answer.headers) : {};
    return { checksum: inLink ?? answer.checksum ?? offered.checksum, digest: offered.digest };
  };
  const given = async (): Promise<string> => {
    await link.checkLink(url);
    return url;
  };
  if (!own) return { first: await given(), renew: (refusal) => Promise.reject(refusal), checksums };

  const bucket = bucketOfLink(own.bucket, url, account);
  const fresh = async (): Promise<string> => (await bucket.presign(own.key, LONGEST_SIGNATURE)).url;
  // A sender may know the server by a name that leads nowhere from here.
  const sameServer = url.startsWith(`${s3Base(own.bucket, placeOfLink(url, account.place))}/`);
  const untried = sameServer ? [given, fresh] : [fresh, given];
  let failures: BridgeError[] = [];
  const next = async (): Promise<string> => {
    while (untried.length > 0) {
      const sign = untried.shift()!;
      try {
        return await sign();
      } catch (error) {
        if (!(error instanceof BridgeError) || account.transfer.signal?.aborted) throw error;
        failures.push(error);
      }
    }
    throw bothFailed(sameServer ? failures : failures.toReversed());
  };
  const renew = (refusal: BridgeError, worked: boolean): Promise<string> => {
    // A signature that has worked can end in the middle of a long download.
    if (worked) {
      failures = [];
      if (!untried.includes(fresh)) untried.push(fresh);
    }
    failures.push(refusal);
    return next();
  };
  return { first: await next(), renew, checksums };
}

/** One error for the failure of the sender's signature, and of a fresh one. */
function bothFailed([given, fresh]: BridgeError[]): BridgeError {
  const differs = fresh && fresh.message !== given.message;
  const also = differs ? phrase`Signing it afresh failed too: ${messageOf(fresh)}` : undefined;
  return new BridgeError("store", messageOf(given), { cause: given, hint: hintOf(given) ?? also });
}

/** The checksums besides SHA-256 that S3 keeps of a whole object, as its headers name them, the preferred one first. */
const HASHERS: Record<string, () => Promise<Hasher>> = {
  crc64nvme: () => createCRC64("9a6c9329ac4bc9b5"),
  crc32c: () => createCRC32(0x82f63b78),
  crc32: () => createCRC32(),
  sha1: () => createSHA1(),
};

/** The checksums of a whole object that S3's headers offer. One made of the parts' checksums is of no use. */
function checksumsIn(headers: Headers): Expected {
  if (isUnpacked(headers) || headers.get("x-amz-checksum-type") === "COMPOSITE") return {};
  const offered = (algorithm: string): string | undefined => {
    const value = headers.get(`x-amz-checksum-${algorithm}`) ?? "";
    return /^[A-Za-z\d+/]+=*$/.test(value) ? hexOfBase64(value) : undefined;
  };
  const checksum = offered("sha256");
  for (const [algorithm, start] of Object.entries(HASHERS)) {
    const value = offered(algorithm);
    if (value) return { checksum, digest: { name: algorithm.toUpperCase(), value, start } };
  }
  return { checksum };
}

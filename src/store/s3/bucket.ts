import { AwsV4Signer } from "aws4fetch";
import { BridgeError, quote } from "../../common/errors.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import { percentEncode, redact } from "../../common/urls.ts";
import { parseBucketUrl } from "../address.ts";
import type { Account, Credentials } from "../aws/account.ts";
import { Gone, retrying, Transient } from "../errors.ts";
import { clockHint, statusError, summaryOf } from "../http/errors.ts";
import { http } from "../http/http.ts";
import type { Transfer } from "../store.ts";
import { objectOfLink, placeOfLink, s3Base } from "./address.ts";

/** The longest that S3 honours a signature, in seconds. */
export const LONGEST_SIGNATURE = 7 * 24 * 3600;

/** The parameter in which a link carries its object's SHA-256. S3 ignores those that start with `x-`. */
export const CHECKSUM_PARAMETER = "x-sha256";

/** The slowest link on which a body is not taken for stalled, in bytes a millisecond. */
const SLOWEST = 50;

/** Room for a thousand keys of the longest kind, percent-encoded. */
const LIST_BYTES = 8_000_000;

/** Faults of the way there, which S3 reports with a status that otherwise means a bad request. */
const TRANSIENT_CODES =
  /^(?:RequestTimeout|BadDigest|XAmzContentSHA256Mismatch|IncompleteBody|OperationAborted)\b/;

/** A request about one key. */
export interface S3Request {
  method: string;
  key: string;
  query?: string;
  headers?: Record<string, string>;
  body?: Uint8Array;
}

/** A short answer, read to its end. */
export interface S3Answer {
  status: number;
  headers: Headers;
  text: string;
  /** The code and message, if it is an error. */
  said: string;
}

/** Signed requests to one S3 bucket. */
export class S3Bucket {
  /** The bucket's name. */
  readonly name: string;
  /** How transfers with it behave. */
  readonly transfer: Transfer;
  #account: Account;
  #base: string;
  #cache = new Map<string, ArrayBuffer>();

  /** Contacts nothing. */
  constructor(name: string, account: Account) {
    this.name = name;
    this.transfer = account.transfer;
    this.#account = account;
    this.#base = s3Base(name, account.place);
  }

  /** The current credentials. Throws if there are none. */
  credentials(): Promise<Credentials> {
    return this.#account.credentials(this.transfer);
  }

  /** Makes one attempt at a request, with the credentials of that moment. */
  async send(request: S3Request, transfer = this.transfer): Promise<S3Answer> {
    const { key, query } = request;
    return await this.#send(`${this.#urlOf(key)}${query ? `?${query}` : ""}`, request, transfer);
  }

  /** Makes one attempt at a page of the bucket's keys. */
  list(query: string): Promise<S3Answer> {
    return this.#send(`${this.#base}?${query}`, { method: "GET" }, this.transfer, LIST_BYTES);
  }

  async #send(
    url: string,
    { method, headers, body }: Omit<S3Request, "key">,
    transfer: Transfer,
    mostBytes?: number,
  ): Promise<S3Answer> {
    const signed = await this.#sign(await this.#account.credentials(transfer), { method, url, headers });
    // A body of known length goes out in one call, which shows no progress to time a stall by.
    const stallTimeout = transfer.stallTimeout + (body?.length ?? 0) / SLOWEST;
    const request = { method, headers: Object.fromEntries(signed.headers), body };
    const response = await http(signed.url.href, request, { ...transfer, stallTimeout });
    const text = await response.text(mostBytes);
    return { status: response.status, headers: response.headers, text, said: summaryOf(text) };
  }

  /** Asks after an object. Throws only what is worth another attempt. */
  async head(key: string, headers?: Record<string, string>): Promise<S3Answer> {
    const answer = await this.send({ method: "HEAD", key, headers });
    if (answer.status === 200 || answer.status === 501) return answer;
    const error = this.refusal("a look at the object", answer);
    if (error instanceof Transient) throw error;
    return answer;
  }

  /** True if S3 says that there is no such object. It tells only those who may list the bucket. */
  async lacks(key: string): Promise<boolean> {
    return (await this.head(key)).status === 404;
  }

  /** The error for an answer that is not success: {@link Transient} if another attempt may do better. */
  refusal(what: string, answer: S3Answer): BridgeError {
    const { status, headers, said } = answer;
    const problem = `s3://${this.name} refused ${what} with ${status}${said && ` (${said})`}`;
    if (TRANSIENT_CODES.test(said)) return new Transient(problem);
    return statusError(status, problem, headers, clockHint(said) ?? this.#hintFor(answer));
  }

  #hintFor({ status, headers, said }: S3Answer): Text | undefined {
    if (/^(?:InvalidPart:|EntityTooSmall)|same (?:length|size)/i.test(said)) {
      return phrase`If the store wants all parts of one size, set ${option("part-size")}.`;
    }
    if (status === 403 || /^(?:Expired|Invalid)Token/.test(said)) return "Check the AWS credentials.";
    const region = headers.get("x-amz-bucket-region");
    return region && region !== this.#account.place.region ? `Set AWS_REGION=${region}.` : undefined;
  }

  /** A URL with which anybody can fetch a key for so many seconds, if its signer lasts that long. */
  async presign(
    key: string,
    seconds: number,
    checksum?: string,
  ): Promise<{ url: string; expires: Date; signer: Credentials }> {
    const query = `${checksum ? `${CHECKSUM_PARAMETER}=${checksum}&` : ""}X-Amz-Expires=${seconds}`;
    const signer = await this.credentials();
    const { url } = await this.#sign(signer, { url: `${this.#urlOf(key)}?${query}`, signQuery: true });
    return { url: url.href, expires: new Date(Date.now() + seconds * 1000), signer };
  }

  #urlOf(key: string): string {
    // Such a URL would name the bucket itself, or another key.
    if (key === "" || key.split("/").some((part) => part === "." || part === "..")) {
      throw new BridgeError("usage", `${quote(`s3://${this.name}/${key}`)} names no object`);
    }
    return `${this.#base}/${key.split("/").map(percentEncode).join("/")}`;
  }

  #sign(
    { accessKeyId, secretAccessKey, sessionToken }: Credentials,
    request: { url: string; method?: string; headers?: Record<string, string>; signQuery?: boolean },
  ): Promise<{ url: URL; headers: Headers }> {
    const scope = { region: this.#account.place.region, service: "s3", cache: this.#cache };
    return new AwsV4Signer({ accessKeyId, secretAccessKey, sessionToken, ...scope, ...request }).sign();
  }
}

/** A bucket in the region that a link to it was signed for. */
export function bucketOfLink(name: string, link: string, account: Account): S3Bucket {
  return new S3Bucket(name, { ...account, place: placeOfLink(link, account.place) });
}

/** Deletes the object at an address or behind a link. It is an error if S3 says that there is none. */
export async function deleteObject(url: string, account: Account): Promise<void> {
  const object = parseBucketUrl(url) ?? objectOfLink(url, account.place);
  if (!object) {
    throw new BridgeError("store", `${quote(redact(url))} names no object on the configured S3 server`, {
      hint: "Set AWS_ENDPOINT_URL or AWS_PROFILE to the link's server, or give the s3:// address.",
    });
  }
  const bucket = bucketOfLink(object.bucket, url, account);
  const { key } = object;
  // S3 answers a DELETE alike whether or not the object is there.
  if (await retrying(account.transfer, () => bucket.lacks(key))) {
    const address = quote(`s3://${bucket.name}/${key}`);
    throw new Gone(`there is no ${address}: it is expired or deleted`);
  }
  await retrying(account.transfer, async () => {
    const answer = await bucket.send({ method: "DELETE", key });
    if (answer.status !== 204 && answer.status !== 200) throw bucket.refusal("to delete it", answer);
  });
}

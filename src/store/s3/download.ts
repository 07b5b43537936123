// What can be done with an `s3://` address or a presigned link.
import { BridgeError, quote } from "../../common/errors.ts";
import { redact } from "../../common/urls.ts";
import type { Expected } from "../../payload/checksum.ts";
import { type BucketAddress, parseBucketUrl } from "../address.ts";
import type { Access } from "../http/download.ts";
import { retrying } from "../retry.ts";
import type { Account } from "../aws/account.ts";
import { objectOfLink, parameterOf, placeOfLink, s3Base } from "./address.ts";
import { CHECKSUM_PARAMETER, LONGEST_SIGNATURE, S3Bucket } from "./bucket.ts";
import { learnChecksum } from "./checksums.ts";

/** Where a download starts, and what it does when a signature is refused. */
export interface Way extends Pick<Access, "renew" | "learn"> {
  url: string;
}

function bucketFor(name: string, link: string, account: Account): S3Bucket {
  return new S3Bucket(name, { ...account, place: placeOfLink(link, account.place) });
}

/** The way to an object that the user named by its address. */
export async function wayToObject(object: BucketAddress, expected: Expected, account: Account): Promise<Way> {
  const bucket = new S3Bucket(object.bucket, account);
  // The answer to a plain link has no checksum, and nor has that to a range.
  const ask = { "x-amz-checksum-mode": "ENABLED" };
  const { status, headers } = await retrying(account.transfer, () => bucket.head(object.key, ask));
  if (status === 200) learnChecksum(expected, headers);
  const sign = async (): Promise<string> => (await bucket.presign(object.key, LONGEST_SIGNATURE)).url;
  // This waits for the download to start, since for a missing object its own error says more.
  const learn = (): void => {
    if (status === 200) return;
    account.transfer.reporter.warn(
      `only the size is checked: S3 answered ${status} when asked for a checksum`,
    );
  };
  return { url: await sign(), learn, renew: (error, moved) => moved ? sign() : Promise.reject(error) };
}

/**
 * The way to a presigned link's object. If that is `own`, in the receiver's store, either signature will do: the
 * sender's, which needs no credentials, or a fresh one. `check` throws unless the link itself may be followed.
 */
export async function wayToLink(
  link: string,
  own: BucketAddress | undefined,
  expected: Expected,
  account: Account,
  check: (url: string) => void,
): Promise<Way> {
  expected.checksum ??= /^[0-9a-f]{64}$/.exec(parameterOf(link, CHECKSUM_PARAMETER) ?? "")?.[0];
  const learn = (headers: Headers): void => learnChecksum(expected, headers);
  const given = (): string => (check(link), link);
  if (!own) return { url: given(), learn };
  const bucket = bucketFor(own.bucket, link, account);
  const fresh = async (): Promise<string> => (await bucket.presign(own.key, LONGEST_SIGNATURE)).url;
  // A sender may know the server by a name that leads nowhere from here.
  const near = link.startsWith(`${s3Base(own.bucket, placeOfLink(link, account.place))}/`);
  const untried = near ? [given, fresh] : [fresh, given];
  let failures: BridgeError[] = [];
  const next = async (): Promise<string> => {
    for (let sign; (sign = untried.shift());) {
      try {
        return await sign();
      } catch (error) {
        if (!(error instanceof BridgeError) || account.transfer.signal?.aborted) throw error;
        failures.push(error);
      }
    }
    const [first, second] = near ? failures : failures.toReversed();
    const also = second && second.message !== first.message &&
      `Signing it afresh failed too: ${second.message}`;
    throw new BridgeError("store", first.message, { cause: first, hint: first.hint ?? (also || undefined) });
  };
  const renew = (error: BridgeError, moved: boolean): Promise<string> => {
    // A signature that has worked can end in the middle of a long download.
    if (moved) {
      failures = [];
      if (!untried.includes(fresh)) untried.push(fresh);
    }
    failures.push(error);
    return next();
  };
  return { url: await next(), renew, learn };
}

/** Deletes the object at an address or behind a link. It is an error if S3 says that there is none. */
export async function deleteObject(url: string, account: Account): Promise<void> {
  const object = parseBucketUrl(url) ?? objectOfLink(url, account.place);
  if (!object) {
    throw new BridgeError("store", `${quote(redact(url))} names no object on the configured S3 server`, {
      hint: "Set AWS_ENDPOINT_URL or AWS_PROFILE to the link's server, or give the s3:// address.",
    });
  }
  const [bucket, { key }] = [bucketFor(object.bucket, url, account), object];
  // S3 answers a DELETE alike whether or not the object is there.
  if (await retrying(account.transfer, () => bucket.lacks(key))) {
    throw new BridgeError(
      "store",
      `there is no ${quote(`s3://${bucket.name}/${key}`)}: it is expired or deleted`,
    );
  }
  await retrying(account.transfer, async () => {
    const answer = await bucket.send({ method: "DELETE", key });
    if (answer.status !== 204 && answer.status !== 200) throw bucket.refusal("to delete it", answer);
  });
}

import { BridgeError, quote } from "../../common/errors.ts";
import { redact } from "../../common/urls.ts";
import { parseBucketUrl } from "../address.ts";
import type { Account } from "../aws/account.ts";
import { Gone } from "../errors.ts";
import { retrying } from "../retry.ts";
import { objectOfLink } from "./address.ts";
import { bucketOfLink } from "./bucket.ts";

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

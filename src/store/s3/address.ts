import { BridgeError } from "../../common/errors.ts";
import { isLoopback, percentDecode } from "../../common/urls.ts";
import { type BucketAddress, parseBucketUrl } from "../address.ts";
import type { S3Place } from "../aws/account.ts";
import { markOf } from "../store.ts";

/** True if a bucket is to be named in the host, and not in the path. */
function isVirtualHost(bucket: string, { endpoint, addressing }: S3Place): boolean {
  const isAddress = /^\w+:\/\/(?:\[|[\d.]+(?:[:/]|$))/.test(endpoint ?? "");
  if (addressing === "virtual") return !isAddress && /^[a-z0-9.-]+$/.test(bucket);
  // Amazon's certificates do not cover a host name with the bucket's dots in it.
  return addressing !== "path" && !endpoint && /^[a-z0-9-]+$/.test(bucket);
}

/** The URL that a bucket's keys follow. */
export function s3Base(bucket: string, place: S3Place): string {
  const { region, endpoint } = place;
  const amazon = `https://s3.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`;
  const server = endpoint ? endpoint.replace(/\/+$/, "") : amazon;
  const base = isVirtualHost(bucket, place) ? server.replace("://", `://${bucket}.`) : `${server}/${bucket}`;
  if (/^https?:\/\//.test(base) && URL.canParse(base)) return base;
  throw new BridgeError("usage", "AWS_ENDPOINT_URL and AWS_REGION do not make an http or https URL", {
    hint: "Check them, or endpoint_url and region in the AWS profile.",
  });
}

/** What the keys of a store's uploads start with. Those for a stream lie under its mark, so S3 lists them by itself. */
export function folderOf({ key }: BucketAddress, owner?: string): string {
  const prefix = key && `${key}/`;
  return owner === undefined ? prefix : `${prefix}${markOf(owner)}/`;
}

/** A query parameter of a link. */
export function parameterOf(link: string, name: string): string | undefined {
  return URL.canParse(link) ? new URL(link).searchParams.get(name) ?? undefined : undefined;
}

/** Amazon's separate clouds, in each of which a bucket's name may have another owner. */
function partitionOf(region: string): string | undefined {
  return /^(?:cn|us-gov|eusc|\w+-iso\w?)-/.exec(region)?.[0];
}

/** The place with the region that a link was signed for, which its receiver need not have been told. */
export function placeOfLink(link: string, place: S3Place): S3Place {
  const region = parameterOf(link, "X-Amz-Credential")?.split("/").at(-3) ?? "";
  const fits = place.endpoint
    ? /^[\w-]{1,64}$/.test(region)
    : /^[a-z]{2}(?:-[a-z]+){1,2}-\d+$/.test(region) && partitionOf(region) === partitionOf(place.region);
  return fits ? { ...place, region } : place;
}

/** The object that a presigned link names, if the link leads to this place. */
export function objectOfLink(link: string, { endpoint }: S3Place): BucketAddress | undefined {
  if (!URL.canParse(link)) return undefined;
  const url = new URL(link);
  const path = percentDecode(url.pathname);
  if (!endpoint) {
    const amazon = /^(?:(.+)\.)?s3(?:[.-](?:dualstack\.)?[a-z\d-]+)?\.amazonaws\.com(?:\.cn)?$/.exec(
      url.host,
    );
    return amazon ? parseBucketUrl(amazon[1] ? `s3://${amazon[1]}${path}` : `s3:/${path}`) : undefined;
  }
  const server = URL.canParse(endpoint) ? new URL(endpoint) : undefined;
  if (server?.port !== url.port) return undefined;
  if (url.hostname.endsWith(`.${server.hostname}`)) {
    return parseBucketUrl(`s3://${url.hostname.slice(0, -server.hostname.length - 1)}${path}`);
  }
  const same = url.hostname === server.hostname || (isLoopback(url.hostname) && isLoopback(server.hostname));
  const root = percentDecode(server.pathname).replace(/\/*$/, "/");
  return same && path.startsWith(root) ? parseBucketUrl(`s3://${path.slice(root.length)}`) : undefined;
}

/**
 * The object that a payload's `metadata.location` names, if it lies under the configured bucket and prefix. A
 * message must not get its receiver's credentials used on anything else.
 */
export function objectWithin(store: BucketAddress, location: unknown): BucketAddress | undefined {
  const object = typeof location === "string" && location.isWellFormed()
    ? parseBucketUrl(location)
    : undefined;
  if (object?.kind !== "s3" || object.bucket !== store.bucket) return undefined;
  const climbs = object.key.split("/").some((part) => /^\.{0,2}$/.test(part));
  return !climbs && (store.key === "" || object.key.startsWith(`${store.key}/`)) ? object : undefined;
}

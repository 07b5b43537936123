// The checksums that S3 takes with an upload, and gives with a download.
import { md5 } from "@noble/hashes/legacy.js";
import { toBase64 } from "../../envelope/base64.ts";
import { nodeCrypto } from "../../os/runtime.ts";
import { type Expected, type Hasher, hexOfBase64 } from "../../payload/checksum.ts";
import { isUnpacked } from "../http/http.ts";
import type { Algorithm } from "./hashers.ts";

const OTHERS: readonly Algorithm[] = ["crc64nvme", "crc32c", "crc32", "sha1"];

/** The checksums of a whole object that S3's headers offer. One made of the parts' checksums is of no use. */
export function checksumsIn(headers: Headers): Expected {
  if (isUnpacked(headers) || headers.get("x-amz-checksum-type") === "COMPOSITE") return {};
  const offered = (algorithm: string): string | undefined => {
    const value = headers.get(`x-amz-checksum-${algorithm}`) ?? "";
    return /^[A-Za-z\d+/]+=*$/.test(value) ? hexOfBase64(value) : undefined;
  };
  const checksum = offered("sha256");
  for (const algorithm of OTHERS) {
    const value = offered(algorithm);
    if (!value) continue;
    const start = async (): Promise<Hasher> => (await import("./hashers.ts")).startHasher(algorithm);
    return { checksum, digest: { name: algorithm.toUpperCase(), value, start } };
  }
  return { checksum };
}

/** A body's `Content-MD5`: the one checksum that every S3 server checks, and which Object Lock accepts. */
export function contentMd5(body: Uint8Array): string {
  return nodeCrypto()?.hash("md5", body, "base64") ?? toBase64(md5(body));
}

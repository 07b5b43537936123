import { md5 } from "@noble/hashes/legacy.js";
import { nodeCrypto } from "../../os/runtime.ts";

/** A body's `Content-MD5`: the one checksum that every S3 server checks, and which Object Lock accepts. */
export function contentMd5(body: Uint8Array): string {
  return nodeCrypto()?.hash("md5", body, "base64") ?? btoa(String.fromCharCode(...md5(body)));
}

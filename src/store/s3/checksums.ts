import { type Expected, hexOfBase64 } from "../../payload/checksum.ts";
import { isUnpacked } from "../http/http.ts";
import type { Algorithm } from "./hashers.ts";

const OTHERS: readonly Algorithm[] = ["crc64nvme", "crc32c", "crc32", "sha1"];

/** Notes the checksum of a whole object that S3's headers offer. One made of the parts' checksums is of no use. */
export function learnChecksum(expected: Expected, headers: Headers): void {
  if (isUnpacked(headers) || headers.get("x-amz-checksum-type") === "COMPOSITE") return;
  const offered = (algorithm: string): string | undefined => {
    const value = headers.get(`x-amz-checksum-${algorithm}`) ?? "";
    return /^[A-Za-z\d+/]+=*$/.test(value) ? hexOfBase64(value) : undefined;
  };
  expected.checksum ??= offered("sha256");
  for (const algorithm of OTHERS) {
    const value = offered(algorithm);
    if (!value) continue;
    expected.digest ??= {
      name: algorithm.toUpperCase(),
      value,
      start: async () => (await import("./hashers.ts")).startHasher(algorithm),
    };
  }
}

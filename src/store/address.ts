import { toBytes } from "../common/bytes.ts";
import { BridgeError, quote } from "../common/errors.ts";
import { percentDecode, redact } from "../common/urls.ts";
import { toBase64 } from "../envelope/base64.ts";

/** Where the original libraries look for Plik. */
export const DEFAULT_FILE_SERVER = "http://localhost:8080";

/** The store that is used when no file server answers there. */
export const FALLBACK_STORE = "nats-obj://natsbridge";

/** A bucket, and a key or key prefix in it. */
export interface BucketAddress {
  /** The URL's scheme. */
  kind: "nats-obj" | "s3";
  /** The bucket's name. */
  bucket: string;
  /** What follows the bucket, as written. */
  key: string;
}

/** Splits `nats-obj://BUCKET/KEY` or `s3://BUCKET/KEY`, or gives undefined for anything else. */
export function parseBucketUrl(url: string): BucketAddress | undefined {
  const match = /^(?:nats-obj:\/\/([\w-]{1,200})|s3:\/\/(\w[\w.-]{0,254}))(?:\/(.*))?$/is.exec(url);
  return match
    ? { kind: match[1] ? "nats-obj" : "s3", bucket: match[1] ?? match[2], key: match[3] ?? "" }
    : undefined;
}

/** A URL without its `user:password`. */
export function withoutLogin(url: string): string {
  return Object.assign(new URL(url), { username: "", password: "" }).href;
}

/** The `user:password` in a URL. */
export function loginOf(url: string): string | undefined {
  const { username, password } = new URL(url);
  return username || password ? `${percentDecode(username)}:${percentDecode(password)}` : undefined;
}

/** The header for a `user:password`, if there is one. */
export function basicLogin(login: string | undefined): Record<string, string> {
  return login ? { authorization: `Basic ${toBase64(toBytes(login))}` } : {};
}

/** The error for a URL that names no store. */
export function invalidStore(url: string): BridgeError {
  return new BridgeError("usage", `invalid store ${quote(redact(url))}`, {
    hint: "Write it as http(s)://HOST, nats-obj://BUCKET or s3://BUCKET/PREFIX.",
  });
}

// The URLs of stores, and which of them a message's links may lead to.
import { toBytes } from "../common/bytes.ts";
import { BridgeError, quote } from "../common/errors.ts";
import { byAudience, option, phrase, shellWord } from "../common/phrase.ts";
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

/** An HTTP origin or a bucket, or undefined for a URL that no store has. */
function originOf(url: string): string | undefined {
  const address = parseBucketUrl(url);
  if (address) return `${address.kind}://${address.bucket}`;
  return /^https?:\/\//i.test(url) && URL.canParse(url) ? new URL(url).origin : undefined;
}

function canonical(origin: string): string {
  return origin.replace(/^(https?:\/\/)(?:127\.0\.0\.1|\[::1\])(?=:|$)/, "$1localhost");
}

/** Decides which links may be followed, so that a message cannot aim its receiver at any host it likes. */
export class LinkPolicy {
  #origins = new Set<string>();
  #any = false;
  #store: string | undefined;

  /** Allows the origins of these URLs. `*` allows any. A refusal names `store`, the one that is configured. */
  constructor(allowed: readonly string[], store?: string) {
    this.#store = store;
    for (const entry of allowed) {
      const origin = originOf(entry);
      if (origin) this.#origins.add(canonical(origin));
      else if (entry === "*") this.#any = true;
      else {
        throw new BridgeError("usage", `invalid origin ${quote(redact(entry))} to allow`, {
          hint: "Write it as http(s)://HOST[:PORT], nats-obj://BUCKET or *.",
        });
      }
    }
  }

  /** True if `url` may be fetched. */
  allows(url: string): boolean {
    const origin = originOf(url);
    return origin !== undefined && (this.#any || this.#origins.has(canonical(origin)));
  }

  /** Throws unless `url` may be fetched. */
  check(url: string): void {
    const origin = originOf(url);
    if (!origin) throw new BridgeError("store", `${quote(redact(url))} is not a link to a store`);
    if (this.allows(url)) return;
    // The hint is meant to be pasted into a shell, and a host name may hold characters that a shell acts on.
    const word = /^[\w.:/-]+$/.test(origin) ? origin : shellWord(origin);
    const configured = this.#store ? `the configured store is ${this.#store}` : "no store is configured";
    throw new BridgeError("store", `links to ${origin} are not allowed: ${configured}`, {
      hint: byAudience({
        command: phrase`If you trust it, add ${option("allow-link", word)}`,
        library: phrase`If you trust it, add "${origin}" to ${option("allow-link")}.`,
      }),
    });
  }
}

import { BridgeError, quote } from "../common/errors.ts";
import { byAudience, option, phrase } from "../common/phrase.ts";
import { shellWord } from "../common/shell_word.ts";
import { redact } from "../common/urls.ts";
import { parseBucketUrl } from "./address.ts";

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

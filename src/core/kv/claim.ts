// The record of one put's uploads, as it is stored.
import { toBytes, toText } from "../../common/bytes.ts";
import { isObject, parseObject } from "../../common/json.ts";
import type { StoredMessage } from "../../jetstream/streams.ts";
import type { Upload } from "../../store/store.ts";

/** The stream that a claim was written for. A leaf link or an import puts copies in others of the same name. */
export interface Home {
  /** When the stream was made. */
  created: string;
  /** Its JetStream domain, or empty. It tells apart edges that began as copies of one data folder. */
  domain: string;
}

/** The uploads of one put. */
export interface Claim {
  subject: string;
  key: string;
  links: Pick<Upload, "url" | "deleteToken">[];
  /** The revision that names them, once it is known to be stored. */
  revision?: number;
  /** Absent from the claims of earlier releases. */
  home?: Home;
}

/** True if both are one stream. A broker keeps its streams when it gains or loses a domain. */
export function isSameHome(first: Home, second: Home): boolean {
  return first.created === second.created &&
    (first.domain === second.domain || !first.domain || !second.domain);
}

/** Earlier releases act on any claim that has `links`, whoever it is for, so these go by another name. */
export function encodeClaim({ key, links, revision, home }: Claim): Uint8Array {
  return toBytes(JSON.stringify({ key, uploads: links, revision, home }));
}

/** The claim in a message, unless it holds none. */
export function decodeClaim({ subject, data }: StoredMessage): Claim | undefined {
  const record = parseObject(toText(data)) ?? {};
  const { key, revision, home } = record;
  const links = record.uploads ?? record.links;
  if (typeof key !== "string" || !Array.isArray(links)) return undefined;
  if (!links.every((link) => isObject(link) && typeof link.url === "string")) return undefined;
  return {
    subject,
    key,
    links,
    revision: typeof revision === "number" ? revision : undefined,
    home: isObject(home) ? { created: String(home.created), domain: String(home.domain) } : undefined,
  };
}

// What a stream's archive holds. docs/streams.md describes it for users.
import { toBytes } from "../common/bytes.ts";
import type { JsonObject } from "../common/json.ts";
import { checksum } from "../payload/checksum.ts";

/** The format that is written, and the newest that is read. */
export const FORMAT = 1;

/** The names of the first entry and the last. */
export const MANIFEST = "manifest.json";
export const END = "end.json";

/** A message may share the payload of any of this many links before it. */
export const SHARED_LINKS = 10_000;

/** The first entry. */
export interface Manifest {
  format: number;
  /** The same in archives of one stream that start with the same messages. */
  id: string;
  /** The stream's settings, as the JetStream API gives them. */
  stream: JsonObject & { name: string };
  /** See {@link manifestChecksum}. */
  checksum: string;
}

/** A line of a `messages` entry. */
export interface MessageLine {
  seq: number;
  time: string;
  subject: string;
  /** The header block in Base64, if there is one. */
  header?: string;
  /** The body in Base64. */
  data: string;
  /** For each link in the envelope, the number of the entry that stands for it. */
  links?: number[];
}

/** How much an archive holds, which is also its last entry. */
export interface Totals {
  messages: number;
  payloads: number;
  /** Links whose payloads could not be fetched. */
  missing: number;
}

/** The kinds of entry between the first and the last, each with the ending of its names. */
const ENDINGS = { messages: ".ndjson", payloads: "", missing: ".txt" } as const;

/** An entry's name. Its number shows one that is lost or out of place, and its SHA-256 one that is damaged. */
export function entryName(kind: keyof Totals, number: number, sha256: string): string {
  return `${kind}/${String(number).padStart(9, "0")}-${sha256}${ENDINGS[kind]}`;
}

/** The SHA-256 of what a manifest says. */
export function manifestChecksum({ id, stream }: Pick<Manifest, "id" | "stream">): string {
  return checksum(toBytes(JSON.stringify([id, stream])));
}

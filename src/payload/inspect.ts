import { type Chunks, concat, EMPTY, hasPrefix } from "../common/bytes.ts";
import { BridgeError } from "../common/errors.ts";
import { byAudience, option, phrase } from "../common/phrase.ts";
import { isUtf8, Utf8Check } from "../os/utf8.ts";
import { checksum, newHasher } from "./checksum.ts";
import { JsonCheck } from "./json_check.ts";
import { arrowContentType, identify, type Signature, SIGNATURE_BYTES } from "./signature.ts";
import type { Payload } from "./source.ts";

/** What reading a payload to its end has shown. */
export interface Facts extends Signature {
  /** Its length. */
  size: number;
  /** Its SHA-256, in hex. */
  checksum: string;
}

const TEXT: Signature = { type: "text", contentType: "text/plain; charset=utf-8" };
const DICTIONARY: Signature = { type: "dictionary", contentType: "application/json" };

function mustBeUtf8({ type, relayed }: Payload): boolean {
  return !relayed && (type === "text" || type === "dictionary");
}

function notUtf8(head: Uint8Array): BridgeError {
  const utf16 = hasPrefix(head, "\xFF\xFE") || hasPrefix(head, "\xFE\xFF");
  return new BridgeError("data", utf16 ? "it is UTF-16, not UTF-8" : "it is not valid UTF-8", {
    hint: byAudience({
      command: phrase`Name its encoding, as in ${
        option("encoding", utf16 ? "utf-16" : "windows-1252")
      }, or send it as ${option("type", "binary")}.`,
      library: 'Convert it, or send it with the type "binary".',
    }),
  });
}

function jsonCheckFor({ type, relayed }: Payload): JsonCheck | undefined {
  return type === "dictionary" && !relayed ? new JsonCheck() : undefined;
}

/** Settles the type, from the payload's first bytes and from whether all of it is UTF-8. */
async function classify(payload: Payload, head: Uint8Array, utf8: boolean): Promise<Signature> {
  const { type } = payload;
  if (mustBeUtf8(payload) && !utf8) throw notUtf8(head);
  if (type === "text" || (type === undefined && utf8)) return TEXT;
  if (type === "dictionary") return DICTIONARY;
  if (type === "table") {
    const contentType = arrowContentType(head);
    if (!contentType && !payload.relayed) throw new BridgeError("data", "it is not Arrow IPC");
    return { type, contentType };
  }
  const found = await identify(head);
  return { type: type ?? found.type, contentType: found.contentType };
}

function caresAboutUtf8(payload: Payload): boolean {
  return mustBeUtf8(payload) || (payload.type === undefined && payload.mayBeText === true);
}

/** A payload's metadata as it is sent. */
export function metadataFor({ metadata: given }: Payload, facts: Facts): Record<string, unknown> {
  const metadata: Record<string, unknown> = { ...given, checksum: facts.checksum };
  // Metadata that was received tells when the link that it came with expires.
  if (given?.checksum !== undefined) delete metadata.expires;
  if (facts.contentType) metadata.content_type ??= facts.contentType;
  return metadata;
}

/** Checks bytes against their payload's type, or finds it. */
export async function inspectBytes(payload: Payload, bytes: Uint8Array): Promise<Facts> {
  const { type, contentType } = await classify(payload, bytes, caresAboutUtf8(payload) && isUtf8(bytes));
  const json = jsonCheckFor(payload);
  json?.push(bytes);
  json?.end();
  return { type, contentType, size: bytes.length, checksum: checksum(bytes) };
}

/** Does the same as chunks go by, and hands over the facts just before the stream ends. */
export async function* inspectChunks(
  payload: Payload,
  chunks: Chunks,
  found: (facts: Facts) => void,
): AsyncGenerator<Uint8Array> {
  const hasher = newHasher();
  const utf8 = caresAboutUtf8(payload) ? new Utf8Check() : undefined;
  const json = jsonCheckFor(payload);
  let head = EMPTY;
  let size = 0;
  for await (const chunk of chunks) {
    if (size < SIGNATURE_BYTES) head = concat([head, chunk.subarray(0, SIGNATURE_BYTES)]);
    size += chunk.length;
    if (utf8?.push(chunk) === false && mustBeUtf8(payload)) throw notUtf8(head);
    json?.push(chunk);
    hasher.update(chunk);
    yield chunk;
  }
  json?.end();
  found({ ...await classify(payload, head, utf8?.end() ?? false), size, checksum: hasher.digest("hex") });
}

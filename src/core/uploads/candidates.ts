// Telling whether a message names an upload. A link has many spellings: the store may go by another host name, and a
// link may be presigned, escaped, or quoted in a text or a broken envelope. Each spelling holds the random id that the
// store gave the upload, so messages are searched for the id. A match by chance only keeps an upload.
import { toText } from "../../common/bytes.ts";
import { parseObject } from "../../common/json.ts";
import { type DecodedPayload, decodeEnvelope } from "../../envelope/decode.ts";
import type { Message } from "../../nats/message.ts";

/** An upload that is to be deleted unless a message names it. */
export interface Candidate {
  url: string;
  /** Its bytes, if they are known. */
  size?: number;
  /** The id of the stream that it is marked for. */
  owner?: string;
  /** From the record of an earlier release. */
  deleteToken?: string;
}

/** One character as JSON or a URL escapes it, once or several times over. */
const ESCAPE = /\\{1,8}u00([0-9a-f]{2})|%(?:25){0,4}([0-9a-f]{2})/gi;
/** A word that may be an upload's id. */
const WORD = /(?<![A-Za-z0-9])[A-Za-z0-9]{12,32}(?![A-Za-z0-9])/g;
const FILE_SERVER_ID = /^https?:.*?\/file\/([A-Za-z0-9]+)\/[\w-]+\//i;
/** The folder in a key of the Object Store, or the end of the UUID that is the folder in a key of S3. */
const FOLDER_ID = /(?<=\/)[0-9a-f]{32}(?=\/)|(?<=-)[0-9a-f]{12}(?=\/)/g;

function unescaped(text: string): string {
  return text.replace(ESCAPE, (_, json, url) => String.fromCharCode(parseInt(json ?? url, 16)));
}

/** The parts of a URL, with only the characters that every spelling has in common. */
function partsOf(url: string): string[] {
  return unescaped(url).split(/[/?#]/).map((part) => part.replace(/[^A-Za-z0-9]/g, ""));
}

/** What each link to an upload holds. An object that another program stored has no random id, and goes by its name. */
function idOf(url: string): string {
  return FILE_SERVER_ID.exec(url)?.[1] ?? unescaped(url).match(FOLDER_ID)?.at(-1) ?? partsOf(url).at(-1)!;
}

/** The payloads of an envelope. Any other message, and a broken envelope, has none. */
export function payloadsIn(bytes: Uint8Array): DecodedPayload[] {
  try {
    return decodeEnvelope(bytes)?.payloads ?? [];
  } catch {
    return [];
  }
}

/** The uploads that no message has been seen to name. */
export class Candidates {
  #byId = new Map<string, Candidate[]>();

  add(candidate: Candidate): void {
    const id = idOf(candidate.url);
    const others = this.#byId.get(id) ?? [];
    if (!others.some(({ url }) => url === candidate.url)) this.#byId.set(id, others.concat(candidate));
  }

  get isEmpty(): boolean {
    return this.#byId.size === 0;
  }

  /** Leaves out a candidate that is spared before its turn comes. */
  *[Symbol.iterator](): Generator<Candidate> {
    for (const candidates of this.#byId.values()) yield* candidates;
  }

  /** Takes out the uploads that a message names. */
  spare({ subject, header, data }: Message): void {
    if (this.isEmpty) return;
    if (/^\$O\.[^.]+\.M\./.test(subject)) return this.#spareLinkedObject(data);
    this.#spareInText(header);
    this.#spareInBody(data);
  }

  /** An object's description names the object itself, which does not count. It may also be a link to another object. */
  #spareLinkedObject(description: Uint8Array): void {
    const options = parseObject(toText(description))?.options as { link?: { name?: unknown } } | undefined;
    if (options?.link) this.#spareUrl(`/${options.link.name}`);
  }

  #spareInBody(body: Uint8Array): void {
    this.#spareInText(body);
    for (const { url, bytes } of payloadsIn(body)) {
      // Base64 hides the text of a direct payload, which may hold a link or a whole envelope.
      if (bytes) this.#spareInBody(bytes);
      if (url) this.#spareUrl(url);
    }
  }

  #spareInText(bytes: Uint8Array): void {
    for (const [word] of unescaped(toText(bytes)).matchAll(WORD)) this.#byId.delete(word);
  }

  #spareUrl(url: string): void {
    for (const id of [idOf(url), ...partsOf(url)]) this.#byId.delete(id);
  }
}

// The links of an envelope: finding them, and replacing them with all else left as it is.
import { toBytes, toText } from "../common/bytes.ts";
import { eachToken } from "../common/json.ts";
import { type DecodedPayload, decodeEnvelope } from "./decode.ts";
import { outerOf } from "./wrapped.ts";

/** A linked payload, and its place among its envelope's payloads. */
export type Linked = DecodedPayload & { index: number };

/** Where a payload is stored. */
export interface Address {
  url: string;
  /** The `s3://` address behind a presigned URL. */
  location?: string;
  /** When the link stops working, if that is known. */
  expires?: string;
}

/** A JSON value's place in a text. `from` is where its key starts, if it has one. */
interface Span {
  from: number;
  start: number;
  end: number;
  key?: string;
  inside: Span[];
}

type Edit = [start: number, end: number, text: string];

/** The linked payloads of a message. Throws for a broken envelope. */
export function linksOf(data: Uint8Array): Linked[] {
  return decodeEnvelope(data)?.payloads.flatMap((payload, index) =>
    payload.url === undefined ? [] : [{ ...payload, index }]
  ) ?? [];
}

/** The address in a link, or in an upload. */
export function addressOf(url: string, { location, expires }: Record<string, unknown> = {}): Address {
  return {
    url,
    location: typeof location === "string" && /^s3:\/\//i.test(location) ? location : undefined,
    expires: typeof expires === "string" ? expires : undefined,
  };
}

/** The address of a new upload. */
export function addressOfUpload(
  { url, metadata, expires }: { url: string; metadata?: Record<string, unknown>; expires?: Date },
): Address {
  return addressOf(url, { ...metadata, expires: expires?.toJSON() });
}

/** When a link says that it stops working, in milliseconds, or `Infinity` if it does not say. */
export function expiryOf(payload: DecodedPayload): number {
  const { url, metadata: { expires } } = outerOf(payload);
  const time = url !== undefined && typeof expires === "string" ? Date.parse(expires) : NaN;
  return Number.isNaN(time) ? Infinity : time;
}

/** The outermost object of a text that is known to parse. */
function outline(text: string): Span {
  const open: Span[] = [{ from: 0, start: 0, end: 0, inside: [] }];
  let end = 0;
  let key: { name: string; from: number } | undefined;
  eachToken(text, (token) => {
    const start = text.indexOf(token, end);
    const parent = open.at(-1)!;
    end = start + token.length;
    if (token === "}" || token === "]") open.pop()!.end = end;
    else if (token === "," || token === ":" || (open.length === 1 && token !== "{")) return;
    else if (open.length > 1 && text[parent.start] === "{" && !key) {
      key = { name: JSON.parse(token), from: start };
    } else {
      const span = { from: key?.from ?? start, start, end, key: key?.name, inside: [] };
      parent.inside.push(span);
      key = undefined;
      if (token === "{" || token === "[") open.push(span);
    }
  });
  return open[0].inside[0];
}

/** Of a key that repeats, a parser keeps the last. */
function member(object: Span | undefined, key: string): Span | undefined {
  return object?.inside.findLast((span) => span.key === key);
}

function setMember(object: Span, key: string, value: unknown): Edit {
  const old = member(object, key);
  const text = JSON.stringify(value);
  if (old) return [old.start, old.end, text];
  const last = object.inside.at(-1);
  const at = last?.end ?? object.start + 1;
  return [at, at, `${last ? "," : ""}"${key}":${text}`];
}

/** Sets members, and removes those whose value is undefined. */
function changeMembers(text: string, object: Span, changes: Map<string, string | undefined>): Edit[] {
  if (changes.size === 0) return [];
  const { inside } = object;
  const pieces: string[] = [];
  for (const [index, { key, from, start, end }] of inside.entries()) {
    const changed = changes.get(key!);
    if (changes.has(key!) && changed === undefined) continue;
    const value = changed === undefined ? text.slice(start, end) : JSON.stringify(changed);
    const separator = inside[index + 1] ? text.slice(end, inside[index + 1].from) : ",";
    pieces.push(text.slice(from, start) + value, separator);
  }
  for (const [key, value] of changes) {
    if (value !== undefined && !member(object, key)) pieces.push(`"${key}":${JSON.stringify(value)}`, ",");
  }
  const start = inside[0]?.from ?? object.start + 1;
  return [[start, inside.at(-1)?.end ?? start, pieces.slice(0, -1).join("")]];
}

/** An envelope with new addresses for its links. A link with none stays. */
export function relink(
  data: Uint8Array,
  links: readonly Linked[],
  addresses: readonly (Address | undefined)[],
): Uint8Array {
  if (!addresses.some(Boolean)) return data;
  const text = toText(data);
  const root = outline(text);
  const list = member(root, "payloads");
  const edits = links.flatMap((link, at): Edit[] => {
    if (!addresses[at]) return [];
    const { url, location, expires } = addresses[at];
    const payload = list?.inside[link.index] ?? root;
    const metadata = member(payload, "metadata");
    const edit = setMember(payload, list ? "data" : "url", url);
    if (!metadata || text[metadata.start] !== "{") {
      return location || expires ? [edit, setMember(payload, "metadata", { location, expires })] : [edit];
    }
    const changes = new Map<string, string | undefined>();
    // A receiver would prefer the old bucket's address to the new link.
    if (location || addressOf(url, link.metadata).location) changes.set("location", location);
    if (expires || member(metadata, "expires")) changes.set("expires", expires);
    return [edit, ...changeMembers(text, metadata, changes)];
  });
  let result = "";
  let at = 0;
  for (const [start, end, replacement] of edits.sort((a, b) => a[0] - b[0])) {
    result += text.slice(at, start) + replacement;
    at = end;
  }
  return toBytes(result + text.slice(at));
}

function isSameBytes(first: Uint8Array, second: Uint8Array): boolean {
  return first.length === second.length && first.every((byte, index) => byte === second[index]);
}

/** True if two bodies are equal, or differ only in that links of the second were renewed. */
export function isSameMessage(first: Uint8Array, second: Uint8Array): boolean {
  if (isSameBytes(first, second)) return true;
  try {
    const links = linksOf(first);
    const addresses = linksOf(second).map(({ url, metadata }, at) =>
      url === links[at]?.url ? undefined : addressOf(url!, metadata)
    );
    return isSameBytes(relink(first, links, addresses), second);
  } catch {
    // A broken envelope is never renewed.
    return false;
  }
}

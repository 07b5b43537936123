// A short cut through a run of small envelopes. Those from one sender differ only in their values, so once the
// parser has read one, the next is checked against its text, in a fraction of the time. Any sender's will do.
import { EMPTY, toBytes, viewOf } from "../common/bytes.ts";
import { isObject, type JsonObject, parseJson } from "../common/json.ts";
import { base64Length, fromBase64Bytes } from "./base64.ts";

/** What an envelope has in the gaps of a layout. */
export interface Filling {
  /** Its payload's bytes. */
  bytes: Uint8Array;
  /** The size that it claims for them. */
  size: number;
  /** The text of their checksum, or empty if the layout has none. */
  checksum: Uint8Array;
}

/** The text up to a gap, and what goes in the gap. */
interface Piece {
  bytes: Uint8Array;
  length: number;
  /**
   * The text, eight bytes at a time, which is quicker to compare. The last may overlap the one before. No JSON text
   * reads as NaN or zero, so equal numbers are equal bytes.
   */
  words: Float64Array;
  gap: "string" | "number" | "data" | "size" | "checksum" | "none";
}

/** The keys whose values decide how a payload is read, and so are no gaps. */
const FIXED = ["dataname", "type", "payload_type", "transport", "encoding"];
/** Values that seldom change are no gaps either, since text is quicker to compare than to scan. */
const STEADY = /^"(?:content_type|broker_?url)"|^"(?!data")[^"]*"\s*:\s*""$/i;
/** Any string, and if it is a key, its value where that can be a gap: ASCII with no escape, or a small number. */
const MEMBER = /"((?:[^"\\]|\\.)*)"(?:\s*:\s*("[ !#-[\]-\x7f]*"|\d{1,9}(?=[\s,}])))?/g;

function piece(text: string, gap: Piece["gap"]): Piece {
  const bytes = toBytes(text).slice();
  const { length } = bytes;
  const word = (_: unknown, index: number): number =>
    viewOf(bytes).getFloat64(Math.min(8 * index, length - 8), true);
  return {
    bytes,
    length,
    words: Float64Array.from({ length: length < 8 ? 0 : Math.ceil(length / 8) }, word),
    gap,
  };
}

function startsWith(view: DataView, at: number, { bytes, length, words }: Piece): boolean {
  if (length < 8) {
    for (let i = 0; i < length; i++) if (bytes[i] !== view.getUint8(at + i)) return false;
    return true;
  }
  const last = words.length - 1;
  for (let i = 0; i < last; i++) if (words[i] !== view.getFloat64(at + 8 * i, true)) return false;
  return words[last] === view.getFloat64(at + length - 8, true);
}

/** Where a string's plain characters end: at a quote, a backslash, a control, or a byte that is not ASCII. */
function endOfPlain(view: DataView, at: number, end: number): number {
  for (; at + 4 <= end; at += 4) {
    // Four bytes at once. A byte that is less than what is taken from it borrows, which sets its top bit.
    const word = view.getInt32(at, true);
    const stops = (word | (word - 0x20202020) | ((word ^ 0x22222222) - 0x01010101) |
      ((word ^ 0x5c5c5c5c) - 0x01010101)) & 0x80808080;
    if (stops !== 0) return at + ((31 - Math.clz32(stops & -stops)) >> 3);
  }
  const isPlain = (byte: number): boolean => byte >= 0x20 && byte < 0x80 && byte !== 0x22 && byte !== 0x5c;
  while (at < end && isPlain(view.getUint8(at))) at++;
  return at;
}

/** The text of an envelope with one Base64 payload, with gaps where its values were. */
export class Layout {
  #pieces: Piece[];
  #buffer = EMPTY.buffer;
  #view = viewOf(EMPTY);

  private constructor(pieces: Piece[]) {
    this.#pieces = pieces;
  }

  /** The layout of an envelope that the parser has accepted, if it can have one. */
  static of(text: string): Layout | undefined {
    if (text[0] !== "{") return undefined;
    const root = parseJson(text) as JsonObject;
    const [payload, ...others] = Array.isArray(root.payloads) ? root.payloads as JsonObject[] : [];
    if (others.length > 0 || payload?.transport !== "direct" || payload.encoding === "json") return undefined;
    const pieces: Piece[] = [];
    let from = 0;
    // With -1, -2 and so on in place of the gaps, the parser itself says which gaps are the payload's.
    const numbered = text.replace(MEMBER, (member, key: string, value: string | undefined, at: number) => {
      if (value === undefined || FIXED.includes(key) || STEADY.test(member)) return member;
      const [end, quote] = [at + member.length, value[0] === '"' ? 1 : 0];
      pieces.push(piece(text.slice(from, end - value.length + quote), quote ? "string" : "number"));
      from = end - quote;
      return `"${key}":${-pieces.length}`;
    });
    pieces.push(piece(text.slice(from), "none"));
    const [marked] = (parseJson(numbered) as JsonObject).payloads as JsonObject[];
    const name = (gap: Piece["gap"], before: unknown, after: unknown): boolean => {
      if (
        typeof before !== (gap === "size" ? "number" : "string") || typeof after !== "number" || after >= 0
      ) return false;
      pieces[-after - 1].gap = gap;
      return true;
    };
    const checksumOf = ({ metadata }: JsonObject): unknown =>
      isObject(metadata) ? metadata.checksum : undefined;
    const fits = FIXED.every((key) => marked[key] === payload[key]) &&
      name("data", payload.data, marked.data) && name("size", payload.size, marked.size) &&
      (checksumOf(payload) === undefined || name("checksum", checksumOf(payload), checksumOf(marked)));
    return fits ? new Layout(pieces) : undefined;
  }

  /** Reads an envelope of this layout, which is then known to be valid. Gives undefined for anything else. */
  read(message: Uint8Array): Filling | undefined {
    // Messages mostly share a buffer with the one before.
    const { buffer, byteOffset: offset } = message;
    if (buffer !== this.#buffer) this.#view = new DataView(this.#buffer = buffer);
    const view = this.#view;
    const end = offset + message.length;
    let bytes: Uint8Array | undefined;
    let checksum = EMPTY;
    let size = -1;
    let at = offset;
    for (const piece of this.#pieces) {
      if (at + piece.length > end || !startsWith(view, at, piece)) return undefined;
      const { gap } = piece;
      const start = at += piece.length;
      if (gap === "size" || gap === "number") {
        let value = 0;
        for (let digit; at < end && (digit = view.getUint8(at) - 0x30) >= 0 && digit <= 9; at++) {
          value = 10 * value + digit;
        }
        if (at === start || at > start + 9 || (at > start + 1 && view.getUint8(start) === 0x30)) {
          return undefined;
        }
        if (gap === "size") size = value;
      } else if (gap !== "none") {
        // Decoding checks each digit, so where the size has come first, the data need not be scanned.
        at = gap === "data" && size >= 0 ? Math.min(end, at + base64Length(size)) : endOfPlain(view, at, end);
        if (gap === "data") bytes = fromBase64Bytes(message, start - offset, at - offset);
        else if (gap === "checksum") checksum = message.subarray(start - offset, at - offset);
      }
    }
    return bytes && at === end ? { bytes, size, checksum } : undefined;
  }
}

// A short cut that prints the envelope which this program writes most: short, with one direct text or dictionary, no
// metadata of the user's, and only plain ASCII in its fields. Its bytes are already most of its JSON line, so they are
// checked and moved without becoming strings. Any other message, and any that is wrong, is left to the decoder.
import { EQUALS, ZERO } from "../../../common/ascii.ts";
import type { Message } from "../../../nats/message.ts";
import { hasPrefix, toBytes, toText, viewOf } from "../../../common/bytes.ts";
import { BASE64 } from "../../../envelope/base64.ts";
import { TEXT_FIELDS } from "../../../envelope/types.ts";
import { checksum } from "../../../payload/checksum.ts";
import type { Stdout } from "../../process/stdout.ts";
import { originJson, payloadJson } from "./json.ts";

/** Prints a message and gives true, or does nothing. */
export type UsualPrinter = (message: Message) => boolean;

const LONGEST = 4096;
/** The most bytes of a line that are not the envelope's own. */
const MOST_TEXT = 4 * LONGEST;
/** `room` holds the envelope from 0, and these after it. */
const [CONTENT, ORIGIN, LINE] = [LONGEST + 64, 2 * LONGEST, 2 * LONGEST + MOST_TEXT];
const room = new Uint8Array(LINE + 2 * LONGEST + MOST_TEXT);
const view = viewOf(room);

const SEXTETS = new Int8Array(256).map((_, byte) => BASE64.indexOf(byte));

/** Text of four bytes or more, as the words to compare. The last word overlaps the one before. */
interface Literal {
  length: number;
  words: Int32Array;
}

function literal(text: string): Literal {
  const [{ length }, bytes] = [text, viewOf(toBytes(text))];
  const words = new Int32Array(Math.ceil(length / 4));
  return { length, words: words.map((_, index) => bytes.getInt32(Math.min(4 * index, length - 4), true)) };
}

const FIELDS = TEXT_FIELDS.map((field, index) => literal(`${index === 0 ? "{" : '",'}"${field}":"`));
const SEND_TO = TEXT_FIELDS.indexOf("send_to");
const NO_METADATA = literal('","metadata":{},');
const PAYLOAD = literal('"payloads":[{"id":"');
const DATANAME = literal('","dataname":"');
const [TEXT, DICTIONARY] = ["text", "dictionary"]
  .map((type) => literal(`","payload_type":"${type}","transport":"direct",`));
const ENCODING = literal('"encoding":"base64",');
const SIZE = literal('"size":');
const DATA = literal(',"data":"');
const CHECKSUM = literal('","metadata":{"checksum":"');
const CONTENT_TYPE = literal('","content_type":"');
const TYPE = literal('"},"type":"');
const CLOSE = literal('"}]}');

// A place of -1 says that the envelope is not in the layout, and each step hands that on.

function past(at: number, { length, words }: Literal): number {
  if (at < 0) return -1;
  const last = words.length - 1;
  for (let index = 0; index < last; index++) {
    if (view.getInt32(at + 4 * index, true) !== words[index]) return -1;
  }
  return view.getInt32(at + length - 4, true) === words[last] ? at + length : -1;
}

/** Passes the ASCII that JSON writes as it is. */
function pastPlain(at: number): number {
  if (at < 0) return -1;
  // Four at a time. A top bit is set by a byte that has it, that is below a space, or that is a quote or a backslash.
  for (;; at += 4) {
    const word = view.getInt32(at, true);
    const odd = word | word - 0x20202020 | (word ^ 0x22222222) - 0x01010101 |
      (word ^ 0x5c5c5c5c) - 0x01010101;
    const tops = odd & 0x80808080;
    if (tops !== 0) return at + (31 - Math.clz32(tops & -tops) >> 3);
  }
}

/** Decodes the padded Base64 of `size` bytes to `CONTENT`. */
function pastBase64(at: number, size: number): number {
  if (at < 0) return -1;
  let all = 0;
  for (let done = 0; done < size; done += 3, at += 4) {
    const left = size - done;
    const third = left > 1 ? SEXTETS[room[at + 2]] : room[at + 2] === EQUALS ? 0 : -1;
    const fourth = left > 2 ? SEXTETS[room[at + 3]] : room[at + 3] === EQUALS ? 0 : -1;
    const bits = SEXTETS[room[at]] << 18 | SEXTETS[room[at + 1]] << 12 | third << 6 | fourth;
    view.setInt32(CONTENT + done, bits << 8);
    all |= bits;
  }
  room[CONTENT + size] = 0;
  return all < 0 ? -1 : at;
}

/** Where the parts of the envelope in `room` are. */
const found = { sendTo: 0, payloads: 0, encoding: 0, data: 0, metadata: 0, type: 0, isText: false };

/** Checks an envelope, notes its parts, and gives its payload's bytes, verified. */
function read(envelope: Uint8Array): Uint8Array | undefined {
  if (envelope.length > LONGEST) return undefined;
  room.set(envelope);
  room[envelope.length] = 0;
  let at = 0;
  for (let index = 0; index < FIELDS.length && at >= 0; index++) {
    at = past(at, FIELDS[index]);
    if (index === SEND_TO) found.sendTo = at;
    at = pastPlain(at);
  }
  at = pastPlain(past(pastPlain(past(found.payloads = past(at, NO_METADATA), PAYLOAD)), DATANAME));
  found.isText = past(at, TEXT) >= 0;
  const digits = past(past(found.encoding = past(at, found.isText ? TEXT : DICTIONARY), ENCODING), SIZE);
  if (digits < 0) return undefined;
  let size = 0;
  for (at = digits; at < digits + 4 && (room[at] - ZERO) >>> 0 < 10; at++) size = 10 * size + room[at] - ZERO;
  if (at === digits || (room[digits] === ZERO && at > digits + 1) || at + size / 3 * 4 > envelope.length) {
    return;
  }
  const claim = past(found.metadata = pastBase64(past(found.data = at, DATA), size), CHECKSUM);
  const afterClaim = pastPlain(claim);
  found.type = Math.max(afterClaim, pastPlain(past(afterClaim, CONTENT_TYPE)));
  if (past(pastPlain(past(found.type, TYPE)), CLOSE) !== envelope.length) return undefined;
  const content = room.subarray(CONTENT, CONTENT + size);
  return afterClaim - claim === 64 && hasPrefix(room, checksum(content), claim) ? content : undefined;
}

/** Copies part of `room`, and up to three bytes more, to a place in the line. Gives the place after that part. */
function move(to: number, start: number, end: number): number {
  for (let at = start; at < end; at += 4) view.setInt32(to + at - start, view.getInt32(at, true), true);
  return to + end - start;
}

const encoder = new TextEncoder();

/** The same for text, which must fit. */
function put(to: number, text: string): number {
  return to + encoder.encodeInto(text, room.subarray(to)).written;
}

function valueOf(content: Uint8Array): string | undefined {
  try {
    const { json, hadNonFinite } = payloadJson(found.isText ? "text" : "dictionary", content);
    return hadNonFinite ? undefined : json;
  } catch {
    return undefined;
  }
}

/** What stands at `ORIGIN`. */
let kept = { origin: "", end: ORIGIN };

/** The short cut of `json`. */
export function usualJson(stdout: Stdout): UsualPrinter {
  return (message) => {
    const content = !message.change && read(message.data);
    if (!content) return false;
    const isPlain = found.isText && pastPlain(CONTENT) === CONTENT + content.length;
    const value = isPlain ? "" : valueOf(content);
    const origin = originJson(
      message,
      message.subject || toText(room.subarray(found.sendTo, pastPlain(found.sendTo))),
    );
    if (value === undefined || 3 * (origin.length + value.length) > MOST_TEXT) return false;
    if (origin !== kept.origin) kept = { origin, end: put(ORIGIN, origin) };
    room.set(message.data, LINE);
    let at = move(LINE + found.payloads, ORIGIN, kept.end);
    at = move(at, found.payloads - 1, found.encoding);
    at = move(at, found.encoding + ENCODING.length, found.data);
    at = move(at, found.metadata + 1, found.type + 2);
    at = move(at, found.data, found.data + DATA.length);
    at = isPlain ? move(at, CONTENT, CONTENT + content.length) : put(at - 1, value);
    at = move(at, message.data.length - (isPlain ? 4 : 3), message.data.length);
    room[at++] = 0x0a;
    stdout.copy(room.subarray(LINE, at));
    return true;
  };
}

/** The short cut of `raw` and `lines`. */
export function usualRaw(stdout: Stdout, separator: Uint8Array): UsualPrinter {
  return ({ change, data }) => {
    const content = !change && read(data);
    if (!content) return false;
    stdout.copy(content);
    stdout.write(separator);
    return true;
  };
}

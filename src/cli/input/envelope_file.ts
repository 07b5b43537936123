// Messages in a file: JSON documents, indented or not, one after another or in an array.
import { type Chunks, concat, EMPTY, toText } from "../../common/bytes.ts";
import { BridgeError, isKind } from "../../common/errors.ts";
import { isObject, type JsonObject, parseObject } from "../../common/json.ts";
import { LIMITS } from "../../common/limits.ts";
import { formatLimit } from "../../common/units.ts";
import { looksLikeEnvelope } from "../../core/unpack.ts";
import type { Message } from "../../nats/message.ts";
import { CR, LF } from "../../payload/ascii.ts";
import { type Line, splitLines } from "../../payload/lines.ts";
import { asUtf8 } from "../../payload/text.ts";
import { Nesting, splitJson } from "../../table/json/splitter.ts";

const NEWLINE = new Uint8Array([0x0a]);

/** How many more brackets a line opens than it closes, or NaN if it ends inside a string, as no JSON line can. */
function opened(line: Uint8Array): number {
  const nesting = new Nesting();
  try {
    for (let at = 0; at < line.length; at++) nesting.push(line[at]);
  } catch {
    // It is nested too deeply, which is reported when the document is decoded.
    return NaN;
  }
  return nesting.inString ? NaN : nesting.depth;
}

/** Gathers lines into documents. `above` lines came before these chunks. */
async function* documentsOfLines(chunks: Chunks, above: number): AsyncGenerator<Line[]> {
  let held: Line[] = [];
  let depth = 0;
  let size = 0;
  const documents: Line[] = [];
  const finish = (): void => {
    if (held.length === 0) return;
    const data = concat(held.flatMap(({ bytes }, index) => index === 0 ? [bytes] : [NEWLINE, bytes]));
    documents.push({ bytes: data, number: above + held[0].number });
    held = [];
    depth = 0;
    size = 0;
  };
  for await (const lines of splitLines(chunks)) {
    for (const line of lines) {
      const { bytes } = line;
      // Inside an indented document, no line starts at the margin with a brace and a key: the one before broke off.
      if (bytes[0] === 0x7b && bytes[1] === 0x22) finish();
      if (held.length === 0 && bytes.every((byte) => byte <= 0x20)) continue;
      held.push(line);
      if (held.length > 1 || bytes.find((byte) => byte > 0x20) === 0x7b) depth += opened(bytes);
      size += bytes.length + 1;
      if (!(depth > 0)) finish();
      else if (size > LIMITS.envelopeBytes) {
        yield documents;
        throw new BridgeError(
          "data",
          `line ${above + held[0].number}: the envelope is larger than the limit of ${
            formatLimit(LIMITS.envelopeBytes)
          }`,
        );
      }
    }
    if (documents.length > 0) yield documents.splice(0);
  }
  finish();
  if (documents.length > 0) yield documents;
}

/** Yields each message as soon as it is complete. */
export async function* messagesIn(chunks: Chunks): AsyncGenerator<Message[]> {
  for await (const documents of envelopesIn(chunks, documentsOfLines)) {
    yield documents.map(({ bytes, number }) => ({
      subject: "",
      reply: "",
      header: EMPTY,
      data: bytes,
      line: number,
    }));
  }
}

// What editors and `jq -s` make of a file of envelopes: other line ends, or one JSON array.

/** How much white space may come before an array's first envelope. */
const LOOKAHEAD = 4096;

/** Makes LF of a CR that ends a line by itself, and of CRLF. */
async function* withLf(chunks: Chunks): Chunks {
  let afterCr = false;
  for await (const chunk of chunks) {
    if (!afterCr && !chunk.includes(CR)) {
      yield chunk;
      continue;
    }
    const converted = new Uint8Array(chunk.length);
    let size = 0;
    for (const byte of chunk) {
      if (!afterCr || byte !== LF) converted[size++] = byte === CR ? LF : byte;
      afterCr = byte === CR;
    }
    yield converted.subarray(0, size);
  }
}

/** Chunks that one reader after another takes from, and may put back. No reader closes them. */
class Rest implements Chunks {
  readonly unread: Uint8Array[] = [];
  readonly source: AsyncIterator<Uint8Array>;

  constructor(chunks: Chunks) {
    this.source = chunks[Symbol.asyncIterator]();
  }

  [Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    return {
      next: () =>
        this.unread.length > 0 ? Promise.resolve({ value: this.unread.shift()! }) : this.source.next(),
    };
  }
}

/** Whether an array of envelopes comes next. Any other array is a plain message. It reads no more than it must. */
async function startsArray(rest: Rest): Promise<boolean> {
  const seen: Uint8Array[] = [];
  let start = "";
  let reading = false;
  async function* candidate(): Chunks {
    reading = true;
    for await (const chunk of rest) {
      reading = false;
      seen.push(chunk);
      start += toText(chunk.subarray(0, Math.max(0, LOOKAHEAD - start.length)));
      if (!/^\s*\[\s*\{/.test(start) && (start.length >= LOOKAHEAD || !/^\s*(?:\[\s*)?$/.test(start))) return;
      yield chunk;
      reading = true;
    }
    reading = false;
  }
  try {
    for await (const [first] of splitJson(candidate(), false)) {
      if (first) return looksLikeEnvelope(first.bytes);
    }
  } catch (error) {
    if (reading || !isKind(error, "data")) throw error;
  } finally {
    rest.unread.unshift(...seen);
  }
  return false;
}

/** The bytes up to the end of the array that comes next. */
async function* oneArray(rest: Rest, nesting: Nesting): Chunks {
  for await (const chunk of rest) {
    let end = 0;
    try {
      end = chunk.findIndex((byte) => nesting.push(byte) && nesting.depth === 0) + 1;
    } catch {
      // The splitter meets the same fault, and first gives what came before it.
    }
    if (end > 0) rest.unread.unshift(chunk.subarray(end));
    yield end > 0 ? chunk.subarray(0, end) : chunk;
    if (end > 0) return;
  }
}

/** Yields the envelopes of any arrays at the start, then what `readLines` makes of the rest, `above` lines down. */
async function* documentsIn(
  input: Chunks,
  readLines: (chunks: Chunks, above: number) => AsyncIterable<Line[]>,
): AsyncGenerator<Line[]> {
  const rest = new Rest(withLf(asUtf8(input)));
  const nesting = new Nesting();
  try {
    while (await startsArray(rest)) {
      for await (const pieces of splitJson(oneArray(rest, nesting), false, nesting.line)) {
        if (pieces.length > 0) yield pieces.map(({ bytes, line }) => ({ bytes, number: line }));
      }
    }
    yield* readLines(rest, nesting.line - 1);
  } finally {
    await rest.source.return?.();
  }
}

/** A message as `--format json` prints it, or undefined for any other document. */
function printed({ bytes }: Line): { headers: JsonObject; payloads: JsonObject[] } | undefined {
  const { subject, headers, payloads, msg_id } = parseObject(toText(bytes)) ?? {};
  return typeof subject === "string" && typeof msg_id === "string" && isObject(headers) &&
      Array.isArray(payloads)
    ? { headers, payloads: payloads.filter(isObject) }
    : undefined;
}

/** Yields a file's documents, as {@link documentsIn} finds them. Throws if it is `--format json` output. */
export async function* envelopesIn(...args: Parameters<typeof documentsIn>): AsyncGenerator<Line[]> {
  let mayBeJsonOutput = true;
  for await (const lines of documentsIn(...args)) {
    for (let index = 0; mayBeJsonOutput && index < lines.length; index++) {
      const message = printed(lines[index]);
      mayBeJsonOutput = message !== undefined;
      // With nothing but inline Base64, what was printed is a sound envelope too.
      if (!message?.payloads.some(({ transport, encoding }) => transport !== "direct" || !encoding)) continue;
      yield lines.slice(0, index);
      const hint = "To back up a stream, subjects and all, use `natsbridge stream export`." +
        ("Natsbridge-Subject" in message.headers
          ? " To send dead letters back, use `natsbridge redrive`."
          : "");
      const problem = "this is --format json output, not --format wire";
      throw new BridgeError("data", `line ${lines[index].number}: ${problem}`, { hint });
    }
    yield lines;
  }
}

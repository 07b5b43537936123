// Messages in a file: JSON documents, indented or not, one after another or in an array.
import type { Message } from "../../nats/message.ts";
import { type Chunks, concat, EMPTY } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import { LIMITS } from "../../common/limits.ts";
import { formatLimit } from "../../common/units.ts";
import { type Line, splitLines } from "../../payload/lines.ts";
import { Nesting } from "../../table/json/splitter.ts";
import { envelopesIn } from "./envelope_array.ts";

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

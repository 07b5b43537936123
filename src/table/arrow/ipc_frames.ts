// The messages of an Arrow stream or file. The library would take a truncated stream for a short one.
import { Footer } from "apache-arrow/fb/footer";
import { Message } from "apache-arrow/fb/message";
import { MessageHeader } from "apache-arrow/fb/message-header";
import { Schema } from "apache-arrow/fb/schema";
import { ByteBuffer } from "flatbuffers";
import { type Body, ByteReader, chunksOf, hasPrefix, peek, viewOf } from "../../common/bytes.ts";
import { LIMITS } from "../../common/limits.ts";
import type { Reporter } from "../../common/reporter.ts";
import { formatLimit } from "../../common/units.ts";
import { Spool } from "../../os/spool.ts";
import { badTable, checkBatchSize } from "../checks.ts";

/** The schema, which comes first, or one message after it. */
export type Frame = { schema: Schema; version: number } | { metadata: Uint8Array; body: Uint8Array };

/** Gives the next `length` bytes, or all that are left if there are fewer. */
type Take = (length: number) => Promise<Uint8Array>;

/** Reads one message. Gives "end" for the end marker, and undefined if there are no bytes at all. */
async function readFrame(take: Take): Promise<Frame | "end" | undefined> {
  const need = async (length: number, got?: Uint8Array): Promise<Uint8Array> => {
    const bytes = got ?? await take(length);
    if (bytes.length < length) throw badTable("the Arrow table is cut short");
    return bytes;
  };
  const start = await take(4);
  if (start.length === 0) return undefined;
  let length = viewOf(await need(4, start)).getInt32(0, true);
  // Before Arrow 0.15 there was no continuation mark.
  if (length === -1) length = viewOf(await need(4)).getInt32(0, true);
  if (length === 0) return "end";
  if (length < 0 || length > LIMITS.lineBytes) throw badTable("it is not an Arrow table");
  const metadata = await need(length);
  const message = Message.getRootAsMessage(new ByteBuffer(metadata));
  const bodyLength = Number(message.bodyLength());
  checkBatchSize(bodyLength, 0);
  const taken = await need(Math.max(0, bodyLength));
  // Columns are typed arrays over the body, and a socket's buffer may hold it at any offset.
  const body = taken.byteOffset % 8 === 0 ? taken : new Uint8Array(taken);
  return message.headerType() === MessageHeader.Schema
    ? { schema: message.header(new Schema()), version: message.version() }
    : { metadata, body };
}

async function* streamFrames(body: Body, reporter: Reporter): AsyncGenerator<Frame> {
  const chunks = chunksOf(body);
  const reader = new ByteReader(chunks);
  const take: Take = (length) => reader.take(length);
  try {
    let frame = await readFrame(take);
    const isEmpty = frame === undefined;
    while (typeof frame === "object") {
      yield frame;
      frame = await readFrame(take);
    }
    if (frame !== "end" && !isEmpty) {
      reporter.warn("an Arrow stream has no end marker, so it may have been cut short between batches");
    }
    // Reading to the very end is also what verifies a link's checksum.
    while (!await reader.atEnd()) {
      const rest = await take(65_536);
      if (rest.some((byte) => byte !== 0)) throw badTable("more data follows the end of the Arrow stream");
    }
  } finally {
    await chunks.return(undefined);
  }
}

/** A file is read by its footer, since some writers leave out the leading schema or put dictionaries last. */
async function* fileFrames(body: Body): AsyncGenerator<Frame> {
  const spool = await Spool.of(body, body instanceof Uint8Array ? Infinity : undefined);
  try {
    const tail = spool.slice(Math.max(0, spool.size - 10), spool.size);
    const length = spool.size >= 18 && hasPrefix(tail, "ARROW1", 4) ? viewOf(tail).getInt32(0, true) : 0;
    if (length <= 0 || length > spool.size - 18) throw badTable("the Arrow file is cut short");
    if (length > LIMITS.lineBytes) {
      throw badTable(`the Arrow file's footer is larger than the limit of ${formatLimit(LIMITS.lineBytes)}`);
    }
    const footer = Footer.getRootAsFooter(
      new ByteBuffer(spool.slice(spool.size - 10 - length, spool.size - 10)),
    );
    yield { schema: footer.schema()!, version: footer.version() };
    const dictionaries = footer.dictionariesLength();
    let read = 0;
    for (let index = 0; index < dictionaries + footer.recordBatchesLength(); index++) {
      const block = index < dictionaries
        ? footer.dictionaries(index)
        : footer.recordBatches(index - dictionaries);
      let at = Number(block!.offset());
      if (at < 0 || at > spool.size) throw badTable("the Arrow file's footer is damaged");
      const frame = await readFrame((length) => {
        const bytes = spool.slice(at, at + length);
        at += length;
        read += length;
        return Promise.resolve(bytes);
      });
      // Blocks that overlap would let a small file stand for an endless table.
      if (typeof frame !== "object" || read > spool.size) {
        throw badTable("the Arrow file's footer is damaged");
      }
      yield frame;
    }
  } finally {
    spool.close();
  }
}

/** The frames of a table in either format. */
export async function* framesOf(given: Body, reporter: Reporter): AsyncGenerator<Frame> {
  const { head, body } = await peek(given, 8);
  yield* hasPrefix(head, "ARROW1") ? fileFrames(body) : streamFrames(body, reporter);
}

// A table file's compression and encoding. gzip and Zstandard are opened, and other containers are refused by name.
// The encoding is never guessed: a wrong guess changes letters without a sign.
import { nodeZlib } from "../../os/runtime.ts";
import { type Chunks, hasPrefix, viewOf } from "../../common/bytes.ts";
import { MiB } from "../../common/limits.ts";
import type { Spool } from "../../os/spool.ts";
import { decompress, isSkippable, through, ZSTD_MAGIC } from "../../payload/wrapping/zstd.ts";
import { inTurns } from "../../common/time_slices.ts";
import { option, phrase } from "../../common/phrase.ts";
import type { Stream } from "../../payload/source.ts";
import { asUtf8, markedEncoding } from "../../payload/text.ts";
import { badTable, checkUnpackedSize, libraryError, UNPACK_FIRST } from "../checks.ts";

/** A compression that is opened. */
type Compression = "gzip" | "Zstandard";

/** The signatures, as patterns over the first bytes read as Latin-1. */
const REFUSED: [signature: RegExp | string, what: string, hint?: string][] = [
  [/^BZh[1-9](?:1AY&SY|.rE8P)/s, "compressed with bzip2"],
  ["\xFD7zXZ\0", "compressed with xz"],
  ["]\0\0", "compressed with LZMA"],
  ["LZIP\x01", "compressed with lzip"],
  ["\x04\x22\x4D\x18", "compressed with LZ4"],
  ["\x02\x21\x4C\x18", "compressed with LZ4"],
  ["\xFF\x06\0\0sNaPpY", "compressed with Snappy"],
  ["\x1F\x9D", "compressed with compress (.Z)"],
  ["7z\xBC\xAF\x27\x1C", "a 7z archive"],
  ["Rar!\x1A\x07", "a RAR archive"],
  [/^.{257}ustar(?:\0| {2}\0)/s, "a tar archive"],
  ["FEA1", "Feather version 1", "Save it as Feather version 2, which is Arrow."],
  ["SQLite format 3\0", "an SQLite database", "Export a table as CSV."],
  ["Obj\x01", "an Avro file", "Save it as Parquet."],
];

/** Refuses a format that is known, and not read. */
export function refuseKnown(head: Uint8Array): void {
  const text = String.fromCharCode(...head.subarray(0, 512));
  const found = REFUSED.find(([mark]) => typeof mark === "string" ? text.startsWith(mark) : mark.test(text));
  if (!found) return;
  const [, what, hint = UNPACK_FIRST] = found;
  throw badTable(`it is ${what}, which is not read as a table`, hint);
}

/** The compression that these first bytes show. */
export function compressionOf(head: Uint8Array): Compression | undefined {
  if (hasPrefix(head, "\x1F\x8B")) return "gzip";
  const magic = head.length < 4 ? 0 : viewOf(head).getUint32(0, true);
  return magic === ZSTD_MAGIC || isSkippable(magic) ? "Zstandard" : undefined;
}

/** The content of a compressed file, of all its members or frames, up to `maxSize` bytes. */
export async function* unpacked(file: Spool, compression: Compression, maxSize: number): Chunks {
  const chunks = compression === "gzip"
    ? inTurns(through(nodeZlib()!.createGunzip({ chunkSize: MiB / 4 }), file.open()))
    : decompress(file.open());
  let size = 0;
  try {
    for await (const chunk of chunks) {
      size += chunk.length;
      checkUnpackedSize(size, maxSize);
      yield chunk;
    }
  } catch (error) {
    throw libraryError(`the ${compression} file is damaged or cut short`, error);
  }
}

/** The text of the next bytes or, with none, of the end. Undefined if they are not in the decoder's encoding. */
function decoded(decoder: TextDecoder, bytes?: Uint8Array): string | undefined {
  try {
    return decoder.decode(bytes, { stream: bytes !== undefined });
  } catch {
    return undefined;
  }
}

/** The line of a text's first fault, which lies after `soundBytes`. From there it is decoded a byte at a time. */
async function lineOfFault(source: Stream, encoding: string, soundBytes: number): Promise<number> {
  const decoder = new TextDecoder(encoding, { fatal: true });
  let line = 1;
  let offset = 0;
  let afterCr = false;
  for await (const chunk of inTurns(source.open())) {
    for (let at = 0; at < chunk.length;) {
      const piece = chunk.subarray(at, at + Math.max(1, soundBytes - offset));
      at += piece.length;
      offset += piece.length;
      const text = decoded(decoder, piece);
      if (text === undefined) return line;
      line += text.match(/\r\n?|\n/g)?.length ?? 0;
      if (afterCr && text.startsWith("\n")) line--;
      if (text !== "") afterCr = text.endsWith("\r");
    }
  }
  return line;
}

/**
 * Checks a whole text against the encoding of its byte-order mark, or else the one given, or else UTF-8. Gives the
 * function that reads it as UTF-8.
 */
export async function openText(source: Stream, head: Uint8Array, given?: string): Promise<() => Chunks> {
  const encoding = markedEncoding(head)?.encoding ?? given ?? "utf-8";
  if (!encoding.startsWith("utf-16") && head.subarray(0, 512).includes(0)) {
    throw badTable(
      "it is not CSV, TSV, JSON, NDJSON, Parquet or Arrow",
      phrase`Send it as it is with ${option("file")}, or if it is UTF-16, add ${
        option("encoding", "utf-16le")
      }.`,
    );
  }
  const decoder = new TextDecoder(encoding, { fatal: true });
  let soundBytes = 0;
  const refuse = async (): Promise<never> => {
    const line = await lineOfFault(source, encoding, soundBytes);
    throw badTable(
      `line ${line}: the text is not valid ${encoding.toUpperCase()}`,
      phrase`Name the encoding that it was saved in. The likeliest is ${option("encoding", "windows-1252")}.`,
    );
  };
  for await (const chunk of inTurns(source.open())) {
    if (decoded(decoder, chunk) === undefined) await refuse();
    soundBytes += chunk.length;
  }
  if (decoded(decoder) === undefined) await refuse();
  return () => asUtf8(source.open(), given);
}

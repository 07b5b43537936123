// A text table's bytes as UTF-8. The encoding is never guessed: a wrong guess changes letters without a sign.
import type { Chunks } from "../../common/bytes.ts";
import { option, phrase } from "../../common/phrase.ts";
import { inTurns } from "../../common/time_slices.ts";
import type { Stream } from "../../payload/source.ts";
import { asUtf8, markedEncoding } from "../../payload/text.ts";
import { badTable } from "../checks.ts";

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

// Text as editors save it, read as plain UTF-8.
import { type Body, chunksOf, collect, hasPrefix, peek, toBytes, toText } from "../common/bytes.ts";
import { BridgeError } from "../common/errors.ts";

/** An encoding, and the length of the byte-order mark that says it. */
export interface Marked {
  /** A label that `TextDecoder` takes. */
  encoding: string;
  /** Bytes to skip. */
  mark: number;
}

/** Reads a byte-order mark. */
export function markedEncoding(head: Uint8Array): Marked | undefined {
  if (hasPrefix(head, "\xFF\xFE\0\0") || hasPrefix(head, "\0\0\xFE\xFF")) {
    throw new BridgeError("data", "the text is UTF-32", { hint: "Save it as UTF-8." });
  }
  if (hasPrefix(head, "\xEF\xBB\xBF")) return { encoding: "utf-8", mark: 3 };
  if (hasPrefix(head, "\xFF\xFE")) return { encoding: "utf-16le", mark: 2 };
  if (hasPrefix(head, "\xFE\xFF")) return { encoding: "utf-16be", mark: 2 };
}

/** Converts a body to UTF-8, without its mark. UTF-8 itself is not checked. */
async function* transcode(body: Body, { encoding, mark }: Marked): AsyncGenerator<Uint8Array> {
  const decoder = encoding === "utf-8"
    ? undefined
    : new TextDecoder(encoding, { fatal: true, ignoreBOM: true });
  const decode = (chunk?: Uint8Array): Uint8Array => {
    try {
      return toBytes(decoder!.decode(chunk, { stream: chunk !== undefined }));
    } catch (cause) {
      throw new BridgeError("data", `the text is not valid ${encoding.toUpperCase()}`, { cause });
    }
  };
  let skip = mark;
  for await (const whole of chunksOf(body)) {
    const chunk = whole.subarray(skip);
    skip = Math.max(0, skip - whole.length);
    yield decoder ? decode(chunk) : chunk;
  }
  if (decoder) yield decode();
}

/** Converts a body to UTF-8 from the encoding of its byte-order mark, or else from the one given. */
export async function* asUtf8(body: Body, encoding = "utf-8"): AsyncGenerator<Uint8Array> {
  // A live source may pause after a first line of two bytes, so look further only where a mark may follow.
  let ahead = await peek(body, 2);
  if (ahead.head[0] >= 0xef || !ahead.head[0]) ahead = await peek(ahead.body, 4);
  yield* transcode(ahead.body, markedEncoding(ahead.head) ?? { encoding, mark: 0 });
}

/** The text of a small file, however it was saved. */
export async function decodeText(bytes: Uint8Array): Promise<string> {
  return toText(await collect(asUtf8(bytes)));
}

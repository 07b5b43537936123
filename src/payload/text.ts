// Text as editors save it, read as plain UTF-8.
import { type Body, chunksOf, collect, hasPrefix, peek, toBytes, toText } from "../common/bytes.ts";
import { BridgeError } from "../common/errors.ts";

/** An encoding that the first bytes give away, and the length of its byte-order mark. */
export interface Marked {
  /** A label that `TextDecoder` takes. */
  encoding: string;
  /** Bytes to skip. */
  mark: number;
}

/** Reads a byte-order mark, or the zero byte with which UTF-16 writes an ASCII character. */
export function markedEncoding(head: Uint8Array): Marked | undefined {
  if (hasPrefix(head, "\xFF\xFE\0\0") || hasPrefix(head, "\0\0\xFE\xFF")) {
    throw new BridgeError("data", "the text is UTF-32", { hint: "Save it as UTF-8." });
  }
  if (hasPrefix(head, "\xEF\xBB\xBF")) return { encoding: "utf-8", mark: 3 };
  if (hasPrefix(head, "\xFF\xFE")) return { encoding: "utf-16le", mark: 2 };
  if (hasPrefix(head, "\xFE\xFF")) return { encoding: "utf-16be", mark: 2 };
  if (head.length < 4) return undefined;
  if (head[0] && !head[1] && head[2] && !head[3]) return { encoding: "utf-16le", mark: 0 };
  if (!head[0] && head[1] && !head[2] && head[3]) return { encoding: "utf-16be", mark: 0 };
}

/** Converts a body to UTF-8, without its mark. UTF-8 itself is not checked. */
export async function* transcode(body: Body, { encoding, mark }: Marked): AsyncGenerator<Uint8Array> {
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

/** Converts a body to UTF-8 if it is marked as something else, and otherwise leaves it alone. */
export async function* asUtf8(body: Body): AsyncGenerator<Uint8Array> {
  // A live source may pause after a first line of two bytes, so look further only where a mark may follow.
  let ahead = await peek(body, 2);
  if (ahead.head[0] >= 0xef || !ahead.head[0] || !ahead.head[1]) ahead = await peek(ahead.body, 4);
  const marked = markedEncoding(ahead.head);
  yield* marked ? transcode(ahead.body, marked) : chunksOf(ahead.body);
}

/** The text of a small file, however it was saved. */
export async function decodeText(bytes: Uint8Array): Promise<string> {
  return toText(await collect(asUtf8(bytes)));
}

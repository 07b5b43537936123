import { hasPrefix, viewOf } from "../common/bytes.ts";

/** How many leading bytes identify a format. */
export const SIGNATURE_BYTES = 4100;

/** What the leading bytes say. */
export interface Signature {
  /** `table`, `image`, `audio`, `video` or `binary`. */
  type: string;
  /** The media type, if the format is known. */
  contentType?: string;
}

/** The media type of Arrow IPC in the file or the stream format, or undefined for anything else. */
export function arrowContentType(head: Uint8Array): string | undefined {
  if (hasPrefix(head, "ARROW1\0\0")) return "application/vnd.apache.arrow.file";
  // A stream has no magic. It opens with a continuation mark, a length, and a flatbuffer that holds a schema.
  if (!hasPrefix(head, "\xFF\xFF\xFF\xFF")) return undefined;
  try {
    const view = viewOf(head);
    const table = 8 + view.getUint32(8, true);
    const headerTypeAt = view.getUint16(table - view.getInt32(table, true) + 6, true);
    const isSchema = view.getInt32(4, true) > 0 && headerTypeAt > 0 && head[table + headerTypeAt] === 1;
    return isSchema ? "application/vnd.apache.arrow.stream" : undefined;
  } catch {
    return undefined; // An offset points outside the bytes.
  }
}

/** Identifies content by its first {@link SIGNATURE_BYTES}. */
export async function identify(head: Uint8Array): Promise<Signature> {
  const arrow = arrowContentType(head);
  if (arrow) return { type: "table", contentType: arrow };
  // UTF-16's byte-order mark is also a valid MPEG audio frame header.
  if (hasPrefix(head, "\xFF\xFE")) return { type: "binary" };
  const { fileTypeFromBuffer } = await import("file-type");
  const found = await fileTypeFromBuffer(head.subarray(0, SIGNATURE_BYTES)).catch(() => undefined);
  // Some signatures are two or three letters, such as BM, with which ordinary text may start too.
  if (!found || (found.mime.startsWith("image/") && isPrintable(head.subarray(0, 64)))) {
    return { type: "binary" };
  }
  const family = found.mime.split("/")[0];
  return { type: ["image", "audio", "video"].includes(family) ? family : "binary", contentType: found.mime };
}

function isPrintable(bytes: Uint8Array): boolean {
  return bytes.every((byte) => (byte >= 0x20 && byte < 0x7f) || byte === 9 || byte === 10 || byte === 13);
}

// Entries to a tar archive: ustar, with pax records for what that cannot hold.
import { createTarPacker, type TarHeader } from "modern-tar";
import { type Body, type Chunks, chunksOf } from "../../common/bytes.ts";
import { MiB } from "../../common/limits.ts";
import { markHandled } from "../../common/wait.ts";
import { BLOCK, padded, type TarEntry } from "./entry.ts";
import { putPlainHeader } from "./plain_header.ts";

/** Headers and small files are gathered into chunks of up to this size. */
const CHUNK = MiB / 2;

function headerOf({ name, type, size, mode, mtime, target }: TarEntry): TarHeader {
  const header: TarHeader = { name, type, size, mode, mtime, linkname: target };
  // The library's reader drops a byte order mark from the start of a ustar field.
  if (name.includes("\uFEFF") || target?.includes("\uFEFF")) {
    header.pax = { path: name, ...target && { linkpath: target } };
  }
  return header;
}

/** One entry's headers, content and padding. */
async function* packed(entry: TarEntry & { body?: Body }): Chunks {
  const { readable, controller } = createTarPacker();
  const reader = readable.getReader();
  const writer = controller.add(headerOf(entry)).getWriter();
  try {
    const first = (await reader.read()).value!;
    yield first;
    // Pax records follow their own header, and then comes the entry's.
    const extended = String.fromCharCode(first[156]) === "x";
    const records = extended ? parseInt(String.fromCharCode(...first.subarray(124, 135)), 8) : 0;
    const take = async function* (bytes: number): Chunks {
      while (bytes > 0) {
        const piece = (await reader.read()).value!;
        bytes -= piece.length;
        yield piece;
      }
    };
    if (extended) yield* take(padded(records) + BLOCK);
    for await (const chunk of entry.body ? chunksOf(entry.body) : []) {
      if (chunk.length === 0) continue;
      markHandled(writer.write(chunk));
      yield* take(chunk.length);
    }
    await writer.close();
    yield* take(padded(entry.size) - entry.size);
  } finally {
    markHandled(reader.cancel());
  }
}

/** Writes an archive as it is read. Each body must have its entry's size. */
export async function* writeTar(entries: AsyncIterable<TarEntry & { body?: Body }>): Chunks {
  let room = new Uint8Array(CHUNK);
  let used = 0;
  const gathered = (): Uint8Array => {
    const chunk = room.subarray(0, used);
    [room, used] = [new Uint8Array(CHUNK), 0];
    return chunk;
  };
  for await (const entry of entries) {
    const { body, size, type } = entry;
    if (type === "file" && body instanceof Uint8Array && body.length === size && size < CHUNK / 2) {
      if (used + BLOCK + padded(size) > CHUNK) yield gathered();
      if (putPlainHeader(room.subarray(used, used + BLOCK), entry)) {
        room.set(body, used + BLOCK);
        used += BLOCK + padded(size);
        continue;
      }
    }
    for await (const piece of packed(entry)) {
      const large = piece.length >= CHUNK / 2;
      if (used > 0 && (large || used + piece.length > CHUNK)) yield gathered();
      if (large) yield piece;
      else {
        room.set(piece, used);
        used += piece.length;
      }
    }
  }
  if (used + 2 * BLOCK > CHUNK) yield gathered();
  yield room.subarray(0, used + 2 * BLOCK);
}

// Entries to a tar archive: ustar, with pax records for what that cannot hold.
import { createTarPacker, type TarHeader, type TarPackController } from "modern-tar";
import { type Body, type Chunks, chunksOf, regroup } from "../../common/bytes.ts";
import { MiB } from "../../common/limits.ts";
import { markHandled } from "../../common/wait.ts";
import { BLOCK, padded, SIZE_FIELD, SIZE_LENGTH, type TarEntry, TYPE_FIELD } from "./entry.ts";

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

/** The bytes that follow a first block before the content does: any pax records, and then the entry's own header. */
function restOfHeader(first: Uint8Array): number {
  if (String.fromCharCode(first[TYPE_FIELD]) !== "x") return 0;
  const digits = String.fromCharCode(...first.subarray(SIZE_FIELD, SIZE_FIELD + SIZE_LENGTH));
  return padded(parseInt(digits, 8)) + BLOCK;
}

type Output = ReadableStreamDefaultReader<Uint8Array>;

async function* take(output: Output, bytes: number): Chunks {
  while (bytes > 0) {
    const piece = (await output.read()).value!;
    bytes -= piece.length;
    yield piece;
  }
}

/** One entry's headers, content and padding. Each piece is taken out before the next goes in, so none waits. */
async function* packEntry(
  entry: TarEntry & { body?: Body },
  packer: TarPackController,
  output: Output,
): Chunks {
  const content = packer.add(headerOf(entry)).getWriter();
  const first = (await output.read()).value!;
  yield first;
  yield* take(output, restOfHeader(first));
  for await (const chunk of entry.body ? chunksOf(entry.body) : []) {
    if (chunk.length === 0) continue;
    // A write that fails also fails the output.
    markHandled(content.write(chunk));
    yield* take(output, chunk.length);
  }
  await content.close();
  yield* take(output, padded(entry.size) - entry.size);
}

async function* pack(entries: AsyncIterable<TarEntry & { body?: Body }>): Chunks {
  const { readable, controller } = createTarPacker();
  const output = readable.getReader();
  try {
    for await (const entry of entries) yield* packEntry(entry, controller, output);
    controller.finalize();
    yield* take(output, 2 * BLOCK);
  } finally {
    markHandled(output.cancel());
  }
}

/** Writes an archive as it is read. Each body must have its entry's size. */
export function writeTar(entries: AsyncIterable<TarEntry & { body?: Body }>): Chunks {
  return regroup(pack(entries), CHUNK);
}

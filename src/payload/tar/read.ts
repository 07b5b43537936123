// A tar archive (ustar, pax or GNU) to its entries.
import { createTarDecoder, type TarHeader } from "modern-tar";
import { type Body, type Chunks, chunksOf } from "../../common/bytes.ts";
import { BridgeError, quote, reason } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import { markHandled } from "../../common/wait.ts";
import { BLOCK, padded, SIZE_FIELD, SIZE_LENGTH, type TarEntry, TYPE_FIELD } from "./entry.ts";

/** The most bytes of extended headers before an entry, or of padding after the last. */
const BETWEEN_ENTRIES = 16 * MiB;
/** Pax records, and GNU's long names. */
const EXTENSIONS = "xgLK";
/** A folder in one of GNU's incremental archives. */
const DUMPED_FOLDER = "D";

/**
 * Follows an archive from header to header, in step with the library, to read each entry's type. The library takes any
 * type that it does not know for a plain file, a GNU sparse one included, whose content would then be wrong.
 */
class TypeFlags {
  #chunks: Uint8Array[] = [];
  /** Offsets in the archive: of the chunks that are kept, and of the next header. */
  #start = 0;
  #end = 0;
  #next = 0;

  /** Takes the bytes that the library is about to be given. */
  push(chunk: Uint8Array): void {
    this.#forget();
    if (this.#end - this.#next > BETWEEN_ENTRIES) throw new Error("too much in it belongs to no entry");
    this.#chunks.push(chunk);
    this.#end += chunk.length;
  }

  /** The flag of the next entry, which has `size` bytes of content. */
  take(size: number): string {
    while (true) {
      this.#forget();
      const header = this.#next;
      const flag = this.#character(header + TYPE_FIELD);
      const isExtension = EXTENSIONS.includes(flag);
      // The library gives a folder no size, though one of an incremental archive lists its names.
      this.#next += BLOCK + padded(isExtension || flag === DUMPED_FOLDER ? this.#sizeIn(header) : size);
      if (!isExtension) return flag;
    }
  }

  #sizeIn(header: number): number {
    const field = Array.from({ length: SIZE_LENGTH }, (_, at) => this.#character(header + SIZE_FIELD + at));
    const digits = /^ *([0-7]+) *(?:\0|$)/.exec(field.join(""))?.[1];
    if (!digits) throw new Error("an extended header has no size");
    return parseInt(digits, 8);
  }

  #forget(): void {
    while (this.#chunks.length > 0 && this.#start + this.#chunks[0].length <= this.#next) {
      this.#start += this.#chunks.shift()!.length;
    }
  }

  #character(offset: number): string {
    let index = 0;
    let at = offset - this.#start;
    while (at >= this.#chunks[index].length) {
      at -= this.#chunks[index].length;
      index++;
    }
    return String.fromCharCode(this.#chunks[index][at]);
  }
}

const TYPES: Record<string, TarEntry["type"]> = {
  "\0": "file",
  0: "file",
  7: "file",
  1: "link",
  2: "symlink",
  5: "directory",
  [DUMPED_FOLDER]: "directory",
};
const REFUSED: Record<string, string> = {
  3: "a device",
  4: "a device",
  6: "a FIFO",
  S: "a sparse file",
  M: "the rest of a file from another volume",
};
/** The name of the archive itself, from GNU's `--label`. */
const VOLUME_LABEL = "V";

function entryOf({ name, type, size, mode, mtime, linkname, pax }: TarHeader, flag: string): TarEntry {
  if (pax && Object.keys(pax).some((key) => key.startsWith("GNU.sparse."))) flag = "S";
  if (pax?.["GNU.volume.filename"]) flag = "M";
  // With a size in two places, the library and the flags would part ways.
  const isInStep = flag !== DUMPED_FOLDER || pax?.size === undefined;
  if (TYPES[flag] && TYPES[flag] === type && isInStep) {
    const entry: TarEntry = { name, type: TYPES[flag], size, mode, mtime, target: linkname };
    if (flag === DUMPED_FOLDER || pax?.["GNU.dumpdir"] !== undefined) entry.incremental = true;
    return entry;
  }
  const what = REFUSED[flag] ?? "neither a file, a folder nor a link";
  throw new BridgeError("data", `the archive's ${quote(pax?.["GNU.sparse.name"] ?? name)} is ${what}`);
}

function broken(cause: unknown): never {
  if (cause instanceof BridgeError) throw cause;
  const problem = reason(cause).replace("Invalid EOF", "there is more after its end").replace(/\.$/, "");
  throw new BridgeError("data", `broken tar archive: ${problem}`, { cause });
}

async function* contentOf(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  unread: { bytes: number },
): Chunks {
  while (unread.bytes > 0) {
    const { value } = await reader.read().catch(broken);
    if (!value) return broken("it is cut short");
    unread.bytes -= value.length;
    yield value;
  }
}

async function skipRest(reader: ReadableStreamDefaultReader<Uint8Array>): Promise<void> {
  while (true) {
    const { done } = await reader.read();
    if (done) return;
  }
}

/**
 * Reads entries in order; what is left unread of a body is skipped. A volume label is left out. Devices, FIFOs and
 * sparse files are errors. It ends only once `archive` has, so a source that checks itself at its end has done so by then.
 */
export async function* readTar(archive: Body): AsyncGenerator<TarEntry & { body: Chunks }> {
  const { readable, writable } = createTarDecoder({ strict: true });
  const reader = readable.getReader();
  const writer = writable.getWriter();
  const flags = new TypeFlags();
  const feeding = markHandled((async () => {
    try {
      for await (const chunk of chunksOf(archive)) {
        for (let at = 0; at < chunk.length; at += MiB) {
          const piece = chunk.subarray(at, at + MiB);
          flags.push(piece);
          await writer.write(piece);
        }
      }
      await writer.close();
    } catch (error) {
      markHandled(writer.abort(error));
      throw error;
    }
  })());
  try {
    while (true) {
      const next = await reader.read();
      if (next.done) break;
      const { header, body } = next.value;
      const content = body.getReader();
      const unread = { bytes: header.size };
      const flag = flags.take(header.size);
      if (flag !== VOLUME_LABEL) yield { ...entryOf(header, flag), body: contentOf(content, unread) };
      if (unread.bytes > 0) await skipRest(content);
    }
    await feeding;
  } catch (error) {
    broken(error);
  } finally {
    markHandled(reader.cancel());
  }
}

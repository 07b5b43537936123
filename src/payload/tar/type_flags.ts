// The library takes any type that it does not know for a plain file, a GNU sparse one included, whose content
// would then be wrong. So each entry's type is read from the archive's own bytes.
import { MiB } from "../../common/limits.ts";
import { BLOCK, padded, SIZE_FIELD, SIZE_LENGTH, TYPE_FIELD } from "./entry.ts";

/** The most bytes of extended headers before an entry, or of padding after the last. */
const BETWEEN_ENTRIES = 16 * MiB;
/** Pax records, and GNU's long names. */
const EXTENSIONS = "xgLK";
/** A folder in one of GNU's incremental archives. */
export const DUMPED_FOLDER = "D";

/** Follows an archive from header to header, in step with the library. */
export class TypeFlags {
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

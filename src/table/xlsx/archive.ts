// A workbook's zip file, whose XML parts are read as streams, in any order.
import { configure, type FileEntry, Reader, ZipReader } from "@zip.js/zip.js/lib/zip-core-native.js";
import { SaxesParser } from "saxes";
import { LIMITS } from "../../common/limits.ts";
import type { Spool } from "../../os/spool.ts";
import { formatLimit } from "../../common/units.ts";
import { badTable, byLibrary, checkUnpackedSize, libraryError } from "../checks.ts";
import { inTurns } from "../../common/time_slices.ts";

/** An element's attributes, by their names as written. */
export type Attributes = Record<string, string | undefined>;

/** Is told of a part's elements, by their names without a prefix. */
export interface Visitor {
  open(name: string, attributes: Attributes): void;
  text?(text: string): void;
  close?(name: string): void;
  /** Called after each chunk of the part. */
  flush?(): void;
}

/** What is said of a file that cannot be read. */
export const DAMAGED = "the .xlsx workbook or zip file is damaged or cut short";

/** The error for a workbook that is encrypted. */
export function hasPassword(): Error {
  return badTable("it is protected by a password", "Save a copy without one.");
}

class SpoolReader extends Reader<Spool> {
  #file: Spool;

  constructor(file: Spool) {
    super(file);
    this.#file = file;
    this.size = file.size;
  }

  override readUint8Array(start: number, length: number): Promise<Uint8Array<ArrayBuffer>> {
    return Promise.resolve(new Uint8Array(this.#file.slice(start, start + length)));
  }
}

/** The parts of a zip file. Together, those that are read may unpack to `maxSize` bytes. */
export class Archive {
  #parts = new Map<string, FileEntry>();
  #maxSize: number;
  #size = 0;

  private constructor(maxSize: number) {
    this.#maxSize = maxSize;
  }

  /** Reads the list of parts. */
  static async of(file: Spool, maxSize: number): Promise<Archive> {
    // Small chunks, since one may unpack to a thousand times its size.
    configure({ useWebWorkers: false, chunkSize: 16 * 1024 });
    const archive = new Archive(maxSize);
    for await (const entry of inTurns(new ZipReader(new SpoolReader(file)).getEntriesGenerator())) {
      if (entry.encrypted) throw hasPassword();
      if (!entry.directory) archive.#parts.set(entry.filename.replaceAll("\\", "/").toLowerCase(), entry);
    }
    return archive;
  }

  /** True if there is such a part. */
  has(path: string): boolean {
    return this.#parts.has(path.toLowerCase());
  }

  /** Parses a part, and checks its checksum. */
  async read(path: string, visitor: Visitor): Promise<void> {
    const entry = this.#parts.get(path.toLowerCase());
    if (!entry) throw new Error(`${path} is missing`);
    checkUnpackedSize(this.#size + entry.uncompressedSize, this.#maxSize);
    const parser = new SaxesParser();
    const local = (name: string): string => name.slice(name.indexOf(":") + 1);
    let sinceClose = 0;
    parser.on("opentag", ({ name, attributes }) => visitor.open(local(name), attributes));
    parser.on("closetag", ({ name }) => {
      sinceClose = 0;
      visitor.close?.(local(name));
    });
    if (visitor.text) {
      parser.on("text", visitor.text);
      parser.on("cdata", visitor.text);
    }

    const decoder = new TextDecoder("utf-8", { fatal: true });
    let fail: (error: unknown) => void;
    const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>({
      start(controller): void {
        fail = (error) => controller.error(error);
      },
    });
    // Left open by the library, so that a bad checksum cannot come after the end.
    entry.getData(writable, { checkCrc32: true, preventClose: true })
      .then(() => writable.close()).catch((error) => fail(libraryError(DAMAGED, error)));
    for await (const chunk of inTurns(readable)) {
      this.#size += chunk.length;
      checkUnpackedSize(this.#size, this.#maxSize);
      sinceClose += chunk.length;
      if (sinceClose > LIMITS.lineBytes) {
        throw badTable(`a cell is longer than the limit of ${formatLimit(LIMITS.lineBytes)}`);
      }
      parser.write(byLibrary(DAMAGED, () => decoder.decode(chunk, { stream: true })));
      visitor.flush?.();
    }
    parser.write(byLibrary(DAMAGED, () => decoder.decode())).close();
  }
}

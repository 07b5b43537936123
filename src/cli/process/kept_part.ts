// The partial file of `download --continue`, with a note beside it of what it holds.
import { crc32 } from "node:zlib";
import { type Chunks, toBytes } from "../../common/bytes.ts";
import { BridgeError, isKind } from "../../common/errors.ts";
import { readFile, writeAllSync } from "../../os/file_io.ts";
import { parseObject } from "../../common/json.ts";
import type { Reporter } from "../../common/reporter.ts";
import { isNamed, removeQuietly, takeLock } from "../../os/whole_file.ts";
import { writeChunks } from "../../os/write_queue.ts";
import { type Kept, StalePart } from "../../store/resume.ts";

/** What the part holds. It is written after the bytes are, so it never claims more than a killed process wrote. */
interface Note {
  /** Stands for the link. */
  source: string;
  version?: string;
  size: number;
  /** Finds damage to the part even where the store has no checksum to compare. */
  crc: number;
}

/** Opens a file whose name others can foresee, and so may have made a link of. */
function openOwn(path: string): Deno.FsFile {
  try {
    return Deno.openSync(path, { createNew: true, read: true, write: true });
  } catch (error) {
    if (!(error instanceof Deno.errors.AlreadyExists)) throw error;
  }
  const file = Deno.openSync(path, { read: true, write: true });
  const { isFile, nlink } = file.statSync();
  if (isFile && (nlink ?? 1) === 1 && isNamed(file, path)) return file;
  file.close();
  throw new Error(`${path} is not a plain file`);
}

/** The note in a file, or that of an empty part if it is damaged or of another source. */
function readNote(file: Deno.FsFile, source: string): Note {
  const buffer = new Uint8Array(4096);
  const length = file.readSync(buffer) ?? 0;
  const note = parseObject(new TextDecoder().decode(buffer.subarray(0, length)));
  const valid = note?.source === source && Number.isSafeInteger(note.size) && Number(note.size) >= 0;
  return valid ? note as unknown as Note : { source, size: 0, crc: 0 };
}

async function* skipping(chunks: Chunks, count: number): Chunks {
  for await (const chunk of chunks) {
    if (count < chunk.length) yield chunk.subarray(count);
    count = Math.max(0, count - chunk.length);
  }
}

/** A partial file that outlives the process. One process has it at a time. */
export class KeptPart {
  /** Its hidden name. */
  readonly path: string;
  #notePath: string;
  #file: Deno.FsFile;
  #noteFile: Deno.FsFile;
  #note: Note;

  /** Opens or makes `STEM.part`. What it holds counts only if it came from the same `source`. */
  constructor(stem: string, source: string) {
    this.path = `${stem}.part`;
    this.#notePath = `${stem}.note`;
    this.#noteFile = openOwn(this.#notePath);
    if (!takeLock(this.#noteFile) || !isNamed(this.#noteFile, this.#notePath)) {
      throw new Error("another download is writing it");
    }
    this.#file = openOwn(this.path);
    this.#note = readNote(this.#noteFile, source);
  }

  /** Completes the part from `download`, which gives the whole file, and is asked again if the part is stale. */
  async fill(download: (kept: Kept) => Chunks, reporter: Reporter): Promise<void> {
    const startAgain = (why: string): void => {
      reporter.notice(`${why}; starting again`);
      this.#note = { source: this.#note.source, size: 0, crc: 0 };
    };
    if (this.#note.size > 0 && !this.#note.version) {
      startAgain("the store cannot go on from the part that was kept");
    }
    let restarted = false;
    while (true) {
      const fresh = this.#note.size === 0;
      try {
        return await this.#append(download);
      } catch (error) {
        if (error instanceof StalePart && !restarted) {
          restarted = true;
          startAgain(error.message);
          continue;
        }
        if (this.#note.size === 0 || (fresh && isKind(error, "data"))) this.remove();
        else if (error instanceof BridgeError) {
          reporter.notice("the part is kept; the same command goes on from it");
        }
        throw error;
      }
    }
  }

  async #append(download: (kept: Kept) => Chunks): Promise<void> {
    const file = this.#file;
    const note = this.#note;
    const { size, crc, version } = note;
    const kept: Kept = { offset: size, version, read: () => this.#read(size, crc) };
    if (size === 0) this.#noteFile.truncateSync(0);
    if (file.statSync().size < size) throw new StalePart("the part that was kept is damaged");
    file.truncateSync(size);
    file.seekSync(size, Deno.SeekMode.Start);
    const write = async (bytes: Uint8Array): Promise<number> => {
      const count = await file.write(bytes);
      note.version = kept.version;
      note.size += count;
      note.crc = crc32(bytes.subarray(0, count), note.crc);
      this.#noteFile.seekSync(0, Deno.SeekMode.Start);
      // The padding covers the end of a longer note.
      writeAllSync(this.#noteFile, toBytes(JSON.stringify(note) + " ".repeat(10)));
      return count;
    };
    await writeChunks({ write }, skipping(download(kept), size));
    await file.sync();
  }

  async *#read(size: number, expected: number): Chunks {
    let crc = 0;
    for await (const chunk of readFile(await Deno.open(this.path), 0, size)) {
      crc = crc32(chunk, crc);
      yield chunk;
    }
    if (crc !== expected) throw new StalePart("the part that was kept is damaged");
  }

  /** Removes the part, if it still has its hidden name, and the note. */
  remove(): void {
    removeQuietly(this.path);
    removeQuietly(this.#notePath);
  }
}

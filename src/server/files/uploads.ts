// The file server's uploads on disk: files/UPLOAD/upload.json, and files/UPLOAD/FILE beside it.
import { randomInt } from "node:crypto";
import { join } from "node:path";
import { readFile, syncFolder } from "../../os/file_io.ts";
import { writeDataFile } from "../data_folder.ts";
import { type FileFacts, FileMeter, type Reservation, type Storage } from "./storage.ts";

/** A file, with Plik's field names. Only an `uploaded` one has bytes on disk. */
export interface FileRecord {
  /** Unguessable. */
  id: string;
  /** Its name, which the download URL must repeat. */
  fileName: string;
  /** `missing` is reserved and not yet filled. */
  status: "missing" | "uploaded" | "deleted";
  /** Its MD5, in hex. Releases up to 1a0de60 may have stored it empty. */
  fileMd5: string;
  /** Its SHA-256, in hex. Plik has no such field. */
  fileSha256: string;
  /** The media type that it is served with. */
  fileType: string;
  /** Its length. */
  fileSize: number;
  /** The client's own label for a reserved file. */
  reference: string;
  /** RFC 3339. */
  createdAt: string;
}

/** An upload, with Plik's field names. */
export interface UploadRecord {
  /** Unguessable. */
  id: string;
  /** The secret that lets its owner add and delete. */
  uploadToken: string;
  /** The mark of the stream that it was made for, if any. Plik has no such field, and no link's holder is told it. */
  mark?: string;
  /** Seconds that it lasts, or -1 for ever. */
  ttl: number;
  /** Each file may be downloaded once. */
  oneShot: boolean;
  /** Anybody may delete it. */
  removable: boolean;
  /** Free text. */
  comments: string;
  /** RFC 3339. */
  createdAt: string;
  /** RFC 3339, or null for never. */
  expireAt: string | null;
  /** Its files. */
  files: FileRecord[];
}

/** A whole file that is on disk, but belongs to no upload yet. */
export type ReceivedFile = FileFacts & { path: string; room: Reservation };

const ALPHABET = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";
const ID = /^[A-Za-z0-9]{16}$/;
const RECORD = "upload.json";

/** Random letters and digits: 16 of them hold 95 bits. */
export function randomId(length = 16): string {
  return Array.from({ length }, () => ALPHABET[randomInt(ALPHABET.length)]).join("");
}

/** Deletes a file or a folder, unless it has gone already. */
export async function removeIfThere(path: string): Promise<void> {
  await Deno.remove(path, { recursive: true }).catch((error) => {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  });
}

/** The uploads in a data folder. The record decides what exists: bytes that it does not list are left over from a crash. */
export class Uploads {
  readonly storage: Storage;
  /** Resolves once the room that is left is known, which under a limit takes the first sweep. */
  readonly counted: Promise<void>;
  #swept = Promise.withResolvers<void>();
  #files: string;
  #incoming: string;
  #turns = new Map<string, Promise<unknown>>();

  /** Uses the data folder at `path`, and keeps `storage` told of what it holds. */
  constructor(path: string, storage: Storage) {
    this.storage = storage;
    this.counted = storage.limit === Infinity ? Promise.resolve() : this.#swept.promise;
    this.#files = join(path, "files");
    this.#incoming = join(path, "incoming");
  }

  /** Deletes the fragments that a killed server left. Call it before serving. */
  async recover(): Promise<void> {
    for await (const { name } of Deno.readDir(this.#incoming)) {
      await removeIfThere(join(this.#incoming, name));
    }
  }

  async *#ids(): AsyncGenerator<string> {
    for await (const { name } of Deno.readDir(this.#files)) {
      if (ID.test(name)) yield name;
    }
  }

  /** Every upload that has not expired, in no order. */
  async *list(): AsyncGenerator<UploadRecord> {
    for await (const id of this.#ids()) {
      const upload = await this.#read(id).catch((error) => {
        // Nothing can be fetched from an upload whose record is damaged.
        if (!(error instanceof SyntaxError)) throw error;
      });
      if (upload) yield upload;
    }
  }

  /** Deletes expired uploads and stray files, and counts what stays. */
  async sweep(): Promise<void> {
    try {
      // These are left over if their folders were deleted by hand.
      const unseen = new Set(this.storage.ids());
      for await (const id of this.#ids()) {
        unseen.delete(id);
        await this.#tidy(id);
      }
      for (const id of unseen) await this.#tidy(id);
    } finally {
      this.#swept.resolve();
    }
  }

  /** One damaged record must not stop the others from expiring. */
  #tidy(id: string): Promise<void> {
    return this.withUpload(id, (upload) => upload ? this.#removeUnlisted(upload) : this.remove(id))
      .catch(() => {});
  }

  #count({ id, files }: UploadRecord): void {
    const stored = files.filter(({ status }) => status === "uploaded");
    this.storage.setSize(id, stored.reduce((sum, { fileSize }) => sum + fileSize, 0));
  }

  /** Runs `action` on an upload, or on undefined if it is unknown or expired. Actions on one upload take turns. */
  withUpload<T>(id: string, action: (upload: UploadRecord | undefined) => T | Promise<T>): Promise<T> {
    const previous = this.#turns.get(id) ?? Promise.resolve();
    const result = previous.then(() => this.#read(id)).then(action);
    const turn: Promise<void> = result.catch(() => {}).then(() => {
      if (this.#turns.get(id) === turn) this.#turns.delete(id);
    });
    this.#turns.set(id, turn);
    return result;
  }

  async #read(id: string): Promise<UploadRecord | undefined> {
    if (!ID.test(id)) return undefined;
    try {
      const upload: UploadRecord = JSON.parse(await Deno.readTextFile(join(this.#files, id, RECORD)));
      return upload.expireAt !== null && Date.parse(upload.expireAt) <= Date.now() ? undefined : upload;
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) return undefined;
      throw error;
    }
  }

  /** Stores a new upload. */
  create(upload: UploadRecord): Promise<void> {
    return this.withUpload(upload.id, async () => {
      await Deno.mkdir(join(this.#files, upload.id));
      await this.save(upload);
      await syncFolder(this.#files);
    });
  }

  /** Stores an upload's record. Call it within {@link withUpload}. */
  async save(upload: UploadRecord): Promise<void> {
    await writeDataFile(join(this.#files, upload.id, RECORD), JSON.stringify(upload));
  }

  async #removeUnlisted(upload: UploadRecord): Promise<void> {
    const { id, files } = upload;
    const kept = new Set([
      RECORD,
      ...files.filter((file) => file.status === "uploaded").map((file) => file.id),
    ]);
    for await (const { name } of Deno.readDir(join(this.#files, id))) {
      if (!kept.has(name)) await removeIfThere(join(this.#files, id, name));
    }
    this.#count(upload);
  }

  /** A place for a file that is arriving. */
  newIncomingPath(): string {
    return join(this.#incoming, randomId());
  }

  /** Makes a received file the content of one of an upload's files. Call it within {@link withUpload}. */
  async attach(
    upload: UploadRecord,
    file: FileRecord,
    { path, room, ...facts }: ReceivedFile,
  ): Promise<void> {
    await Deno.rename(path, join(this.#files, upload.id, file.id));
    Object.assign(file, facts, { status: "uploaded" });
    room.release();
    this.#count(upload);
    await syncFolder(join(this.#files, upload.id));
    await this.save(upload);
  }

  /** Opens a file for reading. It stays readable even if it is then deleted. */
  open(upload: UploadRecord, file: FileRecord): Promise<Deno.FsFile> {
    return Deno.open(join(this.#files, upload.id, file.id));
  }

  /** Fills in the MD5s that an upload's record was stored without. Call it within {@link withUpload}. */
  async completeRecord(upload: UploadRecord): Promise<void> {
    for (const file of upload.files.filter(({ status, fileMd5 }) => status === "uploaded" && !fileMd5)) {
      const meter = new FileMeter();
      for await (const chunk of readFile(await this.open(upload, file))) meter.add(chunk);
      file.fileMd5 = meter.facts().fileMd5;
      await this.save(upload);
    }
  }

  /** Deletes one file. Call it within {@link withUpload}. */
  async removeFile(upload: UploadRecord, file: FileRecord): Promise<void> {
    file.status = "deleted";
    await this.save(upload);
    await this.#removeUnlisted(upload);
  }

  /** Deletes an upload. Call it within {@link withUpload}. */
  async remove(id: string): Promise<void> {
    await removeIfThere(join(this.#files, id, RECORD));
    await removeIfThere(join(this.#files, id));
    this.storage.setSize(id, 0);
    await syncFolder(this.#files);
  }
}

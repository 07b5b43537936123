// Plik gives each file's MD5, which takes twice as long as its SHA-256, and which natsbridge itself never reads. So a
// client may put it off, until somebody asks for it or the file is about to go.
import { createHash } from "node:crypto";
import { readFile } from "../../os/file_io.ts";
import type { Hasher } from "../../payload/checksum.ts";
import { MD5_LATER } from "../../store/plik/links.ts";
import type { Request } from "./exchange.ts";
import type { FileRecord, UploadRecord, Uploads } from "./uploads.ts";

/** Starts an MD5 of a stream. */
export function newMd5(): Hasher {
  return createHash("md5");
}

/** False if the client has said that it will read no `fileMd5` in the answer. */
export function wantsMd5(request: Request): boolean {
  return !request.header("prefer")?.split(/\s*,\s*/).includes(MD5_LATER);
}

const isDeferred = ({ status, fileMd5 }: FileRecord): boolean => status === "uploaded" && fileMd5 === "";

/** The MD5s that were put off. */
export class DeferredMd5s {
  #uploads: Uploads;
  #running = new Map<string, Promise<void>>();

  constructor(uploads: Uploads) {
    this.#uploads = uploads;
  }

  /** Like {@link Uploads.withUpload}, but `action` gets its turn only when the upload has all its MD5s. */
  async withUpload<T>(id: string, action: (upload: UploadRecord | undefined) => T | Promise<T>): Promise<T> {
    while (true) {
      const done = await this.#uploads.withUpload(
        id,
        async (upload) => upload?.files.some(isDeferred) ? undefined : { result: await action(upload) },
      );
      if (done) return done.result;
      await this.#computeShared(id);
    }
  }

  /** Callers share one reading, during which the upload can be downloaded. */
  #computeShared(id: string): Promise<void> {
    const running = this.#running.get(id) ?? this.#computeNext(id).finally(() => this.#running.delete(id));
    this.#running.set(id, running);
    return running;
  }

  async #computeNext(id: string): Promise<void> {
    const uploads = this.#uploads;
    const next = await uploads.withUpload(id, async (upload) => {
      const file = upload?.files.find(isDeferred);
      return file && { id: file.id, handle: await uploads.open(upload!, file) };
    });
    if (!next) return;
    const md5 = newMd5();
    for await (const chunk of readFile(next.handle)) md5.update(chunk);
    await uploads.withUpload(id, async (upload) => {
      if (!upload) return;
      upload.files.find((file) => file.id === next.id)!.fileMd5 = md5.digest("hex");
      await uploads.save(upload);
    });
  }
}

// Taking a file into an upload: as a form in one request, or as parts.
import { MiB } from "../../common/limits.ts";
import { found, Refusal, type Request } from "./exchange.ts";
import { Staging } from "./staging.ts";
import { writeIncoming } from "./storage.ts";
import {
  fileOf,
  readFilePart,
  readUploadRequest,
  reserveFile,
  storedName,
  type UploadLimits,
} from "./upload_request.ts";
import {
  type FileRecord,
  type ReceivedFile,
  removeIfThere,
  type UploadRecord,
  type Uploads,
} from "./uploads.ts";

/** The most bytes in one part. */
export const MAX_PART_BYTES = 64 * MiB;

function wholeNumber(text: string, what: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new Refusal(400, `the part's ${what} is not a whole number`);
}

/** Takes files into uploads. Its caller has checked that each request comes from the upload's owner. */
export class Receiver {
  #uploads: Uploads;
  #limits: UploadLimits;
  #staging: Staging;
  #forms = 0;

  constructor(uploads: Uploads, limits: UploadLimits) {
    this.#uploads = uploads;
    this.#limits = limits;
    this.#staging = new Staging(uploads);
  }

  /** Throws if no further file would be taken now. */
  checkRoom(): void {
    const { maxUploads } = this.#limits;
    if (this.#forms + this.#staging.arriving < maxUploads) return;
    throw new Refusal(429, `the limit of ${maxUploads} uploads at once is reached`, { "retry-after": "1" });
  }

  #inTurn<T>(id: string, action: (upload: UploadRecord) => T | Promise<T>): Promise<T> {
    const what = "upload (it expired or was deleted during the transfer)";
    return this.#uploads.withUpload(id, (upload) => action(found(upload, what)));
  }

  async #attach(upload: UploadRecord, file: FileRecord, received: ReceivedFile): Promise<FileRecord> {
    if (file.status !== "missing") throw new Refusal(400, "the file has been uploaded already");
    await this.#uploads.attach(upload, file, received);
    return file;
  }

  /** Takes a form's file, as a new one or as the one that was reserved. */
  async takeForm(
    request: Request,
    upload: UploadRecord,
    reserved?: { id: string; name: string },
  ): Promise<FileRecord> {
    this.checkRoom();
    this.#forms++;
    const path = this.#uploads.newIncomingPath();
    const room = this.#uploads.storage.reserve();
    try {
      const part = await readFilePart(request, this.#limits.maxFileSize);
      const name = reserved?.name ?? storedName(part.fileName);
      const facts = await writeIncoming(path, part.chunks, room);
      return await this.#inTurn(upload.id, (current) => {
        const file = reserved ? fileOf(current, reserved.id, name) : reserveFile(current, name);
        return this.#attach(current, file, { path, room, ...facts });
      });
    } finally {
      this.#forms--;
      await removeIfThere(path).finally(room.release);
    }
  }

  /** Takes one part, and gives the id of the file that it went into. */
  async takePart(
    request: Request,
    upload: UploadRecord,
    offset: string,
    length: string,
  ): Promise<string> {
    const start = wholeNumber(offset, "offset");
    const bytes = wholeNumber(length, "length");
    const { maxFileSize } = this.#limits;
    if (bytes === 0 || bytes > MAX_PART_BYTES) {
      throw new Refusal(400, `a part holds from 1 to ${MAX_PART_BYTES} bytes`);
    }
    if (start + bytes > maxFileSize) {
      throw new Refusal(400, `file too big (limit is set to ${maxFileSize} bytes)`);
    }
    const { id, file } = await this.#inTurn(upload.id, () => {
      const staged = this.#staging.find(upload.id);
      if (staged) return staged;
      this.checkRoom();
      return this.#staging.begin(upload);
    });
    await file.write(start, bytes, request.body).finally(() => this.#staging.touch(upload));
    return id;
  }

  /** Makes a file of an upload's parts, if they have the size and the checksum that the request says. */
  async joinParts(request: Request, { id }: UploadRecord): Promise<FileRecord> {
    const { filename, filesize, filesha256 } = await readUploadRequest(request);
    if (typeof filename !== "string" || typeof filesize !== "number" || typeof filesha256 !== "string") {
      throw new Refusal(400, "joining parts takes fileName, fileSize and fileSha256");
    }
    const name = storedName(filename);
    return await this.#inTurn(id, async (upload) => {
      const staged = this.#staging.find(id);
      // The answer to an earlier attempt may have been lost, and a cut attempt at a part may have come since.
      const joined = upload.files.find((file) => file.fileName === name && file.fileSha256 === filesha256);
      if (joined && !staged?.file.isComplete(filesize)) return joined;
      if (!staged && filesize > 0) {
        throw new Refusal(409, "the upload has no parts: the server was restarted, or they were abandoned");
      }
      const { file } = staged ?? this.#staging.begin(upload);
      file.checkComplete(filesize);
      try {
        const facts = await file.finish(filesize);
        if (facts.fileSha256 !== filesha256) throw new Refusal(400, "the parts do not have that fileSha256");
        return await this.#attach(upload, reserveFile(upload, name), {
          path: file.path,
          room: file.room,
          ...facts,
        });
      } finally {
        await this.#staging.drop(id);
      }
    });
  }

  /** Deletes an upload's parts. */
  dropParts(uploadId: string): Promise<void> {
    return this.#staging.drop(uploadId);
  }
}

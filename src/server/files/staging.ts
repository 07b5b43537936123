// The files that are arriving as parts: one at most for each upload. They do not outlive the server.
import { after } from "../../common/wait.ts";
import { Refusal } from "./exchange.ts";
import { StagedFile } from "./staged_file.ts";
import { randomId, removeIfThere, type UploadRecord, type Uploads } from "./uploads.ts";

/** Milliseconds without a part after which a file is abandoned. It is long because a pipe, such as `tar`'s, may pause. */
const ABANDONED_AFTER = 10 * 60_000;
/** Milliseconds after its last part for which a file still counts as arriving. */
const ARRIVING_FOR = 5000;
const MOST_FILES = 4096;

/** A file, and the id by which a client knows that its earlier parts are still there. */
export interface Staged {
  id: string;
  file: StagedFile;
  usedAt: number;
  cancelTimer(): void;
}

export class Staging {
  #uploads: Uploads;
  #staged = new Map<string, Staged>();

  constructor(uploads: Uploads) {
    this.#uploads = uploads;
  }

  /** How many files are arriving now. */
  get arriving(): number {
    const since = performance.now() - ARRIVING_FOR;
    return [...this.#staged.values()].filter(({ file, usedAt }) => file.busy || usedAt > since).length;
  }

  /** An upload's file, if it has one. */
  find(uploadId: string): Staged | undefined {
    return this.#staged.get(uploadId);
  }

  /** Starts an upload's file. Call it in the upload's turn. */
  begin(upload: UploadRecord): Staged {
    if (this.#staged.size >= MOST_FILES) {
      throw new Refusal(429, "too many files are arriving as parts", { "retry-after": "1" });
    }
    const file = new StagedFile(this.#uploads.newIncomingPath(), this.#uploads.storage.reserve());
    const staged = { id: randomId(), file, usedAt: 0, cancelTimer(): void {} };
    this.#staged.set(upload.id, staged);
    this.touch(upload);
    return staged;
  }

  /** Puts off the removal of an upload's file, but not beyond the upload's own end. */
  touch(upload: UploadRecord): void {
    const staged = this.find(upload.id);
    if (!staged) return;
    const left = upload.expireAt === null ? Infinity : Date.parse(upload.expireAt) - Date.now();
    staged.usedAt = performance.now();
    staged.cancelTimer();
    staged.cancelTimer = after(Math.min(left, ABANDONED_AFTER), () => {
      if (staged.file.busy && left > ABANDONED_AFTER) this.touch(upload);
      // What cannot be deleted now goes at the next start.
      else this.drop(upload.id).catch(() => {});
    });
  }

  /** Forgets an upload's file, and deletes it unless it has been moved. */
  async drop(uploadId: string): Promise<void> {
    const staged = this.find(uploadId);
    if (!staged) return;
    this.#staged.delete(uploadId);
    staged.cancelTimer();
    await staged.file.close();
    await removeIfThere(staged.file.path).finally(staged.file.room.release);
  }
}

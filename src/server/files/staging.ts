// The files that are arriving as parts: one at most for each upload. They do not outlive the server.
import type { Chunks } from "../../common/bytes.ts";
import { TimeSlices } from "../../common/time_slices.ts";
import { after, untilAborted } from "../../common/wait.ts";
import { collectingGarbage } from "../../os/garbage.ts";
import { readInto } from "../../os/spool.ts";
import { writeChunks } from "../../os/write_queue.ts";
import { Refusal } from "./exchange.ts";
import { BackgroundSync, type FileFacts, FileMeter, type Reservation } from "./storage.ts";
import { randomId, removeIfThere, type UploadRecord, type Uploads } from "./uploads.ts";

/** The most parts that are being written, and the most that wait behind a gap. */
const MOST_WRITING = 64;
const MOST_WAITING = 4096;

/** A part that is being written. */
interface Writing {
  end: number;
  cancel: AbortController;
  /** Resolves when it no longer writes. */
  over: Promise<void>;
}

/** Exactly `length` bytes, or a refusal. */
async function* exactly(length: number, body: Chunks, signal: AbortSignal): Chunks {
  let left = length;
  for await (const chunk of untilAborted(body, signal)) {
    left -= chunk.length;
    if (left < 0) throw new Refusal(400, `the part is longer than the ${length} bytes that it says`);
    yield chunk;
  }
  if (left > 0) throw new Refusal(400, `the part is shorter than the ${length} bytes that it says`);
}

/** A file that arrives as parts, in any order, and is hashed as its gaps close. */
class StagedFile {
  readonly path: string;
  readonly room: Reservation;
  /** The bytes from the start that have all arrived. */
  #whole = 0;
  /** The end of each part that has arrived beyond those, by its start. */
  #waiting = new Map<number, number>();
  #writing = new Map<number, Writing>();
  #buffer = new Uint8Array(64 * 1024);
  #hashing = Promise.resolve();
  #meter = new FileMeter();
  #sync: BackgroundSync;
  #closed = false;

  /** Makes the empty file. */
  constructor(path: string, room: Reservation) {
    Deno.openSync(path, { createNew: true, write: true, mode: 0o600 }).close();
    this.path = path;
    this.room = room;
    this.#sync = new BackgroundSync(path);
  }

  /** True while a part is being written. */
  get busy(): boolean {
    return this.#writing.size > 0;
  }

  /** Stores a part. One that has arrived before is left as it is. */
  async write(start: number, length: number, body: Chunks): Promise<void> {
    const end = start + length;
    // Its sender has given up on one attempt, whose connection still looks open here. That is nearly always the
    // earlier one, but attempts can overtake each other, so the one that gives way is told to try again.
    while (this.#writing.get(start)?.end === end) {
      const earlier = this.#writing.get(start)!;
      earlier.cancel.abort(new Refusal(429, "the part is arriving twice at once", { "retry-after": "1" }));
      await earlier.over;
    }
    if (this.#closed) throw new Refusal(404, "the upload takes no more parts");
    if (end > this.#whole && this.#waiting.get(start) !== end) await this.#writeNew(start, end, body);
    await this.#hashWhole();
  }

  async #writeNew(start: number, end: number, body: Chunks): Promise<void> {
    this.#checkPlace(start, end);
    this.room.extendTo(end);
    const cancel = new AbortController();
    const over = Promise.withResolvers<void>();
    this.#writing.set(start, { end, cancel, over: over.promise });
    try {
      using file = await Deno.open(this.path, { write: true });
      await file.seek(start, Deno.SeekMode.Start);
      const chunks = collectingGarbage(exactly(end - start, body, cancel.signal));
      await writeChunks(this.room.guard(file, start), chunks);
      this.#arrived(start, end);
    } finally {
      this.#writing.delete(start);
      over.resolve();
    }
  }

  #checkPlace(start: number, end: number): void {
    const writing = [...this.#writing].map(([from, part]) => [from, part.end]);
    const taken = [[0, this.#whole], ...this.#waiting, ...writing];
    if (taken.some(([from, to]) => from < end && start < to)) {
      throw new Refusal(409, "the part overlaps another");
    }
    if (this.#writing.size >= MOST_WRITING || (this.#waiting.size >= MOST_WAITING && start > this.#whole)) {
      throw new Refusal(429, "too many parts at once, or out of order", { "retry-after": "1" });
    }
  }

  #arrived(start: number, end: number): void {
    this.#waiting.set(start, end);
    while (this.#waiting.has(this.#whole)) {
      const next = this.#waiting.get(this.#whole)!;
      this.#waiting.delete(this.#whole);
      this.#whole = next;
    }
  }

  /** A part is answered only after this, so that the hash and the disk keep up with the sender. */
  #hashWhole(): Promise<void> {
    this.#hashing = this.#hashing.then(async () => {
      if (this.#meter.size === this.#whole) return;
      using file = await Deno.open(this.path);
      const time = new TimeSlices();
      while (this.#meter.size < this.#whole) {
        // The bytes have just been written, so reading them does not wait for the disk.
        const chunk = this.#buffer.subarray(0, this.#whole - this.#meter.size);
        readInto(chunk, file, this.#meter.size);
        this.#meter.add(chunk);
        if (time.due) await time.rest();
      }
      await this.#sync.reached(this.#meter.size);
    });
    return this.#hashing;
  }

  /** True if exactly `size` bytes have arrived. */
  isComplete(size: number): boolean {
    return this.#whole === size && this.#waiting.size === 0;
  }

  /** Throws unless it is complete. */
  checkComplete(size: number): void {
    if (this.isComplete(size)) return;
    throw new Refusal(409, `the parts do not make ${size} bytes: only the first ${this.#whole} have no gap`);
  }

  /** Takes no more parts, and waits until none is being written. */
  async close(): Promise<void> {
    this.#closed = true;
    const writing = [...this.#writing.values()];
    for (const { cancel } of writing) cancel.abort(new Refusal(404, "the upload takes no more parts"));
    await Promise.all(writing.map(({ over }) => over));
  }

  /** Closes it, syncs it, and gives what was measured. */
  async finish(size: number): Promise<FileFacts> {
    await this.close();
    this.checkComplete(size);
    // A part that broke off may have left bytes beyond the end.
    await Deno.truncate(this.path, size);
    await this.#hashWhole();
    await this.#sync.finish();
    return this.#meter.facts();
  }
}

/** Milliseconds without a part after which a file is abandoned. It is long because a pipe, such as `tar`'s, may pause. */
const ABANDONED_AFTER = 10 * 60_000;
/** Milliseconds after its last part for which a file still counts as arriving. */
const ARRIVING_FOR = 5000;
const MOST_FILES = 4096;

/** A file, and the id by which a client knows that its earlier parts are still there. */
interface Staged {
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

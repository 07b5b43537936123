// Resuming as a wrapper, so that a store only has to say which of its failures may pass.
import { cutTo } from "./range.ts";
import { StalePart } from "./resume.ts";
import { Retries } from "./retry.ts";
import type { Downloader, GuardedLink, Opened, Range } from "./store.ts";

/** A long download may meet many faults, so one that follows this many bytes starts the count of retries again. */
const PROGRESS_BYTES = 1_000_000;

/** Opens a link again when it fails, and goes on from where its bytes broke off. */
export function resumingDownloads(store: Downloader): Downloader {
  return { open: (link, range) => new ResumingDownload(store, link, range).open() };
}

/** One range of one link, over as many attempts as it takes. */
class ResumingDownload {
  #store: Downloader;
  #link: GuardedLink;
  #range: Range;
  /** The position of the next byte to give. */
  #position: number;
  #retries: Retries;

  constructor(store: Downloader, link: GuardedLink, range: Range) {
    this.#store = store;
    this.#link = link;
    this.#range = range;
    this.#position = range.start;
    this.#retries = new Retries(link.transfer);
  }

  async open(): Promise<Opened> {
    const first = await this.#openRange(this.#range);
    const whole = { ...first };
    whole.body = this.#read(first, whole);
    return whole;
  }

  async #openRange(range: Range): Promise<Opened> {
    while (true) {
      try {
        return await this.#store.open(this.#link, range);
      } catch (error) {
        await this.#retries.wait(error, !range.optional);
      }
    }
  }

  async *#read(first: Opened, whole: Opened): AsyncGenerator<Uint8Array> {
    let attempt = first;
    let body = first.body;
    while (true) {
      const before = this.#position;
      try {
        for await (const chunk of body) {
          this.#position += chunk.length;
          yield chunk;
        }
        return;
      } catch (error) {
        if (this.#position === this.#range.end) return;
        if (attempt.seekable && this.#position - before >= PROGRESS_BYTES) {
          this.#retries = new Retries(this.#link.transfer);
        }
        await this.#retries.wait(error);
      }
      // A server without ranges, such as Plik, starts again from the top.
      const start = attempt.seekable ? this.#position : 0;
      const { end, optional } = this.#range;
      // Once a request for all the rest is being read, the download depends on it.
      const again = { start, movedTo: undefined, optional: optional && end !== undefined };
      attempt = await this.#openRange({ ...this.#range, ...again });
      whole.close = attempt.close;
      if (this.#position === this.#range.start) whole.version = attempt.version;
      else this.#checkUnchanged(attempt, whole);
      body = cutTo({ ...this.#range, start: this.#position }, attempt.body, start);
    }
  }

  #checkUnchanged(attempt: Opened, whole: Opened): void {
    // A checksum is the better test, since mirrors may give the same bytes different versions.
    if (this.#link.checksum || whole.checksum) return;
    if (!attempt.version || !whole.version || attempt.version === whole.version) return;
    attempt.close();
    throw new StalePart();
  }
}

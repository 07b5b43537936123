import { type Reporter, sharedProgress } from "../../common/reporter.ts";
import { plural } from "../../common/units.ts";
import { Condition } from "../../common/wait.ts";

/** What one upload of a message is given. */
export interface UploadContext {
  /** Shows its progress, as a part of the message's. */
  reporter: Reporter;
  /** Aborts when another upload of the message has failed. */
  signal: AbortSignal;
}

/** The uploads of one message, which run side by side and fail together. */
export class MessageUploads {
  #limit: number;
  #running = 0;
  #finished = new Condition();
  #failed = new AbortController();
  #progress: ReturnType<typeof sharedProgress>;

  /** `sizes` are those of the payloads that are expected to be uploaded, by their places. */
  constructor(limit: number, reporter: Reporter, sizes: Map<number, number | undefined>) {
    this.#limit = limit;
    this.#progress = sharedProgress(reporter, `↑ ${plural(sizes.size, "payload")}`, sizes);
  }

  /** Aborts with the first failure. */
  get signal(): AbortSignal {
    return this.#failed.signal;
  }

  /** Starts the upload of the payload at `index`, and waits until another may be started. */
  async start(index: number, upload: (context: UploadContext) => Promise<void>): Promise<void> {
    this.#running++;
    upload({ reporter: this.#progress.reporterFor(index), signal: this.signal })
      .catch((error) => this.#failed.abort(error))
      .finally(() => {
        this.#running--;
        this.#finished.notify();
      });
    await this.#finished.until(() => this.#running < this.#limit);
    this.signal.throwIfAborted();
  }

  /** Waits for those that run, and throws the first failure. */
  async finish(): Promise<void> {
    await this.#finished.until(() => this.#running === 0);
    this.signal.throwIfAborted();
  }

  /** Ends those that still run, and waits until they have cleaned up. */
  async close(): Promise<void> {
    this.#failed.abort();
    await this.#finished.until(() => this.#running === 0);
    this.#progress.end();
  }
}

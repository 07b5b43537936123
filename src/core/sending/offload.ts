// Uploading payloads to a store: one, or those of a message side by side.
import { BridgeError } from "../../common/errors.ts";
import { type Reporter, sharedProgress, withProgress } from "../../common/reporter.ts";
import { Condition, untilAborted } from "../../common/wait.ts";
import { collectingGarbage } from "../../os/garbage.ts";
import { type Facts, inspectChunks } from "../../payload/inspect.ts";
import { type Payload, rewindable, streamOf } from "../../payload/source.ts";
import type { Content, Keeping, Upload } from "../../store/store.ts";
import { plural } from "../../common/units.ts";

/** A store, which may care to know what exchange an upload is for. */
export interface Uploader {
  upload(content: Content, keeping?: Keeping, correlationId?: string): Promise<Upload>;
}

/** A payload that is now in a store. */
export interface Offloaded {
  /** Its type, size and checksum. */
  facts: Facts;
  /** Its link. */
  upload: Upload;
}

/** What goes with one upload. */
export interface Offloading {
  /** Shows its progress. */
  reporter: Reporter;
  correlationId?: string;
  /** What the stream that keeps its message asks. Default: there is none. */
  keeping?: Keeping;
  /** Ends the reading of the payload, and so the upload. */
  signal?: AbortSignal;
}

/** Uploads a payload, checking and hashing it on the way. */
export async function offload(
  payload: Payload,
  store: Uploader,
  { reporter, correlationId, keeping, signal }: Offloading,
): Promise<Offloaded> {
  const given = streamOf(payload.source);
  const stream = given.repeatable ? given : rewindable(given.open(), given.size);
  let facts: Facts | undefined;
  const measured = (): Facts => {
    if (!facts) throw new BridgeError("store", "the store answered before it had the whole payload");
    return facts;
  };
  const upload = await store.upload(
    {
      name: payload.dataname,
      size: stream.size,
      get repeatable(): boolean {
        return stream.repeatable;
      },
      open(): AsyncIterable<Uint8Array> {
        facts = undefined;
        const chunks = inspectChunks(
          payload,
          collectingGarbage(untilAborted(stream.open(), signal)),
          (found) => {
            facts = found;
          },
        );
        return withProgress(chunks, reporter, `↑ ${payload.dataname}`, stream);
      },
      measured,
    },
    keeping,
    correlationId,
  );
  return { facts: measured(), upload };
}

/** Deletes uploads that no message will name. Any that cannot be deleted are left to expire, or to be pruned. */
export async function removeUploads(uploads: readonly Upload[]): Promise<void> {
  await Promise.allSettled(uploads.map((upload) => upload.remove()));
}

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

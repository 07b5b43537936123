import { isKind } from "../common/errors.ts";
import { onAbort } from "../common/wait.ts";
import type { Link, Stores } from "../store/stores.ts";

/** One link's download before its turn. Its bytes, and any error, wait in memory until that turn comes. */
export class Prefetch {
  readonly link: Link;
  /** True once it has been read or dropped. */
  over = false;
  /** True once it has been told to start. */
  started = false;
  #stores: Stores;
  #cancel = new AbortController();
  #chunks: Uint8Array[] = [];
  #download: Promise<void> | undefined;
  #failure: unknown;
  #claimed = false;
  #released: (() => void) | undefined;

  /** `link` must state its size, since a download ends where that is exceeded. */
  constructor(link: Link, stores: Stores) {
    this.link = link;
    this.#stores = stores;
  }

  /**
   * Downloads the link, unless it may be a one-shot. The promise resolves when the connection is free again, and
   * `released` is called when the bytes are freed too.
   */
  async start(signal: AbortSignal | undefined, released: () => void): Promise<void> {
    this.started = true;
    const unlink = onAbort(signal, () => this.#cancel.abort(signal!.reason));
    this.#released = () => {
      unlink();
      released();
    };
    const link = { ...this.link, background: this.#cancel.signal };
    if (!await this.#stores.isReusable(link).catch(() => false) || this.over) return;
    this.#download = this.#gather(link);
    await this.#download;
  }

  async #gather(link: Link): Promise<void> {
    try {
      for await (const chunk of this.#stores.download(link)) {
        if (this.over) return;
        // A copy, since a small chunk may be a view of a large buffer.
        this.#chunks.push(new Uint8Array(chunk));
      }
    } catch (error) {
      this.#failure = error;
      // The store may be well again by the link's turn.
      if (!this.#claimed && !isKind(error, "data")) this.drop();
    }
  }

  /** What a download would give, or undefined if none has begun, and the reader must make its own. */
  claim(): AsyncIterable<Uint8Array> | undefined {
    if (!this.#download) this.drop();
    if (this.over) return undefined;
    this.#claimed = true;
    return this.#read();
  }

  async *#read(): AsyncGenerator<Uint8Array> {
    try {
      await this.#download;
      yield* this.#chunks;
      if (this.#failure) throw this.#failure;
    } finally {
      this.drop();
    }
  }

  /** Ends the download, and frees its bytes. */
  drop(): void {
    if (this.over) return;
    this.over = true;
    this.#chunks = [];
    this.#cancel.abort();
    this.#released?.();
  }
}

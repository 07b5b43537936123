import { Condition } from "./wait.ts";

/**
 * A bounded queue between a producer and one consumer.
 *
 * Items come out in order. Once it is closed it takes no more, and the consumer still gets those that wait, and
 * then the end or the error. A consumer that leaves its loop cancels it, which drops them and releases the producer.
 */
export class Channel<T> implements AsyncIterable<T> {
  #capacity: number;
  #sizeOf: (item: T) => number;
  #items: T[] = [];
  #size = 0;
  #closed = false;
  #failure: { error: unknown } | undefined;
  #changed = new Condition();

  /** It is full from `capacity` on, by the measure of `sizeOf`. An item of any size fits one that is not full. */
  constructor(capacity: number, sizeOf: (item: T) => number = () => 1) {
    this.#capacity = capacity;
    this.#sizeOf = sizeOf;
  }

  /** How many items wait. */
  get length(): number {
    return this.#items.length;
  }

  /** True while {@link send} would wait. */
  get full(): boolean {
    return this.#size >= this.#capacity;
  }

  /** True once it takes no more. */
  get closed(): boolean {
    return this.#closed;
  }

  /** Adds an item at once, for a producer that cannot wait. Gives false if it is full or closed. */
  trySend(item: T): boolean {
    if (this.#closed || this.full) return false;
    this.#items.push(item);
    this.#size += this.#sizeOf(item);
    this.#changed.notify();
    return true;
  }

  /** Adds an item when there is room. Gives false if it is closed first. */
  async send(item: T): Promise<boolean> {
    while (this.full && !this.#closed) await this.#changed.wait(Infinity);
    return this.trySend(item);
  }

  /** Waits until it is not full, or is closed. */
  room(): Promise<unknown> {
    return this.#changed.until(() => !this.full || this.#closed);
  }

  /** Ends it. Only the first of `close`, `fail` and `cancel` decides how. */
  close(): void {
    this.#closed = true;
    this.#changed.notify();
  }

  /** Ends it with an error, which the consumer gets in its turn. */
  fail(error: unknown): void {
    if (!this.#closed) this.#failure = { error };
    this.close();
  }

  /** Ends it, and drops what waits. */
  cancel(): void {
    this.#take(Infinity);
    this.close();
  }

  /**
   * Takes up to `most` of the items that wait. If there are none, it waits for some for up to `ms`, or until `signal`
   * aborts, and may then give none. Gives undefined at the end.
   */
  async receive(
    { most = Infinity, ms = Infinity, signal }: { most?: number; ms?: number; signal?: AbortSignal } = {},
  ): Promise<T[] | undefined> {
    await this.#changed.until(() => this.#items.length > 0 || this.#closed, ms, signal);
    if (this.#items.length > 0 || !this.#closed) return this.#take(most);
    if (this.#failure) throw this.#failure.error;
    return undefined;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<T> {
    try {
      while (true) {
        const items = await this.receive({ most: 1 });
        if (!items) return;
        yield* items;
      }
    } finally {
      this.cancel();
    }
  }

  #take(most: number): T[] {
    const items = this.#items.splice(0, most);
    for (const item of items) this.#size -= this.#sizeOf(item);
    this.#changed.notify();
    return items;
  }
}

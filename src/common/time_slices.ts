// Work on bytes in memory, or by blocking calls, never waits. Timers, sockets and signals need a turn all the same.
import { pause } from "./wait.ts";

/** Milliseconds of work between two turns of the event loop. */
const SLICE = 40;

/** Paces a loop. */
export class TimeSlices {
  #since = Date.now();

  /** `signal` ends the work. */
  constructor(private readonly signal?: AbortSignal) {}

  /** True when it is time to {@link rest}. */
  get due(): boolean {
    return Math.abs(Date.now() - this.#since) >= SLICE;
  }

  /** Lets everything else run, and throws if the work is to end. */
  async rest(): Promise<void> {
    await pause(0);
    this.signal?.throwIfAborted();
    this.#since = Date.now();
  }
}

/** Passes items through, with a rest whenever one is due. */
export async function* inTurns<T>(items: AsyncIterable<T> | Iterable<T>): AsyncGenerator<T> {
  const time = new TimeSlices();
  for await (const item of items) {
    yield item;
    if (time.due) await time.rest();
  }
}

import { MiB } from "../common/limits.ts";

/** Bytes between collections. It is more than a transfer has in flight, so that no buffer lives through two. */
const INTERVAL = 12 * MiB;

let moved = 0;

/**
 * Passes items through, and now and then frees the buffers of those that have gone by, where V8 runs with --expose-gc.
 * V8 itself collects when small objects fill its young generation, which a transfer does too seldom: memory then creeps.
 */
export async function* collectingGarbage<T extends { length: number }>(
  items: AsyncIterable<T>,
  sizeOf: (item: T) => number = (item) => item.length,
): AsyncGenerator<T> {
  const { gc } = globalThis as { gc?: (options: object) => void };
  for await (const item of items) {
    moved += sizeOf(item);
    if (moved >= INTERVAL) {
      moved = 0;
      gc?.({ type: "minor" });
    }
    yield item;
  }
}

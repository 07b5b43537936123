import { MiB } from "../common/limits.ts";

/**
 * Bytes between collections. A minor one frees only young buffers, so its interval is more than a transfer has in flight,
 * and no buffer lives through two. A major one also frees those that were kept for long, and takes far longer.
 */
const INTERVALS = { minor: 12 * MiB, major: 10 * MiB };

const moved = { minor: 0, major: 0 };

/**
 * Passes items through, and now and then frees the buffers of those that have gone by, where V8 runs with --expose-gc.
 * V8 itself collects when small objects fill its young generation, which a transfer does too seldom: memory then creeps.
 */
export async function* collectingGarbage<T extends { length: number }>(
  items: AsyncIterable<T>,
  { sizeOf = (item) => item.length, type = "minor" }: { sizeOf?(item: T): number; type?: "minor" | "major" } =
    {},
): AsyncGenerator<T> {
  const { gc } = globalThis as { gc?: (options: object) => void };
  for await (const item of items) {
    moved[type] += sizeOf(item);
    if (moved[type] >= INTERVALS[type]) {
      moved[type] = 0;
      gc?.({ type });
    }
    yield item;
  }
}

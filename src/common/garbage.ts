import { MiB } from "./limits.ts";

/** Bytes between collections. It is more than a transfer has in flight, so that no buffer lives through two. */
const INTERVAL = 12 * MiB;
let moved = 0;

/**
 * Notes bytes that a transfer has moved, and now and then frees their buffers, where V8 runs with --expose-gc. V8
 * itself collects when small objects fill its young generation, which a transfer does too seldom: memory then creeps.
 */
export function noteMoved(bytes: number): void {
  if ((moved += bytes) < INTERVAL) return;
  moved = 0;
  (globalThis as { gc?: (options: object) => void }).gc?.({ type: "minor" });
}

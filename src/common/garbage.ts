import { MiB } from "./limits.ts";

/** Bytes between collections. It is more than a transfer has in flight, so that no buffer lives through two. */
const INTERVAL = 12 * MiB;
/** Native objects between full collections. Each holds a few hundred bytes. */
const NATIVE_INTERVAL = 100_000;
let [moved, native] = [0, 0];

function collect(type: "minor" | "major"): void {
  (globalThis as { gc?: (options: object) => void }).gc?.({ type });
}

/**
 * Notes bytes that a transfer has moved, and now and then frees their buffers, where V8 runs with --expose-gc. V8
 * itself collects when small objects fill its young generation, which a transfer does too seldom: memory then creeps.
 */
export function noteMoved(bytes: number): void {
  if ((moved += bytes) < INTERVAL) return;
  moved = 0;
  collect("minor");
}

/** The same for an object, such as a hash, whose memory V8 does not count, and frees only in a full collection. */
export function noteNativeObject(): void {
  if (++native % NATIVE_INTERVAL === 0) collect("major");
}

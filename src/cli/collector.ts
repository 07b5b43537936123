// V8 frees buffers that outlived its young generation only once 64 MB of them have piled up, so a long transfer
// would peak far higher than a short one. Collecting sooner keeps memory flat. It needs V8's --expose-gc.
import { MiB } from "../common/limits.ts";

/** Milliseconds between looks, at the least. */
const INTERVAL = 200;
/** Bytes of buffers gained that are worth a collection. */
const GROWTH = 12 * MiB;
/** Collecting takes at most one part in this many of the time. */
const TIME_SHARE = 40;

/** Collects garbage whenever buffers have piled up, for as long as the process runs. */
export function keepMemoryFlat(): void {
  const { gc } = globalThis as { gc?: () => void };
  if (!gc) return;
  let least = 0;
  // Not `setTimeout`, whose first use would slow every start.
  const lookAfter = (ms: number): void => AbortSignal.timeout(Math.ceil(ms)).addEventListener("abort", look);
  const look = (): void => {
    const start = performance.now();
    const { external } = Deno.memoryUsage();
    least = Math.min(least, external);
    if (external - least > GROWTH) {
      gc();
      least = Deno.memoryUsage().external;
    }
    lookAfter(Math.max(INTERVAL, TIME_SHARE * (performance.now() - start)));
  };
  lookAfter(INTERVAL);
}

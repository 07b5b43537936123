import { MiB } from "../common/limits.ts";
import { systemLibrary } from "./system_library.ts";

/** Bytes between collections. It is more than a transfer has in flight, so that no buffer lives through two. */
const INTERVAL = 12 * MiB;
/** Native objects between full collections. Each holds a few hundred bytes. */
const NATIVE_INTERVAL = 100_000;
let [moved, native] = [0, 0];

/** glibc's settings: the free bytes that a heap keeps, and the size from which a buffer has a mapping of its own. */
const [M_TRIM_THRESHOLD, M_MMAP_THRESHOLD] = [-1, -3];
const KEPT_BYTES = 32 * MiB;
let keeping = false;

/** Left alone, glibc gives back what each collection frees, and the next buffers take a page fault every 4 kB. */
function keepFreedMemory(): void {
  keeping = true;
  const libc = systemLibrary("libc.so.6", { mallopt: { parameters: ["i32", "i32"], result: "i32" } });
  for (const setting of [M_TRIM_THRESHOLD, M_MMAP_THRESHOLD]) libc?.mallopt(setting, KEPT_BYTES);
}

function collect(type: "minor" | "major"): void {
  const { gc } = globalThis as { gc?: (options: object) => void };
  if (gc && !keeping) keepFreedMemory();
  gc?.({ type });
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

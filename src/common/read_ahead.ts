import type { Chunks } from "./bytes.ts";
import { later, Wakeup } from "./wait.ts";

/**
 * Passes chunks through, asking for more for as long as fewer than `most` bytes wait, so that a producer on another
 * thread keeps working while the reader does. An error comes in its turn, after the chunks before it.
 */
export async function* readAhead(chunks: Chunks, most: number): AsyncGenerator<Uint8Array> {
  const waiting: Uint8Array[] = [];
  const changed = new Wakeup();
  let [size, ended, wanted] = [0, false, true];
  const produce = async (): Promise<void> => {
    for await (const chunk of chunks) {
      waiting.push(chunk);
      size += chunk.length;
      changed.notify();
      while (wanted && size >= most) await changed.wait(Infinity);
      if (!wanted) return;
    }
  };
  const producing = later(produce().finally(() => (ended = true, changed.notify())));
  try {
    while (waiting.length > 0 || !ended) {
      if (waiting.length === 0) await changed.wait(Infinity);
      else {
        size -= waiting[0].length;
        changed.notify();
        yield waiting.shift()!;
      }
    }
    await producing;
  } finally {
    wanted = false;
    changed.notify();
    await producing.catch(() => {});
  }
}

import type { Chunks } from "./bytes.ts";
import { Channel } from "./channel.ts";

/**
 * Passes chunks through, asking for more for as long as fewer than `most` bytes wait, so that a producer on another
 * thread keeps working while the reader does. An error comes in its turn, after the chunks before it.
 */
export async function* readAhead(chunks: Chunks, most: number): AsyncGenerator<Uint8Array> {
  const waiting = new Channel<Uint8Array>(most, (chunk) => chunk.length);
  const produce = async (): Promise<void> => {
    for await (const chunk of chunks) {
      await waiting.send(chunk);
      await waiting.room();
      if (waiting.closed) return;
    }
  };
  const producing = produce().then(() => waiting.close(), (error) => waiting.fail(error));
  try {
    yield* waiting;
  } finally {
    await producing;
  }
}

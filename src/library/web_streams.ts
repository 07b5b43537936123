// Not every browser has `ReadableStream.from`, or iterates a stream.
import { type Body, type Chunks, chunksOf, ownBytes, toBytes } from "../common/bytes.ts";
import { usage } from "../common/errors.ts";
import { rethrow } from "./errors.ts";

/** Reads a caller's stream, and cancels it if it is not read to its end. */
export async function* fromWebStream(stream: ReadableStream<unknown>): Chunks {
  const reader = stream.getReader();
  try {
    while (true) {
      const next = await reader.read();
      if (next.done) return;
      if (next.value instanceof Uint8Array) yield next.value;
      else if (typeof next.value === "string") yield toBytes(next.value);
      else throw usage("a stream must hold bytes or strings");
    }
  } finally {
    await reader.cancel().catch(() => {});
    reader.releaseLock();
  }
}

/** A stream for a caller, which reads nothing ahead. */
export function toWebStream(body: Body): ReadableStream<Uint8Array> {
  const chunks = chunksOf(body);
  return new ReadableStream({
    async pull(controller): Promise<void> {
      const next = await chunks.next().catch(rethrow);
      if (next.done) controller.close();
      else controller.enqueue(ownBytes(next.value));
    },
    cancel: async () => void await chunks.return(undefined),
  }, { highWaterMark: 0 });
}

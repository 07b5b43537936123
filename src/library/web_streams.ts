// Not every browser has `ReadableStream.from`, or iterates a stream.
import { type Body, type Chunks, chunksOf, ownBytes, toBytes } from "../common/bytes.ts";
import { usage } from "../common/errors.ts";
import { rethrow } from "./errors.ts";

function chunkOf(value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  if (typeof value === "string") return toBytes(value);
  throw usage("a stream must hold bytes or strings");
}

/** Reads a caller's async iterable, such as one of Node's streams. */
export function fromIterable(iterable: AsyncIterable<unknown>): Chunks {
  // One of Node's streams that fails before it is read would end the program. Reading it throws that error too.
  (iterable as { on?(event: string, listener: () => void): void }).on?.("error", () => {});
  return (async function* (): Chunks {
    // A generator may fill the same buffer again.
    for await (const value of iterable) yield new Uint8Array(chunkOf(value));
  })();
}

/** Reads a caller's stream, and cancels it if it is not read to its end. */
export async function* fromWebStream(stream: ReadableStream<unknown>): Chunks {
  const reader = stream.getReader();
  try {
    while (true) {
      const next = await reader.read();
      if (next.done) return;
      yield chunkOf(next.value);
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

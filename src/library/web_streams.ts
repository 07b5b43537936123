// A caller's streams as chunks, and back.
import { type Body, type Chunks, chunksOf, ownBytes, toBytes } from "../common/bytes.ts";
import { usage } from "../common/errors.ts";
import { valuesOf, webStreamOf } from "../common/shims.ts";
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
  for await (const value of valuesOf(stream)) yield chunkOf(value);
}

async function* forCaller(body: Body): Chunks {
  try {
    for await (const chunk of chunksOf(body)) yield ownBytes(chunk);
  } catch (error) {
    rethrow(error);
  }
}

/** A stream for a caller, which reads nothing ahead. */
export function toWebStream(body: Body): ReadableStream<Uint8Array> {
  return webStreamOf(forCaller(body));
}

// Built-ins that Deno has, and that Node 20 or a browser may lack. Nothing is added to the globals, which
// belong to the program that uses the library.
import type { Chunks } from "./bytes.ts";

/** Bytes that are turned into characters at once, since a call takes only so many arguments. */
const ARGUMENTS = 8192;

/** `Uint8Array.prototype.toBase64`, which Node has from version 25. */
export function toBase64(bytes: Uint8Array): string {
  if (bytes.toBase64) return bytes.toBase64();
  let characters = "";
  for (let at = 0; at < bytes.length; at += ARGUMENTS) {
    characters += Reflect.apply(String.fromCharCode, undefined, bytes.subarray(at, at + ARGUMENTS));
  }
  return btoa(characters);
}

/** `Uint8Array.fromBase64`, which Node has from version 25. It throws for text that is not Base64. */
export function decodeBase64(text: string): Uint8Array {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(text);
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = characters.charCodeAt(at);
  return bytes;
}

/** Iterates a stream, which not every browser can. It is cancelled if it is not read to its end. */
export async function* valuesOf<T>(stream: ReadableStream<T>): AsyncGenerator<T> {
  const reader = stream.getReader();
  try {
    while (true) {
      const next = await reader.read();
      if (next.done) return;
      yield next.value;
    }
  } finally {
    await reader.cancel().catch(() => {});
    reader.releaseLock();
  }
}

/** `ReadableStream.from`, which not every browser has. The stream reads nothing ahead. */
export function webStreamOf(chunks: Chunks): ReadableStream<Uint8Array> {
  const iterator = chunks[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller): Promise<void> {
      const next = await iterator.next();
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    },
    cancel: async () => void await iterator.return?.(),
  }, { highWaterMark: 0 });
}

/** A new UUID v4. A page that is not a secure context has no `crypto.randomUUID`. */
export function uuid(): string {
  if (crypto.randomUUID) return crypto.randomUUID();
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  bytes[6] = bytes[6] & 0x0f | 0x40;
  bytes[8] = bytes[8] & 0x3f | 0x80;
  const hex = Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

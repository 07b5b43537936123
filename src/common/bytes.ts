/** Bytes that arrive in pieces. A piece belongs to its reader: the producer never writes to it again. */
export type Chunks = AsyncIterable<Uint8Array>;

/** Bytes, held whole when they are small and streamed when they may not be. */
export type Body = Uint8Array | Chunks;

/** No bytes. */
export const EMPTY: Uint8Array = new Uint8Array(0);

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** Encodes UTF-8. */
export function toBytes(text: string): Uint8Array {
  return encoder.encode(text);
}

/** Decodes UTF-8, keeping a leading U+FEFF. */
export function toText(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}

/** True when `bytes` hold these one-byte characters at `offset`. */
export function hasPrefix(bytes: Uint8Array, prefix: string, offset = 0): boolean {
  for (let i = 0; i < prefix.length; i++) if (bytes[offset + i] !== prefix.charCodeAt(i)) return false;
  return true;
}

/** A `DataView` of exactly these bytes. */
export function viewOf(bytes: ArrayBufferView): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/**
 * The same bytes in a buffer that holds nothing else, for a library's caller. What is read from a socket
 * lies beside other messages, which `.buffer` would show.
 */
export function ownBytes(bytes: Uint8Array): Uint8Array {
  const fillsBuffer = bytes.byteLength === bytes.buffer.byteLength;
  return fillsBuffer ? new Uint8Array(bytes.buffer) : new Uint8Array(bytes);
}

/** The lengths of some pieces, added up. */
export function totalLength(pieces: readonly { length: number }[]): number {
  return pieces.reduce((sum, { length }) => sum + length, 0);
}

/** Joins pieces. A single piece is returned as it is. */
export function concat(pieces: readonly Uint8Array[]): Uint8Array {
  if (pieces.length === 1) return pieces[0];
  const whole = new Uint8Array(totalLength(pieces));
  let offset = 0;
  for (const piece of pieces) {
    whole.set(piece, offset);
    offset += piece.length;
  }
  return whole;
}

/** Any body as chunks. */
export async function* chunksOf(body: Body): AsyncGenerator<Uint8Array> {
  if (!(body instanceof Uint8Array)) yield* body;
  else if (body.length > 0) yield body;
}

/** The start of a body, and the body again. */
export interface Peeked {
  /** At least the bytes asked for, unless the body is shorter. */
  head: Uint8Array;
  /** Everything, `head` included. It is a `Uint8Array` if the body ended before the bytes asked for. */
  body: Body;
}

/** Reads at least `length` bytes ahead without losing them. */
export async function peek(body: Body, length: number): Promise<Peeked> {
  if (body instanceof Uint8Array) return { head: body, body };
  const rest = body[Symbol.asyncIterator]();
  const pieces: Uint8Array[] = [];
  for (let size = 0; size < length;) {
    const next = await rest.next();
    if (next.done) {
      const whole = concat(pieces);
      return { head: whole, body: whole };
    }
    pieces.push(next.value);
    size += next.value.length;
  }
  const head = concat(pieces);
  let first: Uint8Array | undefined = head;
  const again: AsyncIterator<Uint8Array> = {
    next(): Promise<IteratorResult<Uint8Array>> {
      const value = first;
      first = undefined;
      return value?.length ? Promise.resolve({ value }) : rest.next();
    },
    return: () => rest.return?.() ?? Promise.resolve({ done: true, value: undefined }),
  };
  return { head, body: { [Symbol.asyncIterator]: () => again } };
}

/** Lets go of a body that will not be read to its end. */
export async function discard(body: Body): Promise<void> {
  if (!(body instanceof Uint8Array)) await body[Symbol.asyncIterator]().return?.();
}

/** A whole body in memory, or undefined if it is longer than `limit`. */
export async function collectUpTo(body: Body, limit: number): Promise<Uint8Array | undefined> {
  const ahead = await peek(body, limit + 1);
  if (ahead.head.length <= limit) return ahead.head;
  await discard(ahead.body);
}

/** A whole body in memory, for a caller who asked for it so. */
export async function collect(body: Body): Promise<Uint8Array> {
  return (await peek(body, Infinity)).head;
}

/** Regroups chunks into pieces of at most `most` bytes, copying only those too small to stand alone. */
export async function* regroup(chunks: Chunks, most: number): AsyncGenerator<Uint8Array> {
  const small: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at += most) {
      const piece = chunk.subarray(at, at + most);
      if (size > 0 && size + piece.length > most) {
        yield concat(small.splice(0));
        size = 0;
      }
      small.push(piece);
      size += piece.length;
    }
  }
  if (size > 0) yield concat(small);
}

/** Reads chunks by the byte count. */
export class ByteReader {
  #chunks: AsyncIterator<Uint8Array>;
  #held = EMPTY;

  constructor(chunks: Chunks) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  /** True if there are no more bytes. */
  async atEnd(): Promise<boolean> {
    while (this.#held.length === 0) {
      const next = await this.#chunks.next();
      if (next.done) return true;
      this.#held = next.value;
    }
    return false;
  }

  /** Fills `buffer`, and gives the part of it that is filled, which is shorter only at the end. */
  async fill(buffer: Uint8Array): Promise<Uint8Array> {
    let filled = 0;
    while (filled < buffer.length && !await this.atEnd()) {
      const piece = this.#held.subarray(0, buffer.length - filled);
      buffer.set(piece, filled);
      filled += piece.length;
      this.#held = this.#held.subarray(piece.length);
    }
    return buffer.subarray(0, filled);
  }

  /** The next `length` bytes, or all that are left if there are fewer. They are copied only if they span chunks. */
  async take(length: number): Promise<Uint8Array> {
    if (length === 0 || await this.atEnd()) return EMPTY;
    if (this.#held.length < length) return await this.fill(new Uint8Array(length));
    const taken = this.#held.subarray(0, length);
    this.#held = this.#held.subarray(length);
    return taken;
  }

  /** Lets go of the chunks. It does not wait, since a read of a silent pipe may be under way. */
  close(): void {
    this.#chunks.return?.().catch(() => {});
  }
}

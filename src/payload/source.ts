import { type Body, type Chunks, chunksOf, discard, EMPTY, peek } from "../common/bytes.ts";
import { MiB } from "../common/limits.ts";
import { markHandled } from "../common/wait.ts";

/** Bytes that can be read in any order. */
export interface Slices extends Disposable {
  /** How many there are. */
  readonly size: number;
  /** Those from `start` up to `end`. */
  slice(start: number, end: number): Uint8Array;
  /** Fills `buffer` with those from `start` on. */
  fill(buffer: Uint8Array, start: number): void;
}

/** Bytes that are read when they are needed. */
export interface Stream {
  /** The length, if it is known before reading. */
  readonly size?: number;
  /** About how long it is, for a progress display, where the length is not known. */
  readonly estimate?: number;
  /** Whether {@link open} can start again from the first byte. It may turn false as reading goes on. */
  readonly repeatable: boolean;
  /** Reads from the start. */
  open(): Chunks;
  /** Opens it for reading in any order, if it is a regular file. */
  readonly openSlices?: () => Slices;
}

/** Where a payload's bytes come from. */
export type Source = Uint8Array | Stream;

/** A payload on its way out. */
export interface Payload {
  /** Its name. */
  dataname: string;
  /** The path that it is read from, if it is a file. */
  fileName?: string;
  /** Its type. Left out, the content decides. */
  type?: string;
  /** When the content decides, valid UTF-8 counts as text. Default: false. */
  mayBeText?: boolean;
  /** The content is a peer's, passed on as it came, and is not checked against its type. Default: false. */
  relayed?: boolean;
  /** It is short, and stays in the message as it is: never a link, compressed or encrypted. Default: false. */
  inline?: boolean;
  /** The sender's own keys. */
  metadata?: Record<string, unknown>;
  /** Its bytes. */
  source: Source;
}

/** Reads a source from the start. */
export function bodyOf(source: Source): Body {
  return source instanceof Uint8Array ? source : source.open();
}

/** Any source as a stream. */
export function streamOf(source: Source): Stream {
  if (!(source instanceof Uint8Array)) return source;
  return { size: source.length, repeatable: true, open: () => chunksOf(source) };
}

/** A body that can be read only once, as a source. */
export function once(body: Body, size?: number): Source {
  return body instanceof Uint8Array ? body : { size, repeatable: false, open: () => body };
}

/** A source whose start has been read. */
export interface PeekedSource {
  /** At least the bytes asked for, unless it is shorter. */
  head: Uint8Array;
  /** Its bytes if it is shorter, and otherwise a source that starts again from the top. */
  source: Source;
  /** Ends the reading, unless `source` has taken it over. */
  close?(): Promise<unknown>;
}

/** Reads a source's start. Its first reading is the one begun here, since a table's is costly to begin again. */
export async function peekSource(source: Source, length: number): Promise<PeekedSource> {
  if (source instanceof Uint8Array) return { head: source.subarray(0, length), source };
  const { head, body } = await peek(source.open(), length);
  if (body instanceof Uint8Array) return { head, source: body };
  if (!source.repeatable) return { head, source: once(body, source.size) };
  let started: Body = body;
  const again: Stream = {
    size: source.size,
    estimate: source.estimate,
    get repeatable(): boolean {
      return source.repeatable;
    },
    open(): Chunks {
      const first = started;
      started = EMPTY;
      return first instanceof Uint8Array ? source.open() : first;
    },
  };
  return { head, source: again, close: () => discard(started) };
}

/** How much of a pipe is kept, so that a store that turns an upload away at its start can be asked again. */
const REWIND_BYTES = 16 * MiB;

/** Makes a pipe repeatable for as long as little of it has been read. */
export function rewindable(chunks: Chunks, size?: number): Stream {
  const pipe = chunks[Symbol.asyncIterator]();
  // Promises are kept, and not chunks: an attempt may be given up during a read, whose chunk the next attempt needs.
  let kept: Promise<IteratorResult<Uint8Array>>[] | undefined = [];
  let keptBytes = 0;
  let readers = 0;
  return {
    size,
    get repeatable(): boolean {
      return kept !== undefined;
    },
    async *open(): AsyncGenerator<Uint8Array> {
      readers++;
      const reader = readers;
      for (let index = 0; reader === readers; index++) {
        const fresh = !kept || index === kept.length;
        if (fresh && keptBytes > REWIND_BYTES) kept = undefined;
        const read = fresh ? markHandled(pipe.next()) : kept![index];
        if (fresh) kept?.push(read);
        const next = await read;
        if (next.done) return;
        if (fresh) keptBytes += next.value.length;
        yield next.value;
      }
      throw new Error("a newer attempt took over this upload");
    },
  };
}

import type { Chunks } from "../common/bytes.ts";
import { Transient } from "./errors.ts";
import { StalePart } from "./resume.ts";
import type { Range } from "./store.ts";

/** Throws if a range is of another version of the content than the one that the store has. */
export function checkVersion(range: Range, version: string | undefined): void {
  if (range.version !== undefined && range.version !== version) throw new StalePart();
}

/** The bytes of a range, out of chunks that begin at the position `from`, which is not after its start. */
export async function* cutTo(range: Range, chunks: Chunks, from: number): AsyncGenerator<Uint8Array> {
  const { start, end = Infinity } = range;
  let position = from;
  for await (const chunk of chunks) {
    const wanted = chunk.subarray(Math.max(0, start - position), end - position);
    position += chunk.length;
    if (wanted.length > 0) yield wanted;
    // Chunks that stop just at the end are left to finish, which keeps their connection open for the next request.
    if (position > end) return;
  }
  if (position < start) throw new Transient("the store sent less than it had before");
}

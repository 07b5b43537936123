// A download as ranges that travel at once, and come out in order.
import type { Chunks } from "../common/bytes.ts";
import { Channel } from "../common/channel.ts";
import { MiB } from "../common/limits.ts";
import { FETCH } from "../os/fetch.ts";
import { cutTo } from "./range.ts";
import { StalePart } from "./resume.ts";
import type { GuardedLink, Opened, Range, Reader } from "./store.ts";
import type { Release } from "./traffic.ts";

/** Up to this many bytes, more connections would gain less than they cost. */
export const WHOLE_BYTES = 4 * MiB;
const SMALLEST_RANGE = MiB;
const LARGEST_RANGE = 4 * MiB;

/** A range that is on its way, or waits for its turn. */
interface Fetching {
  chunks: Chunks;
  release: Release;
}

/** Reads the rest of a link as ranges at once, where the store's first answer shows that it can be. */
export function parallelDownloads(reader: Reader): Reader {
  return {
    async open(link: GuardedLink, range: Range): Promise<Opened> {
      const mayBeLarge = (link.size ?? Infinity) - range.start > WHOLE_BYTES;
      // A browser does not show how long an answer is.
      if (!mayBeLarge || link.transfer.traffic.parallel === 1 || FETCH.hidesEncoding) {
        return await reader.open(link, range);
      }
      const first = await reader.open(link, { ...range, testsRanges: true });
      const isLarge = (first.size ?? 0) - range.start > WHOLE_BYTES;
      // With none of these, nothing would show that two ranges are of different content.
      const isIdentified = link.checksum || first.checksum || first.version;
      if (!first.ranged || !isLarge || !isIdentified) return first;
      return { ...first, body: inRanges(reader, link, first, range.start) };
    },
  };
}

async function* inRanges(reader: Reader, link: GuardedLink, first: Opened, start: number): Chunks {
  const { traffic } = link.transfer;
  const size = first.size!;
  const share = Math.ceil((size - start) / traffic.parallel);
  const step = Math.min(LARGEST_RANGE, Math.max(SMALLEST_RANGE, share));
  const borrow = traffic.down.lender();
  const firstChunks = cutTo({ start, end: start + step }, first.body, start);
  const line: Fetching[] = [{ chunks: firstChunks, release: borrow(step)! }];
  let next = start + step;
  const fetchMore = (): void => {
    while (next < size) {
      // Its chunks stay in memory for a while after they have been read.
      const release = borrow(2 * step);
      if (!release) return;
      const end = Math.min(size, next + step);
      line.push({ chunks: fetchRange(reader, link, first, { start: next, end }), release });
      next = end;
    }
  };
  try {
    fetchMore();
    while (line.length > 0) {
      yield* line[0].chunks;
      // A range keeps its connection until it has been read, which is what bounds memory.
      line.shift()!.release();
      fetchMore();
    }
  } finally {
    for (const { release } of line) release();
  }
}

/** Starts on a range at once. Its chunks, and any error, wait in memory. */
function fetchRange(reader: Reader, link: GuardedLink, first: Opened, range: Range): Chunks {
  const arrived = new Channel<Uint8Array>(Infinity);
  const fetch = async (): Promise<void> => {
    // A checksum is the better test, since mirrors may give the same bytes different versions.
    const version = link.checksum || first.checksum ? undefined : first.version;
    const opened = await reader.open(link, { ...range, version });
    const otherChecksum = first.checksum && opened.checksum && first.checksum !== opened.checksum;
    if (otherChecksum || (opened.size ?? first.size) !== first.size) {
      opened.close();
      throw new StalePart();
    }
    for await (const chunk of opened.body) {
      if (!arrived.trySend(chunk)) return;
    }
  };
  fetch().then(() => arrived.close(), (error) => arrived.fail(error));
  return arrived;
}

// The tar decoder reads ahead, and at a cut drops all that it has not handed over yet, whole entries included.
import { type Body, type Chunks, chunksOf } from "../common/bytes.ts";
import { Condition, pause } from "../common/wait.ts";
import { collectingGarbage } from "../os/garbage.ts";
import type { TarEntry } from "../payload/tar/entry.ts";
import { readTar } from "../payload/tar/read.ts";

/** An entry of an archive, with its bytes. */
export type Entry = TarEntry & { body: Chunks };

/** Reads a tar archive. If it is cut short, every entry before the cut comes out before the error. */
export function entriesOf(archive: Body): AsyncGenerator<Entry> {
  const readBegan = new Condition();
  let pendingRead: Promise<unknown> | undefined;

  /** The decoder does no I/O, so a read that outlasts a turn of the event loop needs more input. */
  async function* endWhenDrained(): Chunks {
    yield* chunksOf(archive);
    while (true) {
      if (!pendingRead) await readBegan.wait(Infinity);
      const read = pendingRead;
      await pause(1);
      if (read && read === pendingRead) return;
    }
  }

  async function* watched<T>(items: AsyncIterable<T>): AsyncGenerator<T> {
    const iterator = items[Symbol.asyncIterator]();
    try {
      while (true) {
        const read = iterator.next();
        pendingRead = read;
        readBegan.notify();
        const next = await read;
        pendingRead = undefined;
        if (next.done) return;
        yield next.value;
      }
    } finally {
      pendingRead = undefined;
      await iterator.return?.();
    }
  }

  async function* entries(): AsyncGenerator<Entry> {
    for await (const entry of watched(readTar(collectingGarbage(endWhenDrained())))) {
      yield { ...entry, body: watched(entry.body) };
    }
  }

  return entries();
}

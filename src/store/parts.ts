// An upload as parts that travel at once. Each is held in memory, so it can be sent again, even from a pipe.
import { ByteReader, type Chunks } from "../common/bytes.ts";
import { abortable, Condition, onAbort } from "../common/wait.ts";
import { retrying } from "./errors.ts";
import type { Transfer } from "./store.ts";
import type { Release } from "./traffic.ts";

/** One part of an upload. */
export interface UploadPart {
  /** Its place, from 0. */
  index: number;
  /** The position of its first byte. */
  offset: number;
  /** Its content, in a buffer that is used again once the part has been sent. */
  bytes: Uint8Array;
}

/** What a store does with parts. */
export interface PartSender {
  /** The size of the part with this index, unless it is the last. */
  sizeOf(index: number): number;
  /** How many times a part is in memory while it travels. */
  copies: number;
  /** Makes one attempt at a part. The transfer's signal also aborts when another part fails for good. */
  send(part: UploadPart, transfer: Transfer): Promise<void>;
}

/** Sends chunks as parts, on the upload's own connection and any spare ones. It ends only when no part is on its way. */
export async function sendParts(chunks: Chunks, sender: PartSender, transfer: Transfer): Promise<void> {
  const failed = new AbortController();
  const { signal } = failed;
  const unlink = onAbort(transfer.signal, () => failed.abort(transfer.signal!.reason));
  const partTransfer = { ...transfer, signal };
  const reader = new ByteReader(chunks);
  const borrow = transfer.traffic.up.lender();
  const finished = new Condition();
  // Buffers that live this long are freed late, so they are used again.
  const freeBuffers: Uint8Array[] = [];
  let sending = 0;
  let oneAtATime = false;

  const connectionFor = async (size: number): Promise<Release> => {
    while (true) {
      signal.throwIfAborted();
      const release = oneAtATime && sending > 0 ? undefined : borrow(size);
      if (release) return release;
      await finished.wait(Infinity, signal);
    }
  };
  const send = async (part: UploadPart, buffer: Uint8Array, release: Release): Promise<void> => {
    sending++;
    const attempt = (earlier: number): Promise<void> => {
      // One failure may be a cut connection. After two, the store may well take fewer connections than this.
      if (earlier >= 2) oneAtATime = true;
      return sender.send(part, partTransfer);
    };
    await retrying(partTransfer, attempt).catch((error) => failed.abort(error));
    freeBuffers.push(buffer);
    release();
    sending--;
    finished.notify();
  };

  let reading: Release | undefined;
  try {
    let offset = 0;
    for (let index = 0; !await abortable(reader.atEnd(), signal); index++) {
      const size = sender.sizeOf(index);
      reading = await connectionFor(size * sender.copies);
      const free = freeBuffers.pop();
      const buffer = free?.length === size ? free : new Uint8Array(size);
      const bytes = await abortable(reader.fill(buffer), signal);
      send({ index, offset, bytes }, buffer, reading);
      reading = undefined;
      offset += bytes.length;
    }
  } catch (error) {
    failed.abort(error);
    reading?.();
    reader.close();
  }
  await finished.until(() => sending === 0);
  unlink();
  signal.throwIfAborted();
}

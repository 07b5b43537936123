// Ctrl-C ends a pipe's producer too, and the end of file that follows looks like any other.
import type { Chunks } from "../../common/bytes.ts";
import { readChunks, type Reader } from "../../os/file_io.ts";
import { pendingSignalsHandled } from "../../os/pending_signals.ts";

/** Reads a pipe to its end. If a signal that aborts `stop` came before the end, it throws in place of ending. */
export async function* readPipe(pipe: Reader, stop: AbortSignal): Chunks {
  yield* readChunks(pipe, { signal: stop });
  await pendingSignalsHandled();
  stop.throwIfAborted();
}

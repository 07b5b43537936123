// Reading stdin and other pipes.
import type { Chunks } from "../../common/bytes.ts";
import { BridgeError } from "../../common/errors.ts";
import type { Reporter } from "../../common/reporter.ts";
import { readChunks, type Reader } from "../../os/file_io.ts";
import { pendingSignalsHandled } from "../../os/processes.ts";
import { STDIN_OPENS_ANEW } from "../../os/platform.ts";
import { hasTrueSize, SteadyFile } from "../../payload/steady_file.ts";

/**
 * Reads a pipe to its end. Ctrl-C ends the pipe's producer too, and the end of file that follows looks like any other.
 * So if a signal has aborted `stop` by then, this throws in place of ending.
 */
export async function* readPipe(pipe: Reader, stop: AbortSignal): Chunks {
  yield* readChunks(pipe, { signal: stop });
  await pendingSignalsHandled();
  stop.throwIfAborted();
}

const STDIN = "/dev/stdin";

/** A second handle on the regular file that stdin is redirected from, and how far into it stdin stands. */
function redirected(): { file: Deno.FsFile; start: number } | undefined {
  try {
    const info = Deno.statSync(STDIN);
    if (STDIN_OPENS_ANEW) {
      if (!hasTrueSize(STDIN, info)) return undefined;
      const [, position] = /^pos:\s*(\d+)/.exec(Deno.readTextFileSync("/proc/self/fdinfo/0"))!;
      return { file: Deno.openSync(STDIN), start: Number(position) };
    }
    // On other systems the new handle shares stdin's position, which `hasTrueSize` would move by reading.
    if (!info.isFile) return undefined;
    const file = Deno.openSync(STDIN);
    return { file, start: file.seekSync(0, Deno.SeekMode.Current) };
  } catch {
    // Windows has no such path, and a file that another user opened for us cannot be opened again.
    return undefined;
  }
}

/** Standard input, which must be read at most once. */
export async function* readStdin(reporter: Reporter, stop: AbortSignal): Chunks {
  const regular = redirected();
  if (regular) {
    using file = regular.file;
    const notice = (text: string): void => reporter.notice(text);
    const source = new SteadyFile("the file on stdin", file.statSync(), notice, regular.start);
    return yield* source.read(file, stop, Deno.stdin);
  }
  const typed = Deno.stdin.isTerminal();
  if (typed) reporter.notice("reading from the terminal; end with Ctrl-D");
  yield* readPipe(Deno.stdin, stop);
  // A terminal that hangs up gives an end of file at once, and SIGHUP only when the shell passes it on.
  if (typed && !Deno.stdin.isTerminal()) throw new BridgeError("data", "the terminal closed before Ctrl-D");
}

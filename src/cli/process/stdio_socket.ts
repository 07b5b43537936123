import { readChunks } from "../../os/file_io.ts";
import type { Local } from "../../tunnel/connection.ts";
import { endStdout } from "../../os/descriptors.ts";
import { readPipe } from "./pipe.ts";
import type { Program } from "./program.ts";

/** Stdin and stdout as one side of a tunnel's connection. Only the exit code can tell of a reset. */
export function stdioSocket(program: Program): Local {
  const { stdout, stop } = program;
  // Nothing shows a person that stdout has closed, so there the end of the answer ends the typing too.
  const answered = new AbortController();
  async function* typed(): AsyncGenerator<Uint8Array> {
    try {
      yield* readChunks(Deno.stdin, { signal: answered.signal });
    } catch (error) {
      if (!answered.signal.aborted) throw error;
    }
  }
  return {
    read: () => Deno.stdin.isTerminal() ? typed() : readPipe(Deno.stdin, stop),
    write(bytes): Promise<void> {
      stdout.write(bytes);
      return stdout.flush();
    },
    async end(): Promise<void> {
      answered.abort();
      if (!stdout.terminal) await endStdout();
    },
    reset(): void {},
  };
}

import { BridgeError, reason, usage } from "../../common/errors.ts";
import { readChunks } from "../../os/file_io.ts";
import { abortable } from "../../common/wait.ts";
import type { Slices, Stream } from "../../payload/source.ts";
import { hasTrueSize, SteadyFile } from "../../payload/steady_file.ts";
import { readPipe } from "../process/stdin.ts";
import type { Program } from "../process/program.ts";

function unreadable(path: string, cause: unknown): BridgeError {
  const missing = cause instanceof Deno.errors.NotFound;
  return new BridgeError(
    "usage",
    missing ? `no such file: ${path}` : `cannot read ${path}: ${reason(cause)}`,
    { cause },
  );
}

/** What a path that the user named leads to. */
export function statOf(path: string): Deno.FileInfo {
  try {
    return Deno.statSync(path);
  } catch (cause) {
    throw unreadable(path, cause);
  }
}

/**
 * A file, a pipe, or stdin for `-`. A missing one is an error now; it is opened only when it is read. From its
 * first use on, a file may grow, but any other change to it is an error.
 */
export function inputFile(path: string, program: Program): Stream {
  if (path === "-") return { repeatable: false, open: () => program.stdin() };
  if (statOf(path).isDirectory) throw usage(`${path} is a folder, and a file is needed here`);
  let found: { isFile: boolean; snapshot?: SteadyFile } | undefined;
  const inspect = (): NonNullable<typeof found> => {
    if (found) return found;
    const info = statOf(path);
    const notice = (text: string): void => program.stderr.notice(text);
    const snapshot = hasTrueSize(path, info) ? new SteadyFile(path, info, notice) : undefined;
    found = { isFile: info.isFile, snapshot };
    return found;
  };
  return {
    get size(): number | undefined {
      return inspect().snapshot?.size;
    },
    get repeatable(): boolean {
      return inspect().snapshot !== undefined;
    },
    get openSlices(): (() => Slices) | undefined {
      const { snapshot } = inspect();
      return snapshot && (() => {
        try {
          return snapshot.slices(Deno.openSync(path));
        } catch (cause) {
          throw cause instanceof Deno.errors.NotFound
            ? snapshot.changed("was removed")
            : unreadable(path, cause);
        }
      });
    },
    async *open(): AsyncGenerator<Uint8Array> {
      const { isFile, snapshot } = inspect();
      const opening = Deno.open(path).catch((cause) => {
        throw snapshot && cause instanceof Deno.errors.NotFound
          ? snapshot.changed("was removed")
          : unreadable(path, cause);
      });
      using file = await abortable(opening, program.abort);
      try {
        if (snapshot) yield* snapshot.read(file, program.abort);
        else yield* isFile ? readChunks(file, { signal: program.abort }) : readPipe(file, program.stop);
      } catch (cause) {
        throw cause instanceof BridgeError
          ? cause
          : new BridgeError("other", `cannot read ${path}: ${reason(cause)}`, { cause });
      }
    },
  };
}

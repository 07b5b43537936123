import { toBytes } from "../../common/bytes.ts";
import type { Program } from "./program.ts";
import { writeWhole } from "./whole_file.ts";

/** Removes the `--ready-file` of an earlier run, and returns the function that creates this run's. */
export function readyFile(path: string | undefined, program: Program): (content?: string) => Promise<void> {
  if (!path) return () => Promise.resolve();
  try {
    if (Deno.lstatSync(path).isFile) Deno.removeSync(path);
  } catch {
    // There is none, or writing it will fail with a clearer error.
  }
  return async (content = "") => {
    await writeWhole(path, toBytes(content), program);
  };
}

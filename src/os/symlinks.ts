import { dirname, resolve } from "node:path";
import { BridgeError, quote, reason } from "../common/errors.ts";

const WINDOWS = Deno.build.os === "windows";

/** Windows must be told whether a link is to a folder. One whose target is not there yet counts as a file's. */
function typeOf(target: string, path: string): "file" | "dir" {
  try {
    return Deno.statSync(resolve(dirname(path), target)).isDirectory ? "dir" : "file";
  } catch {
    return "file";
  }
}

/** Makes a symbolic link at `path`. If the system allows none, the error says so, and calls the link `name`. */
export function makeSymlink(target: string, path: string, name: string): void {
  try {
    Deno.symlinkSync(target, path, WINDOWS ? { type: typeOf(target, path) } : undefined);
  } catch (cause) {
    // EPERM and ENOTSUP, or on Windows ERROR_INVALID_FUNCTION and ERROR_PRIVILEGE_NOT_HELD.
    if (!/\(os error (?:1|45|95|1314)\)/.test(String(cause))) throw cause;
    const hint = WINDOWS
      ? "Windows allows them only in Developer Mode or to an administrator, and only on NTFS."
      : "This file system may have none.";
    throw new BridgeError("other", `cannot make the symbolic link ${quote(name)}: ${reason(cause)}`, {
      cause,
      hint: `${hint} The folder can still be saved as a tar file.`,
    });
  }
}

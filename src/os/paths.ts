// Paths, symbolic links and permission bits, where Windows differs.
import { BridgeError, quote, reason } from "../common/errors.ts";
import { folderPrefixOf } from "./platform.ts";

const WINDOWS = Deno.build.os === "windows";
const SEPARATOR = WINDOWS ? /[/\\]/ : "/";
/** What Windows would take for a separator, a drive, a device or another name. */
const RESERVED_ON_WINDOWS = /[\\:]|[. ]$|^(?:con|prn|aux|nul|com\d|lpt\d)\s*(?:\.|$)/i;

/** A path's parts, without empty ones. */
export function pathParts(path: string): string[] {
  return path.split(SEPARATOR).filter((part) => part !== "");
}

/** True for a name that would not make a file of that name. Only Windows has such names. */
export function isReservedName(name: string): boolean {
  return WINDOWS && RESERVED_ON_WINDOWS.test(name);
}

/** True for a path that starts at the root, or that names a drive. */
export function isRooted(path: string): boolean {
  return path.startsWith("/") || (WINDOWS && path.includes(":"));
}

/** True if the platform would split a path at something other than `/`. */
export function hasOtherSeparator(path: string): boolean {
  return WINDOWS && path.includes("\\");
}

/** Windows must be told whether a link is to a folder. One whose target is not there yet counts as a file's. */
function typeOf(target: string, path: string): "file" | "dir" {
  try {
    return Deno.statSync(isRooted(target) ? target : folderPrefixOf(path) + target).isDirectory
      ? "dir"
      : "file";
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

/** Sets a file's permission bits. Windows has none, so there it does nothing. */
export function setMode(path: string, mode: number): void {
  if (!WINDOWS) Deno.chmodSync(path, mode);
}

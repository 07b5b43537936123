// How the platform reads a path.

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

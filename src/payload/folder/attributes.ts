// A file's permission bits and modification time, as metadata and back.

import { setMode } from "../../os/paths.ts";

/** What `--preserve` restores. */
export interface Attributes {
  mode?: number;
  mtime?: Date;
}

/** The keys of a payload's metadata that describe a file or a folder. */
export function attributeMetadata({ mode, mtime }: Deno.FileInfo): Record<string, unknown> {
  return { ...mode !== null && { mode: mode & 0o777 }, ...mtime && { mtime: mtime.toISOString() } };
}

/** Reads those keys, leaving out what makes no sense. A mode may be octal text, and a time seconds since 1970. */
export function attributesIn({ mode, mtime }: Record<string, unknown>): Attributes {
  const bits = typeof mode === "string" && /^[0-7]{3,6}$/.test(mode) ? parseInt(mode, 8) : mode;
  const time = typeof mtime === "string" && /^\d{4}-/.test(mtime) ? Date.parse(mtime) : NaN;
  return {
    mode: typeof bits === "number" && Number.isInteger(bits) && bits >= 0 ? bits : undefined,
    mtime: new Date(typeof mtime === "number" ? mtime * 1000 : time),
  };
}

/** Gives them to a file or a folder, never with setuid, setgid or the sticky bit. A time before 1970 is 1970. */
export function restore(path: string, { mode, mtime }: Attributes): void {
  const time = Math.max(0, mtime?.getTime() ?? NaN);
  if (!Number.isNaN(time)) Deno.utimeSync(path, new Date(), new Date(time));
  if (mode !== undefined) setMode(path, mode & 0o777);
}

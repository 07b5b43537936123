// What keeps an untrusted archive's names and links inside its folder.
import { BridgeError, quote } from "../../common/errors.ts";
import { LIMITS } from "../../common/limits.ts";
import { option, phrase, type Text } from "../../common/phrase.ts";
import type { TimeSlices } from "../../common/time_slices.ts";
import { hasOtherSeparator, isReservedName, isRooted, pathParts } from "../../os/paths.ts";

/** Linux's `PATH_MAX`. */
const LONGEST = 4096;

/** The hint for an archive that is not unpacked. */
export const WITHOUT_UNPACK: Text = phrase`Without ${option("unpack")}, the archive is saved as it is.`;

/** The error for an entry that is not unpacked. */
export function refused(name: string, why: string, hint = WITHOUT_UNPACK): BridgeError {
  return new BridgeError("data", `the archive's ${quote(name)} ${why}`, { hint });
}

/** An entry's name without its empty and `.` parts, if it leads nowhere but down. */
export function innerPath(
  name: string,
  refuse: (name: string, why: string) => BridgeError = refused,
): string {
  if (name.length > LONGEST || name.includes("\0")) throw refuse(name, "cannot be a file's name");
  const parts = name.split("/").filter((part) => part !== "" && part !== ".");
  if (name.startsWith("/") || parts.includes("..")) throw refuse(name, "leads outside the folder");
  if (parts.length > LIMITS.folderDepth) {
    throw refuse(name, `is more than ${LIMITS.folderDepth} levels deep`);
  }
  if (parts.some(isReservedName)) {
    throw refuse(name, "is no name on Windows");
  }
  return parts.join("/");
}

/** Throws unless a symbolic link's target can be a path. */
export function checkTarget(name: string, target: string): void {
  if (target === "" || target.length >= LONGEST || target.includes("\0")) {
    throw refused(name, "is a link with no valid target");
  }
}

/** True for a target that does not start from its link's own folder. */
export function isAbsolute(target: string): boolean {
  return isRooted(target) || hasOtherSeparator(target);
}

/** The error for a symbolic link that may lead outside. */
export function outward(name: string, target: string): BridgeError {
  return refused(
    name,
    `is a link to ${quote(target)}, which may lead outside the folder`,
    phrase`If you trust the sender, ${option("outside-links")} makes such links. ${WITHOUT_UNPACK}`,
  );
}

/** What has this path, without following a link. */
export function found(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.lstatSync(path);
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
}

/**
 * A target may climb only through real folders, and not above the top. From there it only descends, at most through
 * other links, for which the same holds: so no chain leads out, in whatever order its links came.
 */
export function staysInside(top: string, from: string[], target: string): boolean {
  if (isRooted(target)) return false;
  const parts = pathParts(target).filter((part) => part !== ".");
  const at = [...from];
  for (const part of parts.slice(0, parts.lastIndexOf("..") + 1)) {
    if (part === "..") {
      if (at.pop() === undefined) return false;
    } else {
      at.push(part);
      if (!found([top, ...at].join("/"))?.isDirectory) return false;
    }
  }
  return true;
}

/** Throws unless every symbolic link in a finished tree stays inside it. */
export async function checkLinks(top: string, time: TimeSlices, below: string[] = []): Promise<void> {
  for (const { name, isDirectory, isSymlink } of Deno.readDirSync([top, ...below].join("/"))) {
    if (isDirectory) await checkLinks(top, time, [...below, name]);
    else if (isSymlink) {
      const path = [...below, name].join("/");
      const target = Deno.readLinkSync(`${top}/${path}`);
      if (!staysInside(top, below, target)) throw outward(path, target);
    }
    if (time.due) await time.rest();
  }
}

import { toBytes } from "../common/bytes.ts";

/** Leaves room under the usual 255 bytes for a counter. */
const NAME_BYTES = 220;

/** Splits `a.png` into `a` and `.png`. */
export function splitExtension(name: string): [stem: string, extension: string] {
  const match = /^(.+?)(\.[A-Za-z0-9]{1,10})$/s.exec(name);
  return match ? [match[1], match[2]] : [name, ""];
}

/** The last part of a path, whichever slash it uses. */
function baseName(path: string): string {
  return path.split(/[/\\]/).findLast((part) => part !== "") ?? "";
}

/**
 * Turns an untrusted name into one plain file name: no folder, dotfile or option, no control or direction
 * character, and for Windows none of its reserved characters or device names.
 */
export function safeFileName(name: string, windows = false): string {
  let safe = baseName(name).slice(0, 4096).toWellFormed()
    .replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, "_")
    .replace(/^[.\s-]/, "_");
  if (windows) {
    safe = safe.replace(/[<>:"|?*]|[. ]$/g, "_").replace(
      /^(?=(?:con|prn|aux|nul|com\d|lpt\d)\s*(?:\.|$))/i,
      "_",
    );
  }
  if (toBytes(safe).length <= NAME_BYTES) return safe || "payload";
  const [stem, extension] = splitExtension(safe);
  const { read } = new TextEncoder().encodeInto(stem, new Uint8Array(NAME_BYTES - extension.length));
  return (stem.slice(0, read) + extension).replace(/[. ]$/, "_");
}

/** The folder that the payload `NAME.tar` stands for, and that its entries are under. */
export function folderName(dataname: string): string {
  const name = dataname.split("/").at(-1)!.replace(/\.tar$/i, "");
  return /^\.{0,2}$/.test(name) ? "folder" : name;
}
